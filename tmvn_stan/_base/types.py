"""Type aliases shared by the package."""

from collections.abc import Hashable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.intp]
Labels: TypeAlias = tuple[Hashable, ...] | None
Rng: TypeAlias = np.random.Generator
Seed: TypeAlias = Any  # whatever numpy.random.default_rng takes
Flag = bool | np.bool_  # a kernel passes NumPy's, since a literal would compile a copy of its own
FIRST: Any = np.intp(0)  # likewise, for the place of a lone outcome or block
