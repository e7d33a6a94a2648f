"""The trial, validated, with its rows in the order given."""

from dataclasses import dataclass, replace
from typing import Any

from .._typing import Array
from .assignment import arm_shares
from .covariates import Covariates
from .layout import Layout
from .outcomes import Endpoint
from .rows import Rows


@dataclass(frozen=True)
class Coding:
    """How the trial's table and labels were read, so that more rows can be."""

    layout: Layout
    arms: tuple[Any, ...]  # the control, and then those compared with it
    outcomes: tuple[Any, Any] | None  # no event, event; None unless binary
    named: dict[str, str]  # the column that each argument named
    titles: tuple[str | None, str | None]  # the outcome's and the treatment's names
    endpoint: Endpoint
    weighted_by: tuple[str, ...]  # the arguments that made rows unequal


@dataclass(frozen=True, eq=False, kw_only=True)
class Trial(Rows):
    """The rows of the arms that are kept, validated and in the order given."""

    coding: Coding
    position: Array  # in the user's table
    n_given: int
    cluster: Array | None = None

    @property
    def shared(self) -> tuple[int, ...]:
        return self.coding.layout.shared_among_covariates

    @property
    def v(self) -> Covariates:
        return self.x.select(self.shared)

    def stratified(self, stratum: Array | None) -> "Trial":
        """Return the trial with each arm's share of a block as its chance there."""
        if stratum is None:
            return self
        return replace(self, stratum=stratum, chance=arm_shares(stratum, self.arm, self.mass))

    def take(self, rows: Array, people: Array | None = None) -> "Trial":
        cluster = None if self.cluster is None else self.cluster[rows]
        taken = self.taken(rows, self.x.take(rows, people))
        return replace(self, **taken, position=self.position[rows], cluster=cluster)
