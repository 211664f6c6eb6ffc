"""Probabilities by quadrature, where a box is small or its covariance has a structure."""
