"""The public distributions, and the calls on many problems or methods at once."""
