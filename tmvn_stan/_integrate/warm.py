"""Run as a program, it compiles what a model needs after its draws: the mixing check, and LOO's integrals."""

from __future__ import annotations

import numpy as np

from .._results.mixing import assess
from .boxes import Boxes
from .gradients import SimilarBoxes

if __name__ == "__main__":
    assess(np.random.default_rng(0).normal(size=(2, 8, 1)))
    boxes = Boxes(np.ones((1, 1, 1)), np.zeros((1, 1)), np.zeros((1, 1)), np.ones((1, 1)))
    SimilarBoxes([boxes], 0.01, np.random.SeedSequence(0))
