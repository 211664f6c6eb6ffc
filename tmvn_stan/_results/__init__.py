"""Fits and estimates, with their diagnostics, tables, plots, reports and files."""
