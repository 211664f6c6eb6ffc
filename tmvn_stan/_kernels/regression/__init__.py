"""The sweep of a latent-normal regression."""
