"""Any arm's fits at any Γ, on one set of the source's rows."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from .._learners.roles import Resamples
from .._samples.covariates import Covariates, Uncached
from .._samples.source import Source
from .._typing import Array, Knots
from .._weights.dropout import Retained
from .._weights.propensity import Propensity
from .._weights.weighted import WeightedSource
from .models import Models
from .regressions import ArmFit, ArmRegressions, ArmStarts
from .tilt import arm_tilt, tilted_probability

Knot = tuple[int, float]  # arm, Γ


@dataclass(frozen=True, eq=False)
class ArmFitter(Uncached):
    """Gives the fits in ``kept``, and makes the rest on demand."""

    models: Models
    rows: WeightedSource
    resamples: Resamples
    kept: Mapping[Knot, ArmFit] = field(default_factory=dict)
    starts: Mapping[Knot, ArmStarts] = field(default_factory=dict)

    @classmethod
    def on(
        cls,
        models: Models,
        source: Source,
        resamples: Resamples,
        whole: Source,
        retained: Retained = (),
        propensity: Propensity | None = None,
    ) -> Self:
        """Fit the rows' weights, which every arm and Γ share, unless they are given."""
        propensity = propensity or Propensity.fit(models.propensity, source, resamples)
        if models.dropout is not None and not retained:
            retained = models.dropout.fit(source, resamples)
        return cls(models, WeightedSource(source, propensity, whole, retained), resamples)

    def refitted(self, resamples: Resamples, propensity: Propensity | None = None) -> Self:
        """Return the fitter of other counts of the same cells. Its fits start from this one's."""
        models, source, retained = self.models, self.rows.source, self.rows.retained
        if propensity is None:
            propensity = Propensity.fit(models.propensity, source, resamples, self.rows.propensity)
        if models.dropout is not None:
            retained = models.dropout.fit(source, resamples, retained)
        rows = WeightedSource(source, propensity, source, retained)
        return replace(self, rows=rows, resamples=resamples, kept={})

    def keeping(self, knots: Iterable[Knot]) -> Self:
        return replace(self, kept={knot: self.at(*knot) for knot in knots})

    def at(self, arm: int, gamma: float) -> ArmFit:
        if (arm, gamma) in self.kept:
            return self.kept[arm, gamma]
        t = None if gamma == 1 else arm_tilt(self.rows, arm, gamma)
        roles = self.models.outcome, self.models.projection, self.models.tilt
        starts = self.starts.get((arm, gamma), ArmStarts())
        return self.models.route(
            ArmRegressions(*roles, self.rows, self.resamples, arm, t, starts, lambda: self._by_x)
        )

    @cached_property
    def _by_x(self) -> Resamples:
        source, people = self.rows.source, self.resamples.people
        mass = people if source.weight is None else people * source.weight
        return replace(self.resamples, people=source.x.pool.sum(mass))

    def outcomes(
        self,
        knots: Knots,
        rows: Covariates,
        starts: dict[Knot, ArmStarts] | None = None,
        pick: tuple[Array, Array] | None = None,
    ) -> Iterator[Array]:
        """Yield m(V) at each knot of each arm, and note the fits' warm ``starts``.

        ``pick`` keeps only some (resample, row) entries. One Γ's learners live at a time.
        """
        closed_form = self.models.closed_form
        for arm, gammas in enumerate(self.rows.source.along(knots)):
            for gamma in np.ones(1) if closed_form else gammas:
                fit = self.at(arm, gamma)
                if starts is not None:
                    starts[arm, gamma] = fit.starts
                m = fit.m_v.predict(rows)
                m = m if pick is None else m[pick]
                yield from (tilted_probability(m, g) for g in gammas) if closed_form else [m]
