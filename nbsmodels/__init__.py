"""Block selection, estimation and inference for grouped responses and covariates."""
