# Usage: Rscript glmnet_families.R FOLDER FAMILY [LAMBDA]
# With a lambda, writes the lasso's coefficients for the first column of y.txt to coef.txt.
# Otherwise tunes a lasso and a ridge for each column on folds.txt, writes their means for new.txt to
# lasso.txt and ridge.txt, and prints the seconds that the lasso's loop took.
arguments <- commandArgs(trailingOnly = TRUE)
suppressMessages(library(glmnet))
read <- function(name) as.matrix(read.table(file.path(arguments[1], paste0(name, ".txt"))))
write <- function(values, name) {
  write.table(values, file.path(arguments[1], paste0(name, ".txt")), row.names = FALSE, col.names = FALSE)
}
x <- read("x")
y <- read("y")
family <- arguments[2]
if (length(arguments) == 3) {
  lambda <- as.numeric(arguments[3]) * c(8, 4, 2, 1)
  write(as.matrix(coef(glmnet(x, y[, 1], family, lambda = lambda, thresh = 1e-12)))[, 4], "coef")
} else {
  new <- read("new")
  folds <- read("folds")[, 1] + 1
  # glmnet refuses a class with fewer than two rows in a fold; such a response gets its mean.
  tuned <- function(response, alpha) {
    tryCatch(
      {
        fit <- suppressWarnings(cv.glmnet(x, response, family = family, alpha = alpha, foldid = folds))
        predict(fit, new, s = "lambda.min", type = "response")[, 1]
      },
      error = function(e) rep((sum(response) + 0.5) / (length(response) + 1), nrow(new))
    )
  }
  write(apply(y, 2, tuned, 0), "ridge")
  cat(system.time(write(apply(y, 2, tuned, 1), "lasso"))[["elapsed"]], "\n")
}
