"""The updates of grouping terms, inside the sweep of a latent-normal regression."""
