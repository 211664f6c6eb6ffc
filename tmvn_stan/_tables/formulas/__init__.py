"""The right side of a formula, and the expressions on either side."""
