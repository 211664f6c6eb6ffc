"""Expected values, and the average effects of covariates on them."""
