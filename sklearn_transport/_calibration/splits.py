"""Splitting the trial into proxy sources and proxy targets."""

from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
from sklearn.model_selection import GroupKFold

from .._cross_fitting.folds import ask_splitter, fold_numbers, listed_splits, refuse_cut_clusters
from .._learners.abilities import is_unseeded_splitter, seeded_splitter
from .._parameters import listing
from .._samples.spelling import refuse_respellings
from .._samples.tables import Table
from .._samples.trial import Trial
from .._samples.vectors import read_labels, read_vector, subset
from .._typing import Array
from .._warnings import warn

_SMALL_ARM = 20


@dataclass(frozen=True, eq=False)
class Split:
    """Rows of the trial: one part as proxy target, and the rest as proxy source."""

    parts: tuple[Any, ...]  # the proxy target's labels, or else the split's number
    source: Array
    target: Array

    @property
    def name(self) -> str:
        return listing(self.parts, 3)


def make_splits(
    trial: Trial, cell: Array, table: Table, partition: Any, cv: Any, seed: int
) -> list[Split]:
    """Return each part's split, with rows in the order of their cells."""
    part, labels = None, list[Any]()
    if partition is not None:
        given = subset(read_vector("partition", partition, table), trial.position)
        part, labels = read_labels("partition", given)
        refuse_respellings("partition", labels)
    if cv is not None:
        fold = _ask(cv, trial, part, seed)
    elif part is None:
        raise ValueError(
            "fit needs partition=, which labels dissimilar parts of the trial, such as "
            "regions or sites."
        )
    elif len(labels) < 2:
        raise ValueError(f"partition has one part only, {labels[0]!r}. It needs two or more.")
    else:
        fold = part
    if trial.cluster is not None:
        refuse_cut_clusters(trial.cluster, fold, "partition" if cv is None else "cv")

    order, splits = np.argsort(cell, kind="stable"), []
    for number in np.unique(fold):
        held_out = fold[order] == number
        parts = [int(number)]
        if part is not None:
            parts = [labels[i] for i in np.unique(part[fold == number])]
        splits.append(Split(tuple(parts), order[~held_out], order[held_out]))
    _check_arms(trial, splits)
    return splits


def _ask(cv: Any, trial: Trial, part: Array | None, seed: int) -> Array:
    cv = GroupKFold(int(cv)) if isinstance(cv, Integral) else cv
    splits = listed_splits(cv)
    if splits is not None:
        return fold_numbers(splits, trial.n_given)[trial.position]
    cv = seeded_splitter(cv, seed % 2**31) if is_unseeded_splitter(cv) else cv
    return fold_numbers(
        ask_splitter(cv, len(trial.arm), trial.arm, part, "partition"), len(trial.arm)
    )


def _check_arms(trial: Trial, splits: list[Split]) -> None:
    small = []
    for split in splits:
        people = np.bincount(trial.arm[split.target], trial.x.people[split.target], minlength=2)
        if not people.all():
            raise ValueError(
                f"The part {split.name} has no row of the arm "
                f"{trial.coding.arms[people.argmin()]!r}, so it has no effect of its own to "
                "compare with. Merge it with another part."
            )
        if people.min() < _SMALL_ARM:
            small.append(f"{split.name} ({people.sum():.0f} rows)")
    if small:
        warn(
            f"Some parts have under {_SMALL_ARM} rows in an arm: {', '.join(small)}. Their own "
            "intervals are so wide, or so unreliable, that they can keep every pair or none. "
            "Pool small parts into one."
        )


def refuse_unshared_levels(trial: Trial, split: Split) -> None:
    """Refuse a proxy target with a shared level that its proxy source lacks."""
    for column, values in trial.v.items():
        if column.levels is not None:
            ours, theirs = (
                np.bincount(values[rows] + 1, minlength=len(column.levels) + 1)[1:]
                for rows in (split.source, split.target)
            )
            new = np.flatnonzero((theirs > 0) & (ours == 0))
            if len(new):
                raise ValueError(
                    f"The part {split.name} has the level {column.levels[new[0]]!r} of the "
                    f"shared column {column.name!r}, in {theirs[new[0]]:,} rows, which the rest "
                    "of the trial lacks. Merge that level with another, take the column out "
                    "of shared=, or choose another partition."
                )
