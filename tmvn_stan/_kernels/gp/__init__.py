"""Matérn fields in Vecchia's approximation: their factor, and the sweep of a model that has one."""
