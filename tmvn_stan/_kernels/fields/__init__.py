"""Sparse fields."""
