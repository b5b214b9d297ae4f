# Test predictions of cv.glmnet's lasso, ridge and multi-task lasso, on the files that field.py wrote.
# Usage: Rscript glmnet_models.R FOLDER
suppressMessages(library(glmnet))
folder <- commandArgs(trailingOnly = TRUE)[1]
read <- function(name) as.matrix(read.table(file.path(folder, paste0(name, ".txt"))))
x <- read("x")
y <- read("y")
x_test <- read("x_test")
folds <- read("folds")[, 1] + 1

tuned <- function(target, ...) {
  predict(cv.glmnet(x, target, foldid = folds, ...), x_test, s = "lambda.min")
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
