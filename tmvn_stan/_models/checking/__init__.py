"""How well a fit holds: predictive checks, cross-validation and the error of its integrals."""
