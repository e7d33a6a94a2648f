"""The learners of one estimator, each in its role."""

from dataclasses import dataclass
from typing import Any

from sklearn.base import is_classifier

from .._parameters import check_choice
from .._samples.source import Source
from .roles import Range, Role


@dataclass(frozen=True, eq=False)
class Models:
    """What to fit, and by which route to m(V)."""

    outcome: Role
    projection: Role
    tilt: Role
    propensity: Role | None
    pseudo_outcome: str
    closed_form: bool  # no fit depends on Γ
    skip_projection: bool  # V = X, so the fits on X serve
    fit_on_x: bool  # m(x) and d(x) are needed
    fit_tilt_on_v: bool  # D(v) is needed

    @classmethod
    def through_x(
        cls,
        source: Source,
        *,
        outcome: Any,
        projection: Any,
        tilt: Any,
        propensity: Any,
        pseudo_outcome: str,
        with_score: bool,
    ) -> "Models":
        """Return the models of the OR estimator, or ``with_score`` those of EIF."""
        check_choice("pseudo_outcome", pseudo_outcome, ("regression", "ipw", "aipw"))
        regress = pseudo_outcome == "regression"
        closed_form = source.is_binary and source.delta is None
        projecting = Role.of(
            "projection_model",
            projection,
            "logit" if source.is_binary and regress else "identity",
            _range(source),
        )
        if closed_form and not regress and projection is not None and is_classifier(projection):
            raise ValueError(
                f"projection_model is a classifier, but the {pseudo_outcome!r} response "
                "lies outside [0, 1]. Use a regressor, or pseudo_outcome='regression'."
            )
        return cls(
            outcome=_outcome_role(outcome, source),
            projection=projecting,
            tilt=Role.of("tilt_model", tilt, "log", "positive"),
            propensity=_propensity_role(propensity, source),
            pseudo_outcome=pseudo_outcome,
            closed_form=closed_form,
            skip_projection=regress and projection is None and source.v is source.x,
            fit_on_x=with_score or pseudo_outcome != "ipw",
            fit_tilt_on_v=with_score or pseudo_outcome == "aipw",
        )

    @classmethod
    def on_v_alone(cls, source: Source, *, outcome: Any, propensity: Any) -> "Models":
        """Return the models of the DR estimator: m(v) straight from Y, by weighting."""
        role = _outcome_role(outcome, source)
        return cls(
            outcome=role,
            projection=role,
            tilt=Role.of("tilt_model", None, "log", "positive"),
            propensity=_propensity_role(propensity, source),
            pseudo_outcome="ipw",
            closed_form=False,
            skip_projection=False,
            fit_on_x=False,
            fit_tilt_on_v=False,
        )

    @property
    def all_default(self) -> bool:
        roles = [self.outcome, self.projection, self.propensity]
        roles += [] if self.closed_form else [self.tilt]
        return all(role is None or role.learner is None for role in roles)

    def check(self, source: Source) -> None:
        """Refuse covariates that a default model would see and can't take."""
        if self.fit_on_x:
            self.outcome.check(source.x)
        if not self.skip_projection:
            self.projection.check(source.v)


def _range(source: Source) -> Range:
    return "probability" if source.is_binary else "real"


def _outcome_role(learner: Any, source: Source) -> Role:
    link = "logit" if source.is_binary else "identity"
    return Role.of("outcome_model", learner, link, _range(source))  # type: ignore[arg-type]


def _propensity_role(learner: Any, source: Source) -> Role | None:
    if learner is None:
        return None
    if source.propensity is not None:
        raise ValueError(
            "Both propensity= and propensity_model= were given. Keep the known "
            "propensity, or the model that estimates it."
        )
    return Role.of("propensity_model", learner, "logit", "probability")
