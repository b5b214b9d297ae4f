# limma's and edgeR's p-values for the arm, on the files that small_studies.py wrote.
# Usage: Rscript small_studies.R FOLDER limma|edgeR COUNT
# Prints the seconds that the last study took: in all, and without the dispersion's trend.
arguments <- commandArgs(trailingOnly = TRUE)
suppressMessages(library(edgeR))
for (i in seq_len(as.integer(arguments[3])) - 1) {
  table <- as.matrix(read.table(file.path(arguments[1], paste0(i, ".txt"))))
  design <- model.matrix(~ table[, 1])
  y <- t(table[, -(1:2)])
  start <- fitting <- proc.time()[["elapsed"]]
  if (arguments[2] == "limma") {
    p <- eBayes(lmFit(y, design))$p.value[, 2]
  } else {
    counts <- estimateDisp(DGEList(y, lib.size = exp(table[, 2]) * 1e6), design)
    fitting <- proc.time()[["elapsed"]]
    p <- glmQLFTest(glmQLFit(counts, design), coef = 2)$table$PValue
  }
  seconds <- proc.time()[["elapsed"]] - c(start, fitting)
  writeLines(format(p, digits = 17), file.path(arguments[1], paste0(i, ".p")))
}
cat(seconds, "\n")
