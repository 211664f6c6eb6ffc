"""Errors, types, limits and checks on input."""
