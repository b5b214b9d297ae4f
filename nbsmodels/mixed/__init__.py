"""The mixed model of docs/method.md: the covariates' eigenbasis, the kernels, and their fit."""
