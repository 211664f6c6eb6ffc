"""Probabilities, moments and densities."""
