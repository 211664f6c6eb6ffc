"""Dense normal boxes: their probabilities, gradients and exact draws."""
