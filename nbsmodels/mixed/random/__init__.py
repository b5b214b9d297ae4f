"""Random effects and relatedness: the covariance of the rows, and each response's fit under it."""
