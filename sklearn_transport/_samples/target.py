"""The target as weighted distinct rows, group after group."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import gammaln

from .._parameters import listing
from .._typing import Array
from .._warnings import warn
from .covariates import Covariates, Uncached
from .distinct import distinct_rows
from .source import FEW_CLUSTERS, Source, membership, with_mean_one
from .spelling import refuse_respellings
from .tables import Layout, Table, match_covariates
from .vectors import Weighting, read_vector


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


def read_target(
    data: Any,
    layout: Layout,
    like: Covariates,
    owner: str,
    *,
    groups: Any = None,
    sample_weight: Any = None,
    counts: Any = None,
    clusters: Any = None,
) -> Target:
    """Validate the target against the source's shared covariates ``like``."""
    table = Table(data, "the target")
    positions = layout.locate(table, layout.shared, owner)
    kept = Weighting.read(table, sample_weight, counts)
    v = match_covariates(table, positions, like, kept.rows, kept.people)
    group, labels = None, None
    if groups is not None:
        group, labels = kept.labels("groups", groups, table)
        refuse_respellings("groups", labels)
        if kept.rows is not None:
            given = read_vector("groups", groups, table).dropna().unique()
            _refuse_empty_groups(given, labels)
    if kept.weight is not None:
        keys = v.values if group is None else (group, *v.values)
        kept.warn_if_counts(len(distinct_rows(keys, len(v))[0]))
    cluster = kept.clusters(clusters, table)
    target = collapse_target(v, kept.weight, cluster, group, labels)
    if cluster is not None:
        _warn_of_few_clusters(target, cluster, np.zeros_like(cluster) if group is None else group)
    return target


def _warn_of_few_clusters(target: Target, cluster: Array, group: Array) -> None:
    pairs, _ = distinct_rows([group, cluster], len(cluster))
    n_clusters = np.bincount(group[pairs])
    n_few = np.count_nonzero(n_clusters < FEW_CLUSTERS)
    if n_few:
        others = f", and under {FEW_CLUSTERS} in {n_few - 1} more groups" if n_few > 1 else ""
        warn(
            f"Few clusters show too little of the target's own sampling error: there are "
            f"{n_clusters.min()} in {target.describe_group(int(n_clusters.argmin()))}{others}. "
            "Intervals tend to be too narrow; use larger groups."
        )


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


def warn_of_extrapolation(v: Covariates, source: Source) -> None:
    """Warn where more rows lie beyond the source's range than chance explains."""
    n_target, findings = v.people.sum(), []
    for column, values in v.items():
        if column.levels is not None:
            continue
        beyond = [v.people[side].sum() for side in (values < column.low, values > column.high)]
        if _chance_of_top_ranks(max(beyond), n_target, source.n_units) < 1e-4:
            findings.append(
                f"{column.name!r} is outside [{column.low:g}, {column.high:g}] in "
                f"{100 * sum(beyond) / n_target:.3g}% of rows"
            )
    if findings:
        warn(
            f"The target has values beyond the source's range: {'; '.join(findings)}. "
            "The models extrapolate there. Check the units, or restrict the target."
        )


def _chance_of_top_ranks(k: float, n_target: float, n_source: float) -> float:
    """Return the chance that the top k of two like samples are all the target's."""
    n_all = n_target + n_source
    among_target = gammaln(n_target + 1) - gammaln(n_target - k + 1)
    return float(np.exp(among_target - gammaln(n_all + 1) + gammaln(n_all - k + 1)))
