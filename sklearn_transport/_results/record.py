"""All that a result holds."""

from dataclasses import dataclass
from typing import Any

from .._grid import Grid
from .._typing import Array
from .curves import Curves


@dataclass(frozen=True, eq=False)
class Record:
    """The curves, and what is needed to label them. It has no row of the trial."""

    curves: Curves
    grid: Grid
    groups: list[Any] | None
    method: str
    arms: tuple[Any, Any]
    is_binary: bool
    n_source: int
    n_target: Array  # by group
    region: Array | None = None  # (group, gamma0, gamma1), over the asked pairs
