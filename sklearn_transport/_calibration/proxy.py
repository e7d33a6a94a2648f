"""Transporting from one part of the trial to another, where the answer can be checked."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._cross_fitting.influence import target_factors
from .._fitted.trial import PreparedTrial
from .._learners.roles import Resamples, Role
from .._parameters import generator, listing
from .._pipeline.steps import Steps
from .._results.curves import Curves
from .._samples.covariates import Covariates
from .._samples.source import collapse_trial
from .._samples.tables import (
    Layout,
    Table,
    is_positional,
    match_covariates,
    read_covariates,
    take_rows,
)
from .._samples.target import Target, collapse_target
from .._samples.trial import Trial
from .._transporters.base import recipe_of
from .._typing import Array, Knots
from .._warnings import warn
from .._weights.propensity import Propensity
from .reference import reference_curves
from .sizes import FEWEST_ROWS, Sizes, Subsampler
from .splits import Split


@dataclass(frozen=True, eq=False)
class RawTrial:
    """X and y as given, and the columns' names after steps that were fitted on all of it."""

    X: Any
    y: Any
    names: list[Any] | None


@dataclass(frozen=True, eq=False)
class ProxyStudy:
    """What every proxy transport shares."""

    steps: Steps
    trial: Trial
    raw: RawTrial | None  # if there are steps to refit
    knots: Knots
    adjust: bool
    rescale: bool
    seed: int

    @property
    def n_source(self) -> int:
        return int(self.trial.x.people.sum())


@dataclass(frozen=True, eq=False)
class ProxyTask:
    """One fit to a proxy source, and the groups that it serves."""

    number: int
    split: Split
    groups: list[int]
    n_targets: list[int | None]
    sizes: list[Sizes]


def plan(study: ProxyStudy, splits: list[Split], n_targets: list[int | None]) -> list[ProxyTask]:
    """Give the groups that use the same proxy source one fit."""
    tasks, people = [], study.trial.x.people
    for number, split in enumerate(splits):
        n_s1, n_s2 = int(people[split.source].sum()), int(people[split.target].sum())
        sizes = [Sizes.matched(n_s1, n_s2, study.n_source, n) for n in n_targets]
        by_fit: dict[int, list[int]] = {}
        for group, size in enumerate(sizes):
            by_fit.setdefault(n_s1 if study.rescale else size.source, []).append(group)
        tasks += [
            ProxyTask(
                number, split, groups, [n_targets[g] for g in groups], [sizes[g] for g in groups]
            )
            for groups in by_fit.values()
        ]
    return tasks


def compare(study: ProxyStudy, task: ProxyTask) -> list[tuple[Curves, Curves]]:
    """Return each group's transported and reference curves, at the real study's precision."""
    try:
        return _compare(study, task)
    except ValueError as error:
        raise ValueError(f"With the part {task.split.name} as proxy target: {error}") from error


def _compare(study: ProxyStudy, task: ProxyTask) -> list[tuple[Curves, Curves]]:
    steps = study.steps.unfitted()
    s1, v2 = _preprocessed(study, steps, task.split)
    s2 = study.trial.take(task.split.target)
    of_s1, of_s2 = (
        Subsampler(part, generator(study.seed, "subsample", task.number, side))
        for side, part in enumerate((s1, s2))
    )
    if not study.rescale:
        s1 = s1.take(*of_s1.rows(task.sizes[0].source))
    fitted = PreparedTrial.of(recipe_of(steps.transporter), s1).fit()
    v2 = replace(v2, columns=fitted.source.v.columns)

    wanted = [int(s2.x.people.sum()) if study.rescale else size.target for size in task.sizes]
    sizes, sample_of = np.unique(wanted, return_inverse=True)
    samples = [of_s2.rows(size) for size in sizes]
    if of_s1.floor_binds or of_s2.floor_binds or any(size.floor_binds for size in task.sizes):
        warn(
            f"Matching the real size ratio would leave a part under {FEWEST_ROWS} rows, or "
            "an arm under 5 units, so more are kept. The region is then smaller than the "
            "sizes call for. Pool the smallest groups of n_target, or the smallest parts."
        )
    target = _as_target(s2, v2, samples, task.split.name)
    curves = fitted.curves(target, study.knots, target_variance=not study.rescale)
    covariance, chance = (
        curves.covariance_matrix(),
        _treated_chance(fitted.models.propensity, s2, study.seed),
    )
    if not study.adjust:
        s2 = replace(s2, x=s2.x.select([]))
    references = [reference_curves(s2.take(r, n), chance[r], study.adjust) for r, n in samples]
    if any(np.ptp(s2.y[r][s2.arm[r] == arm]) == 0 for r, _ in samples for arm in (0, 1)):
        warn(
            f"The outcome never varies in an arm of the part {task.split.name}, or of its "
            "subsample, so its own interval is too narrow and the region too small. For a rare "
            "outcome, use size_matching='rescale' and larger parts."
        )
    if study.rescale:
        ((_, factor),) = target_factors(target, fitted.outcomes(target.v.pool.rows, study.knots))

    compared = []
    for sample, size, n_target in zip(sample_of, task.sizes, task.n_targets, strict=True):
        n_s2, reference = samples[sample][1].sum(), references[sample]
        to_target = 1.0 if n_target is None else n_s2 / n_target
        if study.rescale:
            to_source = 1.0 if n_target is None else s1.x.people.sum() / study.n_source
            scaled = covariance[0] * to_source + factor.T @ factor * to_target
            reference = replace(
                reference, covariance=reference.covariance_matrix() * n_s2 / size.target
            )
        else:
            scaled = covariance[sample] * to_target
        compared.append((Curves(study.knots, curves.means[sample][None], scaled[None]), reference))
    return compared


def _preprocessed(study: ProxyStudy, steps: Steps, split: Split) -> tuple[Trial, Covariates]:
    """Return the proxy source, and the proxy target's V, after steps fitted on the first."""
    s1 = study.trial.take(split.source)
    if study.raw is None:
        return s1, study.trial.v.take(split.target)
    X, y, coding, position = study.raw.X, study.raw.y, s1.coding, study.trial.position[split.target]
    data = steps.fit_transform(take_rows(X, s1.position), take_rows(y, s1.position))
    table = Table(data, "X")
    reserved = [name for name in (coding.treatment_column, coding.propensity_column) if name]
    shared = recipe_of(steps.transporter).shared
    if is_positional(shared):
        layout = Layout.of(table, data)
        shared = _moved(coding.layout, study.raw.names, layout, steps.names_out(layout))
    layout = Layout.of(table, data, shared, reserved)
    x = read_covariates(table, layout.covariates, None, s1.x.people)
    s1 = replace(s1, x=x, coding=replace(coding, layout=layout))
    table = Table(steps.transform_target(take_rows(X, position), layout), "the proxy target")
    found = layout.locate(table, layout.shared, "the transporter")
    return s1, match_covariates(table, found, s1.v, None, study.trial.x.people[split.target])


def _moved(
    whole: Layout, old_names: list[Any] | None, part: Layout, new_names: list[Any] | None
) -> list[int]:
    """Return where the shared columns are now: an encoder that loses a level shifts the rest."""
    if old_names is None or new_names is None:
        if part.n_columns == whole.n_columns:
            return list(whole.shared)
        raise ValueError(
            f"The Pipeline's steps give {part.n_columns} columns without this part, and "
            f"{whole.n_columns} with it, so the positions in shared= have moved. Give the "
            "columns names with set_output(transform='pandas'), or fix the encoder's categories."
        )
    lost = [old_names[i] for i in whole.shared if old_names[i] not in new_names]
    if lost:
        raise ValueError(
            f"The Pipeline's steps don't give the shared columns {listing(lost)} without this "
            "part. Merge the levels that only it has, or choose another partition."
        )
    return [new_names.index(old_names[i]) for i in whole.shared]


def _as_target(s2: Trial, v: Covariates, samples: list[tuple[Array, Array]], name: str) -> Target:
    """Stack the subsamples as the groups of one target, so that one bootstrap serves."""
    rows, people = map(np.concatenate, zip(*samples, strict=True))
    group = np.repeat(np.arange(len(samples)), [len(its_rows) for its_rows, _ in samples])
    return collapse_target(
        v.take(rows, people),
        None if s2.weight is None else s2.weight[rows],
        None if s2.cluster is None else s2.cluster[rows] * len(samples) + group,
        group,
        [f"{n.sum():,.0f} rows of the part {name}" for _, n in samples],
    )


def _treated_chance(role: Role | None, part: Trial, seed: int) -> Array:
    """Return π for each row of a part, fitted on that part if it is modelled."""
    if part.propensity is not None:
        return part.propensity
    if role is None:
        treated = np.average(part.arm, weights=part.x.people)
        return np.full(len(part.arm), treated)
    source, cell = collapse_trial(part)
    fitted = Propensity.fit(role, source, Resamples(source.people[None], seed))
    return fitted.of(source.x, None)[0, cell]
