"""Wrappers for the models in stan/programs."""
