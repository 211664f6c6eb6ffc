"""Outcomes, read as the intervals that their latent variables fell in."""
