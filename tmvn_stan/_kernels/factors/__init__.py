"""The sweep and the row-wise integrals of a model whose outcomes share latent factors."""
