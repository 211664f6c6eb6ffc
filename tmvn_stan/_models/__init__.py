"""Regression models: their parts, their two engines, and what follows a fit."""
