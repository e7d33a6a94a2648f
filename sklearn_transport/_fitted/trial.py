"""The one object behind every transporter and calibration."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from numbers import Integral
from typing import Any, Self

import numpy as np

from .._bootstrap.replicates import bootstrap_curves
from .._checks.columns import check_target_columns, check_trial_columns
from .._checks.design import check_design
from .._checks.dropout import check_dropout
from .._checks.learners import check_means, check_signal, mean_sums, predictions
from .._checks.misfit import check_fit
from .._checks.overlap import (
    check_certainty,
    check_range,
    warn_if_few_rows,
    warn_of_extrapolation,
    warn_of_few_clusters,
    weight_sums,
)
from .._checks.replicates import check_centring
from .._checks.tilt import check_tilt
from .._cross_fitting.folds import make_folds
from .._cross_fitting.scoring import cross_fit_curves
from .._cross_fitting.training import TrainedFold, train_folds
from .._cross_fitting.weighting import RatioWeigher, TiltedBalancer, Weigher
from .._grid import Grid
from .._learners.roles import Resamples
from .._method.fitter import ArmFitter
from .._method.models import Models
from .._parameters import draw_seed
from .._results.curves import Curves, refuse_beyond_memory
from .._results.intervals import standard_errors
from .._results.record import Record
from .._samples.covariates import Covariates
from .._samples.design import is_like_an_id
from .._samples.source import Source, collapse_trial
from .._samples.summary import TargetSummary
from .._samples.target import Target, read_summary, read_target
from .._samples.trial import Coding, Trial
from .._samples.vectors import PerRow
from .._typing import Array, Knots
from .._warnings import Caught
from .._weights.balancing import NoOverlap, balance
from .._weights.density_ratio import EntropyBalancing, needs_rows
from .._weights.matching import matched_target, warn_of_tied_medians
from .._weights.weighted import WeightedSource
from .background import background, corrected_if_small
from .interpolation import interpolated_curves
from .recipe import Recipe


@dataclass(frozen=True, eq=False)
class PreparedTrial:
    """A trial in cells, with its models: all that comes before the long work."""

    recipe: Recipe
    trial: Trial
    source: Source
    cell: Array  # of each of the trial's rows
    models: Models

    @classmethod
    def of(cls, recipe: Recipe, trial: Trial) -> Self:
        source, cell = collapse_trial(trial, recipe.basis)
        return cls(recipe, trial, source, cell, recipe.models(source))

    def checked(self) -> Self:
        check_trial_columns(self.source, self.trial.n_given, self.recipe.horizon is not None)
        check_design(self.source, self.models)
        check_tilt(self.source, self.recipe.own_knots)
        return self

    def fit(self) -> "FittedTrial":
        fitted = self._fit_nuisances()
        if self.models.dropout is not None:
            check_dropout(fitted.weighted_source(), self.recipe.horizon, self.models.dropout)
        return fitted

    def _fit_nuisances(self) -> "FittedTrial":
        recipe, source, models = self.recipe, self.source, self.models
        own = [] if models.closed_form else np.concatenate(recipe.own_knots).tolist()
        knots, seed = sorted({(0, 1.0), (1, 1.0), *enumerate(own)}), draw_seed(recipe.random_state)
        common = recipe, self.trial.coding, source, models, seed
        if recipe.method != "OR":
            recipe.ratio._check(source.v)
            folds = make_folds(recipe.cv, recipe.n_repeats, self.trial, source, self.cell, seed)
            trained = train_folds(models, source, folds, knots, seed, recipe.runner)
            rows = None if isinstance(recipe.cv, Integral) else self.trial
            return CrossFittedTrial(*common, trained, rows=rows)
        whole = Resamples(source.people[None], seed, largest_cluster=source.largest_cluster)
        fitter = ArmFitter.on(models, source, whole, source).keeping(knots)
        if not models.all_default:
            means = [fitter.at(arm, 1.0).means(source, arm) for arm in (0, 1)]
            check_means(mean_sums(models, fitter.rows, means))
            check_signal(
                source, predictions(models, source, np.arange(len(source.y)), source, means)
            )
        return BootstrappedTrial(*common, fitter)


@dataclass(frozen=True, eq=False)
class FittedTrial:
    """All that ``fit`` learns. It gives curves for a target."""

    recipe: Recipe
    coding: Coding
    source: Source
    models: Models
    seed: int
    warnings: Sequence[Caught] = field(default=(), kw_only=True)  # those of `fit`, for a report
    rows: Trial | None = field(default=None, kw_only=True)  # kept if `cv` goes by their order

    def read_target(self, data: Any, given: PerRow) -> Target:
        if isinstance(data, TargetSummary):
            if not isinstance(self.recipe.ratio, EntropyBalancing):
                raise needs_rows(self.recipe.ratio)
            v, mass = self.source.distinct_v
            moments = read_summary(data, v, given)
            warn_of_tied_medians(moments, v)
            target = matched_target(moments, v, mass)
            warn_if_few_rows(weight_sums(target.mass / mass, v.people)[None], target)
            return target
        target = read_target(data, self.coding.layout, self.source.v, self.recipe.owner, given)
        check_target_columns(target)
        warn_of_few_clusters(target)
        warn_of_extrapolation(target.v, self.source)
        return target

    def outcomes(self, rows: Covariates, knots: Knots) -> Array:
        """Return m(V), averaged over the fits, with the axes (knot of either arm, row)."""
        total, n_fits = np.zeros((sum(map(len, knots)), len(rows))), 0
        for fitter in self.fitters():
            total += np.concatenate(list(fitter.outcomes(knots, rows)))
            n_fits += 1
        return total / n_fits

    def curves(self, target: Target, knots: Knots, target_variance: bool = True) -> Curves:
        """Return the curves; without ``target_variance``, as if the target were fixed."""
        refuse_beyond_memory(target.n_groups, knots, self.recipe.n_draws)
        check_tilt(self.source, knots)
        compute = partial(self._curves, target, target_variance=target_variance)
        saves_fits = self.recipe.n_draws and self.models.is_smooth and not self.models.closed_form
        curves = interpolated_curves(compute, knots) if saves_fits else compute(knots)
        if self.recipe.method != "OR":
            check_range(curves.means, self.source, target, self._learned_weights())
        return curves

    def estimates(self, target: Target, knots: Knots) -> Array:
        """Return θ alone and unchecked, with the axes (group, knot of either arm)."""
        return (
            replace(self, recipe=replace(self.recipe, n_bootstrap=0))
            ._curves(target, knots, False)
            .means
        )

    def transport(self, target: Target, grid: Grid) -> Record:
        curves, rows = (
            corrected_if_small(self.curves(target, grid.knots), self.source),
            self.weighted_source(),
        )
        check_certainty(
            curves.at(1.0, 1.0).means, self.source, target, self.recipe.horizon is not None
        )
        if self.models.default_shapes_m:
            self._check_fit(rows, target, curves)
        if curves.is_bootstrap and curves.draws is not None and curves.small is None:
            check_centring(curves.means, curves.draws, len(grid.knots[0]))
        return Record(
            curves,
            grid,
            target.labels,
            self.recipe.method,
            self.source.arms,
            self.source.is_binary,
            int(self.source.people.sum()),
            target.sizes,
            background=background(
                rows,
                self.coding,
                self._balancing_weights(target),
                None if target.summary is None else target.summary.n,
            ),
        )

    def weighted_source(self) -> WeightedSource:
        """Return the whole trial's rows, weighted by the first fit."""
        rows = next(self.fitters()).rows
        return rows if rows.source is self.source else rows.on(self.source)

    def density_ratio(self, rows: Covariates, mass: Array) -> Array:
        """Return w on the source's distinct V, solved on the whole trial for these target rows."""
        ours, ratio = self.source.distinct_v, self.recipe.ratio
        ratio._check(ours[0])
        ratio._check_target(rows)
        return ratio._solve(*ours, rows, mass, self.seed)(ours[0])[0]

    def _learned_weights(self) -> str | None:
        """Name the argument whose learner gives the rows their weights, if one does."""
        roles = self.models.propensity, self.models.dropout.role if self.models.dropout else None
        return next((role.name for role in roles if role and role.learner is not None), None)

    def _balancing_weights(self, target: Target) -> Array | None:
        """Return entropy balancing's w for the whole target: a yardstick for any estimator."""
        ours, mass = self.source.distinct_v
        if target.summary is not None:
            return target.mass / mass
        if not any(is_like_an_id(column, ours.people.sum()) for column in ours.columns):
            theirs = target.v.pool
            with suppress(NoOverlap):
                return balance(ours, mass[None] / mass.sum(), theirs.rows, theirs.sum(target.mass))(
                    ours
                )[0]
        return None

    def _check_fit(self, rows: WeightedSource, target: Target, curves: Curves) -> None:
        def weights(group: int) -> Array | None:
            cells = target.group_cells[group]
            if target.summary is not None:
                return self._balancing_weights(target)
            with suppress(NoOverlap):
                return self.density_ratio(target.v.take(cells), target.mass[cells])
            return None

        source = self.source
        se = standard_errors(curves.at(1.0, 1.0))[:, 0, 0]
        rough = np.sqrt(
            np.cov(source.y, aweights=source.observed, ddof=0) * (1 / source.arm_units).sum()
        )
        is_corrected = self.recipe.method != "OR"
        check_fit(
            rows,
            target,
            curves.knots,
            np.where(se > 0, se, rough),
            weights if is_corrected else None,
        )

    def fitters(self) -> Iterator[ArmFitter]:
        """Yield the fits: the whole trial's, or each fold's."""
        raise NotImplementedError

    def _curves(self, target: Target, knots: Knots, target_variance: bool) -> Curves:
        raise NotImplementedError


@dataclass(frozen=True, eq=False)
class BootstrappedTrial(FittedTrial):
    fitter: ArmFitter

    def fitters(self) -> Iterator[ArmFitter]:
        yield self.fitter

    def _curves(self, target: Target, knots: Knots, target_variance: bool) -> Curves:
        n_bootstrap, runner = self.recipe.n_bootstrap, self.recipe.runner
        return bootstrap_curves(self.fitter, target, knots, n_bootstrap, runner, target_variance)


@dataclass(frozen=True, eq=False)
class CrossFittedTrial(FittedTrial):
    repeats: list[list[TrainedFold]]

    def fitters(self) -> Iterator[ArmFitter]:
        return (fold.fitter(self.models, self.source) for folds in self.repeats for fold in folds)

    def _curves(self, target: Target, knots: Knots, target_variance: bool) -> Curves:
        ratio, runner = self.recipe.ratio, self.recipe.runner
        ratio._check_target(target.v)
        weigher: Weigher = RatioWeigher(self.source, target, ratio)
        if self.recipe.method == "DR":
            weigher = TiltedBalancer(self.source, target)
        quick = self.models.all_default and getattr(ratio, "classifier", None) is None
        return cross_fit_curves(
            self.models, self.repeats, knots, weigher, runner, quick, target_variance
        )
