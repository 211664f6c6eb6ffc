"""How the errors are correlated. A file a structure."""
