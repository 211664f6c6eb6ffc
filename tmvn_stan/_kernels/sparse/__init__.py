"""Chains and integrals of a truncated normal with a sparse precision."""
