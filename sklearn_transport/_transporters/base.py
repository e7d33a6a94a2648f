"""What the three transporters share: their methods, and the way input reaches them."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.utils import Tags, get_tags
from sklearn.utils.validation import check_is_fitted

from .._grid import Grid, read_gamma
from .._inference.parallel import Runner
from .._nuisance.arms import Key
from .._nuisance.audit import audit_design, audit_tilt
from .._nuisance.density_ratio import DensityRatio, EntropyBalancing
from .._nuisance.learners import final_step
from .._nuisance.models import Models
from .._nuisance.propensity import Propensity
from .._parameters import check_n_jobs, draw_seed
from .._results.curves import Curves, refuse_beyond_memory
from .._results.record import Record
from .._results.result import TransportResult
from .._samples.covariates import Covariates
from .._samples.source import Source, collapse_trial
from .._samples.target import Target, read_rows, read_target, warn_of_extrapolation
from .._samples.trial import Coding, Trial, advice_for_score, read_held_out, read_trial
from .._typing import Array, Seed
from .._warnings import merged_warnings
from .balance_table import balance_table

Knots = tuple[Array, Array]


@dataclass(frozen=True, eq=False)
class Fit:
    """All that ``fit`` learns. It is set in one step, so a failed fit changes nothing."""

    coding: Coding
    source: Source
    models: Models
    seed: int
    nuisances: Any  # of the subclass's own kind


class BaseTransporter(BaseEstimator):
    """A transporter, short of how it fits nuisances and turns them into curves."""

    __metadata_request__fit = {"treatment": True, "propensity": True}  # noqa: RUF012
    __metadata_request__score = {"treatment": True, "propensity": True}  # noqa: RUF012

    _method: str
    outcome_model: Any
    propensity_model: Any
    shared: Any
    gamma0: float
    gamma1: float
    tilt: Any
    treated: Any
    control: Any
    pos_label: Any
    n_jobs: int | None
    random_state: Seed
    verbose: int

    def fit(
        self,
        X: Any,
        y: Any,
        treatment: Any,
        *,
        propensity: Any = None,
        sample_weight: Any = None,
        counts: Any = None,
        clusters: Any = None,
    ) -> Self:
        """Fit on the trial.

        Parameters
        ----------
        X : table of shape (n_rows, n_columns)
            The covariates, shared and source-only.
        y : array-like of shape (n_rows,)
            The outcome.
        treatment : array-like of shape (n_rows,), or str
            Each row's arm, or the name of the column of X that holds it.
        propensity : float, array-like of shape (n_rows,), or str, default=None
            The known chance of the treated arm among the two arms compared, or the
            name of the column of X that holds it.
        sample_weight : array-like of shape (n_rows,), default=None
            Survey weights. Each row is one person, and their scale does not matter.
        counts : array-like of shape (n_rows,), default=None
            How many people each row stands for.
        clusters : array-like of shape (n_rows,), default=None
            Labels of the units that were randomised together, such as households.

        Returns
        -------
        self
            The fitted estimator.
        """
        with merged_warnings():
            trial = self._read(
                X,
                y,
                treatment,
                propensity=propensity,
                sample_weight=sample_weight,
                counts=counts,
                clusters=clusters,
            )
            fit = self._learn(trial, *self._prepare(trial))
        return self._adopt(fit)

    def predict(self, X: Any) -> Array:
        """Return each row's effect, m1 - m0, at the estimator's gammas.

        Parameters
        ----------
        X : table
            The shared columns alone, or all of them.

        Returns
        -------
        ndarray of shape (n_rows,)
            The effects. Their mean is the OR estimate; EIF and DR add a correction.
        """
        outcomes = self.predict_outcomes(X)
        return outcomes[:, 1] - outcomes[:, 0]

    def predict_outcomes(self, X: Any) -> Array:
        """Return each row's mean outcome under each arm, at the estimator's gammas.

        Parameters
        ----------
        X : table
            The shared columns alone, or all of them.

        Returns
        -------
        ndarray of shape (n_rows, 2)
            The control arm's, then the treated arm's.
        """
        check_is_fitted(self)
        fit, knots = self._fit, self._own_knots()
        with merged_warnings():
            rows = read_rows(X, fit.coding.layout, fit.source.v, type(self).__name__)
            warn_of_extrapolation(rows, fit.source)
            audit_tilt(fit.source, knots)
            return self._outcomes(rows, knots).T

    def score(
        self,
        X: Any,
        y: Any,
        treatment: Any = None,
        *,
        propensity: Any = None,
        sample_weight: Any = None,
        counts: Any = None,
    ) -> float:
        """Return minus the squared error of the untilted ρ, weighted by 1 / π.

        Higher is better, so ``GridSearchCV`` can choose learners by it.

        Parameters
        ----------
        X, y, treatment, propensity, sample_weight, counts
            Held-out rows of the trial, as in ``fit``. A treatment or propensity that
            ``fit`` took from a column of X is found there again.

        Returns
        -------
        float
            The score.
        """
        check_is_fitted(self)
        fit, layout = self._fit, self._fit.coding.layout
        is_modelled = fit.models.propensity is not None and propensity is None
        with merged_warnings():
            trial = read_held_out(
                X,
                y,
                treatment,
                coding=fit.coding,
                like=fit.source.x if is_modelled else fit.source.v,
                wanted=layout.covariates if is_modelled else layout.shared,
                owner=type(self).__name__,
                propensity=propensity,
                sample_weight=sample_weight,
                counts=counts,
            )
            known, fitted_with = trial.propensity, fit.source.propensity
            if known is None and fitted_with is not None:
                if np.ptp(fitted_with):
                    raise ValueError(advice_for_score("propensity"))
                known = fitted_with
            chance = np.mean([p.of(trial.x, known)[0] for p in self._propensities()], axis=0)
            rho = self._outcomes(trial.v, (np.ones(1), np.ones(1)))
        weight = trial.x.people / np.where(trial.arm, chance, 1 - chance)
        weight *= 1 if trial.weight is None else trial.weight / trial.weight.max()
        error = trial.y - np.where(trial.arm, rho[1], rho[0])
        return -float(np.average(error**2, weights=weight))

    def transport(
        self,
        target: Any,
        *,
        gamma0: Any = None,
        gamma1: Any = None,
        groups: Any = None,
        sample_weight: Any = None,
        counts: Any = None,
        clusters: Any = None,
    ) -> TransportResult:
        """Estimate the target's average effect at each pair of odds ratios.

        Parameters
        ----------
        target : table
            The target's shared covariates. Other columns are ignored.
        gamma0, gamma1 : float or sequence of float, default=None
            The odds ratios for the control and the treated arm. Every pair is
            estimated. None is the estimator's own.
        groups : array-like of shape (n_rows,), default=None
            Labels, such as counties, that each get their own effect.
        sample_weight : array-like of shape (n_rows,), default=None
            Survey weights. Each row is one person, and their scale does not matter.
        counts : array-like of shape (n_rows,), default=None
            How many people each row stands for, as in a census table.
        clusters : array-like of shape (n_rows,), default=None
            Labels of the units that were sampled together.

        Returns
        -------
        TransportResult
            Estimates and intervals. The estimator is not changed.
        """
        check_is_fitted(self)
        grid = Grid.read(
            self.gamma0 if gamma0 is None else gamma0, self.gamma1 if gamma1 is None else gamma1
        )
        with merged_warnings():
            sample = self._read_target(
                target, groups=groups, sample_weight=sample_weight, counts=counts, clusters=clusters
            )
            return TransportResult(self._transport(sample, grid))

    def diagnose(
        self, target: Any, *, sample_weight: Any = None, counts: Any = None
    ) -> pd.DataFrame:
        """Compare the source with the target, before and after weighting it by w.

        Parameters
        ----------
        target, sample_weight, counts
            As in ``transport``.

        Returns
        -------
        DataFrame
            A row for each numeric covariate and each level of a categorical one, with
            the columns ``covariate``, ``source_mean``, ``target_mean``,
            ``weighted_source_mean``, ``smd_before``, ``smd_after`` and
            ``effective_sample_size``. A standardised difference is the target's mean
            minus the source's, over the root of their average variance.
        """
        check_is_fitted(self)
        with merged_warnings():
            sample = self._read_target(target, sample_weight=sample_weight, counts=counts)
            return balance_table(self._fit.source, sample, self._density_ratio(), self._fit.seed)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        tags.input_tags.sparse = True
        learner = final_step(self.outcome_model)
        if hasattr(learner, "__sklearn_tags__") and not isinstance(learner, type):
            tags.input_tags.allow_nan = get_tags(learner).input_tags.allow_nan
        return tags

    # The steps of `fit` and `transport`. The calibration search takes them one by one.

    def _read(self, X: Any, y: Any, treatment: Any, **per_row: Any) -> Trial:
        self._check_parameters()
        return read_trial(
            X,
            y,
            treatment,
            shared=self.shared,
            treated=self.treated,
            control=self.control,
            pos_label=self.pos_label,
            tilt=self.tilt,
            **per_row,
        )

    def _prepare(self, trial: Trial, audit: bool = True) -> tuple[Source, Array, Models]:
        source, cell = collapse_trial(trial)
        models = self._models(source)
        models.check(source)
        if audit:
            audit_design(source, models)
            audit_tilt(source, self._own_knots())
        return source, cell, models

    def _learn(self, trial: Trial, source: Source, cell: Array, models: Models) -> Fit:
        gammas = [1.0, 1.0] if models.closed_form else np.concatenate(self._own_knots()).tolist()
        keys = sorted({(0, 1.0), (1, 1.0), *enumerate(gammas)})
        seed = draw_seed(self.random_state)
        nuisances = self._fit_nuisances(trial, source, cell, models, keys, seed)
        return Fit(trial.coding, source, models, seed, nuisances)

    def _adopt(self, fit: Fit) -> Self:
        layout, self._fit = fit.coding.layout, fit
        self.n_features_in_ = layout.n_columns
        self.__dict__.pop("feature_names_in_", None)
        if layout.labels is not None and all(isinstance(name, str) for name in layout.labels):
            self.feature_names_in_ = np.array(layout.labels, dtype=object)
        self.shared_ = fit.source.v.names
        self.control_, self.treated_ = fit.coding.arms
        return self

    def _read_target(self, target: Any, **per_row: Any) -> Target:
        fit = self._fit
        sample = read_target(
            target, fit.coding.layout, fit.source.v, type(self).__name__, **per_row
        )
        warn_of_extrapolation(sample.v, fit.source)
        return sample

    def _transport(self, target: Target, grid: Grid) -> Record:
        source = self._fit.source
        return Record(
            self._checked_curves(target, grid.knots),
            grid,
            target.labels,
            self._method,
            source.arms,
            source.is_binary,
            int(source.people.sum()),
            np.add.reduceat(target.people, target.starts).astype(np.int64),
        )

    def _checked_curves(self, target: Target, knots: Knots, target_variance: bool = True) -> Curves:
        self._check_parameters()
        refuse_beyond_memory(target.n_groups, knots, self._n_draws())
        audit_tilt(self._fit.source, knots)
        return self._curves(target, knots, target_variance)

    def _own_knots(self) -> Knots:
        gamma0, gamma1 = read_gamma("gamma0", self.gamma0), read_gamma("gamma1", self.gamma1)
        return np.array([gamma0]), np.array([gamma1])

    def _runner(self) -> Runner:
        return Runner(self.n_jobs, self.verbose)

    def _check_parameters(self) -> None:
        self._own_knots()
        check_n_jobs(self.n_jobs)

    def _density_ratio(self) -> DensityRatio:
        return EntropyBalancing()

    # What a transporter supplies.

    def _models(self, source: Source) -> Models:
        """Return the learners in their roles."""
        raise NotImplementedError

    def _fit_nuisances(
        self, trial: Trial, source: Source, cell: Array, models: Models, keys: list[Key], seed: int
    ) -> Any:
        """Fit the arms at ``keys``. The result is kept as ``Fit.nuisances``."""
        raise NotImplementedError

    def _propensities(self) -> list[Propensity]:
        """Return the fitted propensities."""
        raise NotImplementedError

    def _outcomes(self, rows: Covariates, knots: Knots) -> Array:
        """Return m(V), with the axes (knot of either arm, row)."""
        raise NotImplementedError

    def _n_draws(self) -> int:
        """Return how many draws the curves hold."""
        raise NotImplementedError

    def _curves(self, target: Target, knots: Knots, target_variance: bool) -> Curves:
        """Return the curves; without ``target_variance``, as if the target were fixed."""
        raise NotImplementedError
