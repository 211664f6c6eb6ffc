"""The sweeps and row-wise integrals of models whose correlations have a structure."""
