"""The sweep and the row-wise integrals of a model whose errors are a series."""
