"""Estimating counts and classes: the same estimators, on each response's working model."""
