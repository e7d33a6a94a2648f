"""The outcome-regression estimator."""

from typing import Any

from .._inference.bootstrap import bootstrap_curves
from .._nuisance.arms import ArmFit, Fitter, Key, Rows, outcomes_at
from .._nuisance.audit import audit_means, mean_checks
from .._nuisance.models import Models
from .._nuisance.propensity import Propensity
from .._nuisance.roles import Draw
from .._parameters import check_whole
from .._results.curves import Curves
from .._samples.covariates import Covariates
from .._samples.source import Source
from .._samples.target import Target
from .._samples.trial import Trial
from .._typing import Array, Seed
from .base import BaseTransporter, Knots
from .docstrings import with_shared_parts


@with_shared_parts
class TiltedORTransporter(BaseTransporter):
    """Transport a trial's effect by outcome regression, with bootstrap intervals.

    It models the outcome in the trial, projects that model on the shared covariates,
    tilts it by Γ and averages it over the target. Every bootstrap replicate refits
    every model. The intervals are justified for parametric learners; with flexible
    ones, use :class:`TiltedEIFTransporter`.

    Parameters
    ----------
    {models}
    n_bootstrap : int, default=1000
        How many replicates ``transport`` draws. 0 gives estimates without intervals.
    {common}

    Attributes
    ----------
    {attributes}

    Examples
    --------
    >>> from sklearn_transport import TiltedORTransporter
    >>> from sklearn_transport.datasets import make_voter_study
    >>> study = make_voter_study(50_000, 5_000, effect=0.1, random_state=0)
    >>> model = TiltedORTransporter(shared=study.shared, random_state=0)
    >>> model = model.fit(study.X, study.y, treatment=study.treatment)
    >>> result = model.transport(study.target, gamma1=[0.8, 1.0, 1.25])
    >>> result.estimate.round(2).tolist()
    [0.05, 0.1, 0.15]
    """

    _method = "OR"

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
        n_bootstrap: int = 1000,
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
        self.n_bootstrap = n_bootstrap
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    def _check_parameters(self) -> None:
        super()._check_parameters()
        if check_whole("n_bootstrap", self.n_bootstrap, minimum=0) == 1:
            raise ValueError("n_bootstrap=1 gives no spread. Use 0, or many more.")

    def _models(self, source: Source) -> Models:
        return Models.through_x(
            source,
            outcome=self.outcome_model,
            projection=self.projection_model,
            tilt=self.tilt_model,
            propensity=self.propensity_model,
            pseudo_outcome=self.pseudo_outcome,
            with_score=False,
        )

    def _fit_nuisances(
        self, trial: Trial, source: Source, cell: Array, models: Models, keys: list[Key], seed: int
    ) -> tuple[Propensity, dict[Key, ArmFit]]:
        fitter = Fitter.on(models, source, _whole(source, seed))
        known = {key: fitter.fit(*key) for key in keys}
        if not models.all_default:
            means = [known[arm, 1.0].means(source, arm) for arm in (0, 1)]
            audit_means(mean_checks(models, fitter.rows, means))
        return fitter.rows.propensity, known

    def _fitter(self) -> tuple[Fitter, dict[Key, ArmFit]]:
        fit, (propensity, known) = self._fit, self._fit.nuisances
        rows = Rows(fit.source, propensity)
        return Fitter(fit.models, rows, _whole(fit.source, fit.seed)), known

    def _propensities(self) -> list[Propensity]:
        return [self._fit.nuisances[0]]

    def _outcomes(self, rows: Covariates, knots: Knots) -> Array:
        return outcomes_at(*self._fitter(), knots, rows)

    def _n_draws(self) -> int:
        return self.n_bootstrap

    def _curves(self, target: Target, knots: Knots, target_variance: bool) -> Curves:
        return bootstrap_curves(
            *self._fitter(), target, knots, self.n_bootstrap, self._runner(), target_variance
        )


def _whole(source: Source, seed: int) -> Draw:
    largest = 1.0 if source.members is None else float(source.members.sum(axis=1).max())
    return Draw(source.people[None], seed, largest_cluster=largest)
