"""Errors on held-out rows: folds, losses, and leaving one out."""
