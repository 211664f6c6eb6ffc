"""What makes up the latent means. A file a kind."""
