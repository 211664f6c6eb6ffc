"""The models by NUTS."""
