# A loop of lmerTest over the responses of a file; prints its seconds for each response.
# Usage: Rscript random_effects.R FILE "RIGHT-HAND SIDE" COUNT
arguments <- commandArgs(trailingOnly = TRUE)
suppressMessages(library(lmerTest))
data <- read.csv(arguments[1])
fit <- function(i) coef(summary(lmer(paste0("Y.", i, " ~ ", arguments[2]), data)))
count <- as.integer(arguments[3])
invisible(suppressMessages(fit(0)))
cat(system.time(suppressWarnings(suppressMessages(lapply(1:count, fit))))[["elapsed"]] / count)
