"""The cross-fitted estimators, which differ in how they get m(V) and the weights."""

from typing import Any

import numpy as np

from .._inference.cross_fitting import FoldFit, cross_fit
from .._inference.folds import make_folds
from .._inference.influence import N_DRAWS
from .._inference.scoring import cross_fit_curves
from .._inference.weighting import RatioWeigher, TiltedBalancer, Weigher
from .._nuisance.arms import Key, outcomes_at
from .._nuisance.audit import audit_means
from .._nuisance.density_ratio import DensityRatio, as_density_ratio
from .._nuisance.models import Models
from .._nuisance.propensity import Propensity
from .._results.curves import Curves
from .._samples.covariates import Covariates
from .._samples.source import Source
from .._samples.target import Target
from .._samples.trial import Trial
from .._typing import Array, Seed
from .base import BaseTransporter, Knots
from .docstrings import with_shared_parts


class _CrossFitted(BaseTransporter):
    cv: Any
    n_repeats: int

    def _fit_nuisances(
        self, trial: Trial, source: Source, cell: Array, models: Models, keys: list[Key], seed: int
    ) -> list[list[FoldFit]]:
        self._density_ratio()._check(source.v)
        folds = make_folds(self.cv, self.n_repeats, trial, source, cell, seed)
        repeats, checks = cross_fit(models, source, folds, keys, seed, self._runner())
        audit_means(checks)
        return repeats

    def _folds(self) -> list[FoldFit]:
        return [fold for folds in self._fit.nuisances for fold in folds]

    def _propensities(self) -> list[Propensity]:
        return [fold.propensity for fold in self._folds()]

    def _outcomes(self, rows: Covariates, knots: Knots) -> Array:
        fit, folds = self._fit, self._folds()
        each = (outcomes_at(f.fitter(fit.models, fit.source), f.known, knots, rows) for f in folds)
        return np.asarray(sum(each)) / len(folds)

    def _n_draws(self) -> int:
        return N_DRAWS // 2  # they are single precision

    def _curves(self, target: Target, knots: Knots, target_variance: bool) -> Curves:
        fit = self._fit
        self._density_ratio()._check_target(target.v)
        weigher, runner = self._weigher(target), self._runner()
        return cross_fit_curves(fit.models, fit.nuisances, knots, weigher, runner, target_variance)

    def _weigher(self, target: Target) -> Weigher:
        raise NotImplementedError


@with_shared_parts
class TiltedEIFTransporter(_CrossFitted):
    """Transport a trial's effect with the cross-fitted efficient influence function.

    It corrects the outcome-regression estimate by held-out residuals, weighted to
    resemble the target, so flexible learners still give valid Wald intervals. At
    Γ = 1 it is doubly robust; elsewhere the projection model must be right.

    Parameters
    ----------
    {models}
    density_ratio : estimator, default=None
        Estimates the weights: :class:`EntropyBalancing` (the default),
        :class:`CellDensityRatio`, :class:`ClassifierDensityRatio` or a classifier.
    {folds}
    {common}

    Attributes
    ----------
    {attributes}

    Examples
    --------
    >>> from sklearn_transport import TiltedEIFTransporter
    >>> from sklearn_transport.datasets import make_voter_study
    >>> study = make_voter_study(50_000, 5_000, effect=0.1, random_state=0)
    >>> model = TiltedEIFTransporter(shared=study.shared, random_state=0)
    >>> model = model.fit(study.X, study.y, treatment=study.treatment)
    >>> result = model.transport(study.target, gamma1=[0.8, 1.0, 1.25])
    >>> result.estimate.round(2).tolist()
    [0.05, 0.1, 0.15]
    """

    _method = "EIF"

    def __init__(
        self,
        *,
        outcome_model: Any = None,
        projection_model: Any = None,
        propensity_model: Any = None,
        shared: Any = None,
        pseudo_outcome: str = "regression",
        gamma0: float = 1.0,
        gamma1: float = 1.0,
        tilt: Any = None,
        tilt_model: Any = None,
        treated: Any = None,
        control: Any = None,
        pos_label: Any = None,
        cv: Any = 5,
        n_repeats: int = 1,
        density_ratio: Any = None,
        n_jobs: int | None = None,
        random_state: Seed = None,
        verbose: int = 0,
    ) -> None:
        self.outcome_model = outcome_model
        self.projection_model = projection_model
        self.propensity_model = propensity_model
        self.shared = shared
        self.pseudo_outcome = pseudo_outcome
        self.gamma0 = gamma0
        self.gamma1 = gamma1
        self.tilt = tilt
        self.tilt_model = tilt_model
        self.treated = treated
        self.control = control
        self.pos_label = pos_label
        self.cv = cv
        self.n_repeats = n_repeats
        self.density_ratio = density_ratio
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    def _models(self, source: Source) -> Models:
        return Models.through_x(
            source,
            outcome=self.outcome_model,
            projection=self.projection_model,
            tilt=self.tilt_model,
            propensity=self.propensity_model,
            pseudo_outcome=self.pseudo_outcome,
            with_score=True,
        )

    def _density_ratio(self) -> DensityRatio:
        return as_density_ratio(self.density_ratio)

    def _weigher(self, target: Target) -> Weigher:
        return RatioWeigher(self._fit.source, target, self._density_ratio())


@with_shared_parts
class TiltedDRTransporter(_CrossFitted):
    """Transport a trial's effect with an estimator that is doubly robust at every Γ.

    Given the right propensity, it is consistent if either the outcome model or the
    log-linear balancing weights are right. Both are refitted at each Γ, and neither
    uses the source-only covariates.

    Parameters
    ----------
    outcome_model : classifier, regressor or Pipeline, default=None
        Predicts the tilted outcome from the shared covariates, in each arm. None is
        main-effects logistic or linear regression.
    {folds}
    {common}

    Attributes
    ----------
    {attributes}

    Examples
    --------
    >>> from sklearn_transport import TiltedDRTransporter
    >>> from sklearn_transport.datasets import make_voter_study
    >>> study = make_voter_study(50_000, 5_000, effect=0.1, random_state=0)
    >>> model = TiltedDRTransporter(shared=study.shared, random_state=0)
    >>> model = model.fit(study.X, study.y, treatment=study.treatment)
    >>> result = model.transport(study.target, gamma1=[0.8, 1.0, 1.25])
    >>> result.estimate.round(2).tolist()
    [0.05, 0.1, 0.15]
    """

    _method = "DR"

    def __init__(
        self,
        *,
        outcome_model: Any = None,
        propensity_model: Any = None,
        shared: Any = None,
        gamma0: float = 1.0,
        gamma1: float = 1.0,
        tilt: Any = None,
        treated: Any = None,
        control: Any = None,
        pos_label: Any = None,
        cv: Any = 5,
        n_repeats: int = 1,
        n_jobs: int | None = None,
        random_state: Seed = None,
        verbose: int = 0,
    ) -> None:
        self.outcome_model = outcome_model
        self.propensity_model = propensity_model
        self.shared = shared
        self.gamma0 = gamma0
        self.gamma1 = gamma1
        self.tilt = tilt
        self.treated = treated
        self.control = control
        self.pos_label = pos_label
        self.cv = cv
        self.n_repeats = n_repeats
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    def _models(self, source: Source) -> Models:
        return Models.on_v_alone(
            source, outcome=self.outcome_model, propensity=self.propensity_model
        )

    def _weigher(self, target: Target) -> Weigher:
        return TiltedBalancer(self._fit.source, target)
