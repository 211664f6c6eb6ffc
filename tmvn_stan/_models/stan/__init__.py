"""The models in Stan: writing a program, running it by NUTS, and the way back from a modeller's own run."""
