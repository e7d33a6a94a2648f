"""The target as weighted distinct rows, group after group."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._parameters import listing
from .._typing import Array
from .covariates import Covariates, Uncached
from .distinct import distinct_rows
from .source import membership, with_mean_one
from .spelling import refuse_respellings
from .tables import Layout, Table, match_covariates
from .vectors import PerRow, Weighting, read_vector


@dataclass(frozen=True, eq=False)
class Target(Uncached):
    """The target's distinct rows (*cells*), sorted by group."""

    v: Covariates
    weight: Array | None
    members: Any  # sparse (cluster, cell) counts of people, or None
    group: Array
    labels: list[Any] | None  # None: the target is not grouped

    @property
    def people(self) -> Array:
        return self.v.people

    @property
    def mass(self) -> Array:
        return self.people if self.weight is None else self.people * self.weight

    @property
    def n_groups(self) -> int:
        return int(self.group[-1]) + 1

    @cached_property
    def starts(self) -> Array:
        """The first cell of each group."""
        return np.searchsorted(self.group, np.arange(self.n_groups))

    @cached_property
    def group_cells(self) -> list[slice]:
        return list(map(slice, self.starts, [*self.starts[1:], len(self.group)]))

    @cached_property
    def cluster_group(self) -> Array | None:
        """Each cluster's group, if there are clusters and none spans two groups."""
        if self.members is None:
            return None
        first = self.group[self.members.indices[self.members.indptr[:-1]]]
        last = self.group[self.members.indices[self.members.indptr[1:] - 1]]
        return first if (first == last).all() else None

    def describe_group(self, group: int) -> str:
        if self.labels is None:
            return "the target"
        return f"the target's group {self.labels[group]!r}"


def read_rows(data: Any, layout: Layout, like: Covariates, owner: str) -> Covariates:
    """Read the shared covariates of rows to predict for, as they come."""
    table = Table(data, "X")
    positions = layout.locate(table, layout.shared, owner)
    return match_covariates(table, positions, like, None, np.ones(table.n_rows))


def read_target(data: Any, layout: Layout, like: Covariates, owner: str, given: PerRow) -> Target:
    """Validate the target against the source's shared covariates ``like``."""
    table = Table(data, "the target")
    positions = layout.locate(table, layout.shared, owner)
    kept = Weighting.read(table, given)
    v = match_covariates(table, positions, like, kept.rows, kept.people)
    group, labels = None, None
    if given.groups is not None:
        group, labels = kept.labels("groups", given.groups, table)
        refuse_respellings("groups", labels)
        if kept.rows is not None:
            _refuse_empty_groups(
                read_vector("groups", given.groups, table).dropna().unique(), labels
            )
    if kept.weight is not None:
        keys = v.values if group is None else (group, *v.values)
        kept.warn_if_counts(len(distinct_rows(keys, len(v))[0]))
    return collapse_target(v, kept.weight, kept.clusters(given.clusters, table), group, labels)


def _refuse_empty_groups(given: Any, kept: list[Any]) -> None:
    present = set(kept)
    empty = [label for label in given if label not in present]
    if empty:
        raise ValueError(
            f"Every row of the groups {listing(empty)} has a sample_weight or counts of "
            "zero, so they have no effect to estimate. Remove these rows."
        )


def collapse_target(
    v: Covariates,
    weight: Array | None = None,
    cluster: Array | None = None,
    group: Array | None = None,
    labels: list[Any] | None = None,
) -> Target:
    """Merge the rows that are equal in group, covariates and weight."""
    keys = [key for key in (group, *v.values, weight) if key is not None]
    rows, cell = distinct_rows(keys, len(v))
    cells = v.take(rows, np.bincount(cell, v.people))
    return Target(
        v=cells,
        weight=None if weight is None else with_mean_one(weight[rows], cells.people),
        members=membership(cluster, cell, v.people),
        group=np.zeros(len(rows), dtype=np.intp) if group is None else group[rows],
        labels=labels,
    )
