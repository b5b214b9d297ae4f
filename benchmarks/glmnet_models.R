# Test predictions of cv.glmnet's lasso, ridge and multi-task lasso, on the files that field.py wrote.
# Usage: Rscript glmnet_models.R FOLDER [SHALLOW]
suppressMessages(library(glmnet))
args <- commandArgs(trailingOnly = TRUE)
folder <- args[1]
read <- function(name) as.matrix(read.table(file.path(folder, paste0(name, ".txt"))))
x <- read("x")
y <- read("y")
x_test <- read("x_test")
folds <- read("folds")[, 1] + 1

tuned <- function(target, alpha = 1, ...) {
  # glmnet's own rule, unless the lasso paths are to stop early.
  end <- if (nrow(x) < ncol(x) || (length(args) > 1 && alpha == 1)) 1e-2 else 1e-4
  fit <- cv.glmnet(x, target, foldid = folds, alpha = alpha, lambda.min.ratio = end, ...)
  predict(fit, x_test, s = "lambda.min")
}
one_by_one <- function(alpha) sapply(seq_len(ncol(y)), function(r) tuned(y[, r], alpha = alpha))
models <- list(
  lasso = function() one_by_one(1),
  ridge = function() one_by_one(0),
  mgaussian = function() if (ncol(y) > 1) tuned(y, family = "mgaussian")[, , 1] else one_by_one(1)
)
for (name in names(models)) {
  write.table(models[[name]](), file.path(folder, paste0(name, ".txt")), row.names = FALSE, col.names = FALSE)
}
