"""Generalised linear models on the selected blocks: estimation and inference for every family."""
