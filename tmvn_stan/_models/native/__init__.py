"""The chains that need no compiler."""
