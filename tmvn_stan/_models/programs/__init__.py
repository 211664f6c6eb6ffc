"""A generated program in a modeller's hands: new rows, files, and the way back to a fit."""
