"""Priors: reading the user's, scaling the defaults to the data, and checking them afterwards."""
