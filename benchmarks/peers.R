# What the R packages find. peers.py calls: Rscript peers.R TASK [WORD ...] FOLDER
# A task gets the words, and the folder's *.in files by name. Its list becomes *.out files.

need <- function(package) {
  if (!suppressMessages(suppressWarnings(require(package, character.only = TRUE)))) {
    message("The R package ", package, " is not installed.")
    quit(status = 3)
  }
  cat(package, " ", as.character(packageVersion(package)), "\n", sep = "")
}
elapsed <- function(work) system.time(work)[["elapsed"]]
columns <- function(y, f) sapply(seq_len(ncol(y)), f)

# A cv.glmnet loop over the responses, each on the covariates that it is allowed.
lasso_loop <- function(x, y, allowed, folds) {
  need("glmnet")
  fit <- function(r) {
    used <- allowed[, r] == 1
    tuned <- cv.glmnet(x[, used], y[, r], foldid = folds[, 1] + 1)
    replace(numeric(ncol(x)), used, as.numeric(coef(tuned, s = "lambda.min"))[-1])
  }
  cv.glmnet(x[, 1:2], y[, 1], foldid = folds[, 1] + 1) # warms R up
  list(seconds = elapsed(coef <- columns(y, fit)), coef = coef)
}

# Predicted means for new rows. `end` is the last penalty of a lasso path, over the first.
predictions <- function(family, end, x, y, new, folds) {
  need("glmnet")
  tuned <- function(response, alpha, family) {
    ratio <- if (nrow(x) < ncol(x)) 1e-2 else if (alpha == 1) as.numeric(end) else 1e-4
    fit <- cv.glmnet(x, response, family = family, alpha = alpha, foldid = folds[, 1] + 1, lambda.min.ratio = ratio)
    drop(predict(fit, new, s = "lambda.min", type = "response"))
  }
  one <- function(r, alpha) {
    # glmnet refuses a class or a count that a fold nearly lacks; such a response gets its mean.
    fallback <- function(error) {
      if (family == "gaussian") stop(error)
      rep((sum(y[, r]) + 0.5) / (nrow(y) + 1), nrow(new))
    }
    tryCatch(tuned(y[, r], alpha, family), error = fallback)
  }
  found <- list(lasso = columns(y, function(r) one(r, 1)), ridge = columns(y, function(r) one(r, 0)))
  if (family == "gaussian") found$mgaussian <- if (ncol(y) > 1) tuned(y, 1, "mgaussian") else found$lasso
  found
}

# The arm's p-value for each gene. `study` numbers the samples' studies; NaN pads their genes.
genes <- function(package, y, arm, depth, study) {
  need(package)
  one <- function(rows) {
    design <- model.matrix(~ arm[rows])
    kept <- !is.na(y[rows[1], ])
    values <- t(y[rows, kept])
    p <- if (package == "limma") {
      eBayes(lmFit(values, design))$p.value[, 2]
    } else {
      counts <- estimateDisp(DGEList(values, lib.size = exp(depth[rows]) * 1e6), design)
      glmQLFTest(glmQLFit(counts, design), coef = 2)$table$PValue
    }
    replace(rep(-1, ncol(y)), kept, p)
  }
  list(seconds = elapsed(p <- sapply(split(seq_along(study), study), one)), p = p)
}

# lmerTest's estimate, standard error and degrees of freedom of x, for each response.
mixed <- function(side, y, ...) {
  need("lmerTest")
  data <- data.frame(lapply(list(...), drop))
  fit <- function(r) coef(summary(lmer(paste("y ~", side), cbind(data, y = y[, r]))))["x", 1:3]
  fit(1) # warms R up
  list(seconds = elapsed(found <- columns(y, fit)), x = found)
}

genotypes <- function() {
  need("susieR")
  data(N3finemapping)
  list(x = N3finemapping$X)
}

# A row for each SNP of each credible set: its response, set and column, all from 0.
credible_sets <- function(x, y) {
  need("susieR")
  rows <- function(r) {
    sets <- susie(x, y[, r], L = 10)$sets$cs
    do.call(rbind, lapply(seq_along(sets), function(s) cbind(r, s, sets[[s]]) - 1))
  }
  list(sets = do.call(rbind, lapply(seq_len(ncol(y)), rows)))
}

words <- commandArgs(trailingOnly = TRUE)
setwd(tail(words, 1))
files <- Sys.glob("*.in")
read <- function(file) matrix(scan(file, quiet = TRUE), nrow = length(readLines(file)), byrow = TRUE)
arrays <- setNames(lapply(files, read), sub("[.]in$", "", files))
found <- do.call(words[1], c(as.list(head(words[-1], -1)), arrays))
for (name in names(found)) {
  write.table(found[[name]], paste0(name, ".out"), row.names = FALSE, col.names = FALSE)
}
