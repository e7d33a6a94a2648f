"""The source as weighted distinct rows."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from .._typing import Array
from .basis import with_basis
from .covariates import Covariates, Uncached
from .distinct import distinct_rows
from .follow_up import FollowUp
from .trial import Coding, Trial


@dataclass(frozen=True, eq=False)
class Source(Uncached):
    """The trial's distinct rows (*cells*), one arm after the other."""

    x: Covariates
    shared: tuple[int, ...]
    arms: tuple[Any, Any]
    is_binary: bool
    arm: Array
    y: Array
    delta: Array | None
    propensity: Array | None
    weight: Array | None  # survey weight of each person, with mean 1
    members: Any  # sparse (cluster, cell) counts of people, or None
    stratum: Array | None  # if given, `propensity` is its treated share
    known: Array | None  # whether y is; None if nobody was lost
    time: Array | None  # of follow-up, if somebody was censored

    @property
    def people(self) -> Array:
        return self.x.people

    @property
    def mass(self) -> Array:
        return self.people if self.weight is None else self.people * self.weight

    @property
    def observed(self) -> Array:
        """The people in each cell whose outcome is known."""
        return self.people if self.known is None else self.people * self.known

    @property
    def tilted(self) -> Array:
        """δ, the exponent of the tilt."""
        return self.y if self.delta is None else self.delta

    @property
    def n_units(self) -> int:
        """How many independent units there are: clusters, or else people."""
        return int(self.people.sum() if self.members is None else self.members.shape[0])

    @cached_property
    def arm_units(self) -> Array:
        """How many independent units with a known outcome each arm has."""
        if self.members is None:
            return np.array([self.observed[cells].sum() for cells in self.arm_cells])
        return np.array(
            [np.count_nonzero(self.members @ ((self.arm == arm) * self.observed)) for arm in (0, 1)]
        )

    @cached_property
    def largest_cluster(self) -> float:
        return 1.0 if self.members is None else float(self.members.sum(axis=1).max())

    @cached_property
    def v(self) -> Covariates:
        all_shared = len(self.shared) == len(self.x.columns)
        return self.x if all_shared else self.x.select(self.shared)

    @cached_property
    def v_of_distinct_x(self) -> Covariates:
        return self.x.pool.rows.select(self.shared)

    @cached_property
    def distinct_v(self) -> tuple[Covariates, Array]:
        """The distinct rows of V, and their mass."""
        return self.v.pool.rows, self.v.pool.sum(self.mass)

    @cached_property
    def arm_cells(self) -> tuple[slice, slice]:
        boundary = int(np.count_nonzero(self.arm == self.arm[0]))
        first, second = slice(0, boundary), slice(boundary, len(self.arm))
        return (second, first) if self.arm[0] else (first, second)

    @cached_property
    def arm_x(self) -> list[Covariates]:
        return [self.x.take(cells) for cells in self.arm_cells]

    @cached_property
    def arm_v(self) -> list[Covariates]:
        return [self.v.take(cells) for cells in self.arm_cells]

    @cached_property
    def arm_follow_up(self) -> list[FollowUp]:
        assert self.known is not None
        return [
            FollowUp(
                x,
                self.known[cells],
                *(None if a is None else a[cells] for a in (self.time, self.weight)),
            )
            for x, cells in zip(self.arm_x, self.arm_cells, strict=True)
        ]

    def part(self, people: Array, clusters: Array | None = None) -> "Source":
        """Return the source that has ``people`` in each cell, from these clusters."""
        cells = np.flatnonzero(people)
        names = ("arm", "y", "delta", "propensity", "weight", "stratum", "known", "time")
        arrays = {name: getattr(self, name) for name in names}
        return replace(
            self,
            x=self.x.take(cells, people[cells].astype(float)),
            members=None if clusters is None else self.members[clusters][:, cells],
            **{name: a[cells] for name, a in arrays.items() if a is not None},
        )


def collapse_trial(trial: Trial, basis: str = "linear") -> tuple[Source, Array]:
    """Return the trial's cells, and the cell of each of its rows."""
    n_rows = len(trial.arm)
    # Shared columns sort first, which makes sums over equal V cheap.
    order = [*trial.shared, *(i for i in range(len(trial.x.columns)) if i not in trial.shared)]
    extras = [a for a in (trial.propensity, trial.weight, trial.known, trial.time) if a is not None]
    _, place = distinct_rows([*(trial.x.values[i] for i in order), trial.y, *extras], n_rows)
    stratum = None
    if trial.stratum is not None:
        stratum = number_clusters(trial.stratum, 2 * place + trial.arm, trial.x.people)
        _, place = distinct_rows([place, stratum], n_rows)
    # The arms are ordered by their data, so that swapping them changes no random draw.
    totals = np.bincount(trial.arm, trial.x.people * (place + 1), minlength=2)
    rows, cell = distinct_rows([trial.arm != int(totals[1] > totals[0]), place], n_rows)
    cells = trial.take(rows, np.bincount(cell, trial.x.people))
    source = Source(
        x=with_basis(cells.x.described(), basis, order),
        shared=trial.shared,
        arms=trial.coding.arms,
        is_binary=trial.coding.outcomes is not None,
        arm=cells.arm,
        y=cells.y.astype(float),
        delta=cells.delta,
        propensity=cells.propensity,
        weight=with_mean_one(cells.weight, cells.x.people),
        members=membership(trial.cluster, cell, trial.x.people),
        stratum=None if stratum is None else stratum[rows],
        known=cells.known,
        time=cells.time,
    )
    return source, cell


def as_trial(source: Source, coding: Coding) -> Trial:
    """Return the cells as rows, one for each cluster that has them. They collapse to the same."""
    cell, people, cluster = np.arange(len(source.y)), source.people, None
    if source.members is not None:
        entries = source.members.tocoo()
        cell, people, cluster = entries.col, entries.data, entries.row
    names = ("delta", "propensity", "weight", "stratum", "known", "time")
    arrays = {name: a[cell] for name in names if (a := getattr(source, name)) is not None}
    x, position = source.x.take(cell, people), np.arange(len(cell))
    return Trial(
        coding, x, source.arm[cell], source.y[cell], position, len(cell), cluster=cluster, **arrays
    )


def with_mean_one(weight: Array | None, people: Array) -> Array | None:
    """Rescale survey weights. Equal weights are no weights."""
    if weight is None or weight.min() == weight.max():
        return None
    weight = weight / weight.max()
    return weight / np.average(weight, weights=people)


def number_clusters(cluster: Array, cell: Array, people: Array) -> Array:
    """Renumber each row's cluster in the order of the clusters' cells, not labels."""
    representative, cluster = distinct_rows([cluster], len(cluster))
    first_cell = np.full(len(representative), cell.max())
    np.minimum.at(first_cell, cluster, cell)
    order = np.lexsort((np.bincount(cluster, cell * people), first_cell))
    return np.argsort(order)[cluster]


def membership(cluster: Array | None, cell: Array, people: Array) -> Any:
    """Count each cluster's people by cell."""
    if cluster is None:
        return None
    members = sparse.csr_array((people, (number_clusters(cluster, cell, people), cell)))
    members.sum_duplicates()
    return members
