"""Type aliases."""

from typing import Any, TypeAlias

import numpy as np

Array: TypeAlias = np.ndarray[Any, np.dtype[Any]]
Knots: TypeAlias = tuple[Array, ...]  # the gammas at which each curve is computed
Seed: TypeAlias = int | np.random.RandomState | np.random.Generator | None
