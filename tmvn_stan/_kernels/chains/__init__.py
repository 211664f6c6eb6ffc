"""Parts that Markov chains share."""
