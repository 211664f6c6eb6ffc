"""What a fit says of rows, and how it is read back from a file."""
