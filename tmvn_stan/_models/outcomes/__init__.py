"""How latent normals are recorded: as cells, or as a choice."""
