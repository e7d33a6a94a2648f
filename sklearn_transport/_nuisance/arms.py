"""One arm's nuisance fits at one Γ, in the symbols of the manual's method page."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property, reduce

import numpy as np

from .._samples.covariates import Covariates
from .._samples.source import Source
from .._tilting import TINY, augmented, tilt_weights, tilted_probability
from .._typing import Array
from .linear import WarmStart
from .models import Models
from .propensity import Propensity
from .roles import Draw, Fitted, Role

Key = tuple[int, float]  # arm, Γ
Starts = Mapping[str, WarmStart | None]


@dataclass(frozen=True, eq=False)
class ArmFit:
    """The fits named ``m_x``, ``d_x``, ``m_v`` and ``d_v``, as far as they are needed.

    At Γ = 1, ``m_x`` is μ, ``m_v`` is ρ, and both d's are 1 and are left out.
    """

    fits: dict[str, Fitted] = field(default_factory=dict)

    def predict(self, name: str, rows: Covariates) -> Array:
        return self.fits[name].predict(rows) if name in self.fits else np.ones((1, 1))

    def means(self, source: Source, arm: int) -> tuple[Array, Array | None]:
        """Return m(V), and m(X) if it was fitted, on the rows where the score needs them.

        The other arm's rows count only through m(X) - m(V). Without two fits, they get 0.
        """
        if "m_x" in self.fits and self.fits["m_x"] is not self.fits["m_v"]:
            return self.predict("m_v", source.v), self.predict("m_x", source.x)
        m_v = np.zeros((1, len(source.y)))
        m_v[:, source.arm_cells[arm]] = self.predict("m_v", source.arm_v[arm])
        return m_v, m_v if "m_x" in self.fits else None

    @property
    def warm_starts(self) -> Starts:
        return {name: fitted.warm_start for name, fitted in self.fits.items()}


@dataclass(frozen=True, eq=False)
class Rows:
    """Source rows with their propensities: what fits are trained or scored on."""

    source: Source
    propensity: Propensity
    whole: Source | None = None  # the source that fixes the scale of t, if not this one

    @cached_property
    def _treated_chance(self) -> Array:
        return self.propensity.of(self.source.x, self.source.propensity)

    def chance(self, arm: int) -> Array:
        """Return π_a(X)."""
        return self._treated_chance if arm else 1 - self._treated_chance

    def inverse_chance(self, arm: int) -> Array:
        """Return 1(A = a) / π_a(X)."""
        return (self.source.arm == arm) / self.chance(arm)

    def arm_weight(self, arm: int) -> Array | None:
        """Return the weights of a fit within the arm; None if they are all equal."""
        cells, chance, survey = self.source.arm_cells[arm], self.chance(arm), self.source.weight
        inverse = None if chance.shape[1] == 1 else 1 / chance[:, cells]
        return _product(inverse, None if survey is None else survey[cells])

    def tilt(self, arm: int, gamma: float) -> Array:
        """Return t on the arm's rows, with mean 1 in the whole source; 0 elsewhere."""
        values = np.zeros(len(self.source.y))
        cells = self.source.arm_cells[arm]
        whole = self.whole or self.source
        reference = _delta(whole)[whole.arm_cells[arm]]
        scaled = tilt_weights(np.append(reference, _delta(self.source)[cells]), gamma)
        mean = np.average(scaled[: len(reference)], weights=whole.mass[whole.arm_cells[arm]])
        values[cells] = scaled[len(reference) :] / mean
        return values


def _delta(source: Source) -> Array:
    return source.y if source.delta is None else source.delta


def _product(*factors: Array | None) -> Array | None:
    present = [factor for factor in factors if factor is not None]
    return reduce(np.multiply, present) if present else None


def residual(
    rows: Rows, arm: int, t: Array | float, m_v: Array, m_x: Array | None, d_x: Array
) -> Array:
    """Return the bracket of the score, 1(A = a) (u - q) / π + q. Without m(x), q = 0."""
    u = t * (rows.source.y - m_v)
    q = np.zeros((1, 1)) if m_x is None else d_x * (m_x - m_v)
    return augmented(rows.inverse_chance(arm), u, q)


class Fitter:
    """Fits either arm at any Γ to one draw of the source."""

    def __init__(
        self,
        models: Models,
        rows: Rows,
        draw: Draw,
        starts: Mapping[Key, Starts] | None = None,
    ) -> None:
        self.models, self.rows, self.draw = models, rows, draw
        self._starts = starts or {}

    @classmethod
    def on(
        cls,
        models: Models,
        source: Source,
        draw: Draw,
        starts: Mapping[Key, Starts] | None = None,
        whole: Source | None = None,
    ) -> "Fitter":
        """Fit the propensity, which both arms and every Γ share."""
        propensity = Propensity.fit(models.propensity, source, draw)
        return cls(models, Rows(source, propensity, whole), draw, starts)

    def fit(self, arm: int, gamma: float) -> ArmFit:
        models, source, result = self.models, self.rows.source, ArmFit()
        fits, starts = result.fits, self._starts.get((arm, gamma), {})
        cells, survey = source.arm_cells[arm], source.weight

        def in_arm(name: str, role: Role, on: Covariates, y: Array, weight: Array | None) -> None:
            fits[name] = role.fit(on, y[cells], weight, self.draw, cells, starts.get(name))

        def in_all(name: str, role: Role, y: Array, weight: Array | None) -> None:
            fits[name] = role.fit(source.v, y, weight, self.draw, start=starts.get(name))

        t = None if gamma == 1 else self.rows.tilt(arm, gamma)
        weight = self.rows.arm_weight(arm)
        tilted_weight = _product(weight, None if t is None else t[cells])
        if models.fit_on_x:
            in_arm("m_x", models.outcome, source.arm_x[arm], source.y, tilted_weight)
            if t is not None:
                in_arm("d_x", models.tilt, source.arm_x[arm], t, weight)
        if models.skip_projection:
            fits.update({name.replace("_x", "_v"): fit for name, fit in list(fits.items())})
            return result

        d_x = result.predict("d_x", source.x) if "d_x" in fits else None
        if d_x is not None and models.fit_tilt_on_v:
            in_all("d_v", models.tilt, d_x, survey)
        if models.pseudo_outcome == "ipw":
            if models.closed_form:
                in_all("m_v", models.projection, self.rows.inverse_chance(arm) * source.y, survey)
            else:
                in_arm("m_v", models.projection, source.arm_v[arm], source.y, tilted_weight)
            return result

        m_x = result.predict("m_x", source.x)
        if models.pseudo_outcome == "regression":
            in_all("m_v", models.projection, m_x, _product(d_x, survey))
        elif t is None or d_x is None:
            response = augmented(self.rows.inverse_chance(arm), source.y, m_x)
            in_all("m_v", models.projection, response, survey)
        else:
            in_all("first_m_v", models.projection, m_x, _product(d_x, survey))
            m_v, d_v = result.predict("first_m_v", source.v), result.predict("d_v", source.v)
            step = residual(self.rows, arm, t, m_v, m_x, d_x) / np.maximum(d_v, TINY)
            in_all("m_v", models.projection, m_v + step, _product(d_v, survey))
        return result


class Curve:
    """An arm's fits along Γ: those already made, and the rest on demand."""

    def __init__(self, arm: int, fitter: Fitter, known: Mapping[Key, ArmFit] | None = None) -> None:
        self._arm, self._fitter, self._known = arm, fitter, known or {}
        self.warm_starts: dict[Key, Starts] = {}

    def fit_at(self, gamma: float) -> ArmFit:
        key = (self._arm, float(gamma))
        fit = self._known[key] if key in self._known else self._fitter.fit(*key)
        self.warm_starts[key] = fit.warm_starts
        return fit

    def outcomes(self, gammas: Array, rows: Covariates) -> Iterator[Array]:
        """Yield m_a(V) at each Γ. Only one Γ's learners are in memory at a time."""
        if self._fitter.models.closed_form:
            rho = self.fit_at(1.0).predict("m_v", rows)
            yield from (tilted_probability(rho, gamma) for gamma in gammas)
        else:
            yield from (self.fit_at(gamma).predict("m_v", rows) for gamma in gammas)


def outcomes_at(
    fitter: Fitter, known: Mapping[Key, ArmFit], knots: tuple[Array, Array], rows: Covariates
) -> Array:
    """Return m(V) of a single draw, with the axes (knot of either arm, row)."""
    curves = (Curve(arm, fitter, known).outcomes(knots[arm], rows) for arm in (0, 1))
    return np.concatenate([outcome for curve in curves for outcome in curve])
