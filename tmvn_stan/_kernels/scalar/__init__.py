"""Functions and draws of one number."""
