"""A user's data frame: its columns, levels, subjects and occasions."""
