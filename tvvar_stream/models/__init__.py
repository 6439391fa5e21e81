"""Internal: the river estimators, their predictive distributions and their compiled kernels."""
