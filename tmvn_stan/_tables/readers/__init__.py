"""Readers, which turn a whole table or set of arrays into a model's rows."""
