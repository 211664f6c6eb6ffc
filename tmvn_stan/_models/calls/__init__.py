"""The public calls, each of which builds a model from its arguments and fits it."""
