"""From a user's table and formula to checked arrays."""
