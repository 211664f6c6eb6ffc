"""Set-up and upkeep of the project."""
