"""The trial, validated, with its rows in the order given."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._typing import Array
from .assignment import treated_shares
from .covariates import Covariates
from .follow_up import FollowUp
from .layout import Layout
from .outcomes import Endpoint


@dataclass(frozen=True)
class Coding:
    """How the trial's table and labels were read, so that more rows can be."""

    layout: Layout
    arms: tuple[Any, Any]  # control, treated
    outcomes: tuple[Any, Any] | None  # no event, event; None unless binary
    named: dict[str, str]  # the column that each argument named
    titles: tuple[str | None, str | None]  # the outcome's and the treatment's names
    endpoint: Endpoint
    weighted_by: tuple[str, ...]  # the arguments that made rows unequal


@dataclass(frozen=True, eq=False)
class Trial:
    """The rows of the two arms, validated and in the order given."""

    coding: Coding
    x: Covariates
    arm: Array
    y: Array
    position: Array  # in the user's table
    n_given: int
    delta: Array | None = None  # None: δ is the outcome itself
    propensity: Array | None = None
    weight: Array | None = None
    cluster: Array | None = None
    stratum: Array | None = None  # if given, `propensity` is its treated share
    known: Array | None = None  # whether y is; None if nobody was lost
    time: Array | None = None  # of follow-up, if somebody was censored

    @property
    def shared(self) -> tuple[int, ...]:
        return self.coding.layout.shared_among_covariates

    @property
    def v(self) -> Covariates:
        return self.x.select(self.shared)

    @property
    def mass(self) -> Array:
        return self.x.people if self.weight is None else self.x.people * self.weight

    def follow_up(self, rows: Array) -> FollowUp:
        """Return some rows of one arm."""
        time, weight = (None if a is None else a[rows] for a in (self.time, self.weight))
        known = np.ones(len(rows), dtype=bool) if self.known is None else self.known[rows]
        return FollowUp(self.x.take(rows), known, time, weight)

    def stratified(self, stratum: Array | None) -> "Trial":
        """Return the trial with each block's treated share as its propensity."""
        if stratum is None:
            return self
        return replace(
            self, stratum=stratum, propensity=treated_shares(stratum, self.arm, self.mass)
        )

    def take(self, rows: Array, people: Array | None = None) -> "Trial":
        names = (
            "arm",
            "y",
            "position",
            "delta",
            "propensity",
            "weight",
            "cluster",
            "stratum",
            "known",
            "time",
        )
        arrays = {name: getattr(self, name) for name in names}
        taken = {name: a[rows] for name, a in arrays.items() if a is not None}
        return replace(self, x=self.x.take(rows, people), **taken)
