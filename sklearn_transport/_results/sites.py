"""How far a trial's sites lie from what transport predicts, and what that means for a new one."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from .._parameters import listing
from .._typing import Array
from .curves import Curves
from .intervals import Options, effects
from .pooling import Posterior
from .scales import from_link, link_of

QUANTITIES = ("mean0", "mean1", "effect")
FEWEST_SITES = 3
_LOGISTIC_SD = 1.8
_FEW_EXPECTED = 5


@dataclass(frozen=True, eq=False)
class SiteEvidence:
    """Each site's own means and those transported to it, with the axes (site, arm).

    They are NaN for an arm that a site lacks.
    """

    labels: list[Any]
    n: Array
    share: Array  # of the trial's mass
    own: Array
    transported: Array
    variance: Array  # of `own`
    size: Array  # the people whose plain rate would be as precise as `own`
    gamma: Array  # at which `transported` would be `own`
    sd: float  # of the outcome, pooled within arms
    is_binary: bool
    heterogeneity_scale: float
    typical: Array | None = None  # `variance` with the arm's pooled residuals; not in format 2

    def table(self) -> pd.DataFrame:
        own, transported = self.own.T, self.transported.T
        return pd.DataFrame(
            {
                "site": pd.Series(self.labels),
                "n": self.n,
                "own_mean0": own[0],
                "own_mean1": own[1],
                "own_effect": own[1] - own[0],
                "own_se": np.sqrt(self.variance.sum(axis=1)),
                "transported_mean0": transported[0],
                "transported_mean1": transported[1],
                "transported_effect": transported[1] - transported[0],
                "gamma0": self.gamma[:, 0],
                "gamma1": self.gamma[:, 1],
            }
        )

    def inside(self, rates: Array) -> Array:
        """Keep rates half a person away from 0 and 1, where they have no log-odds."""
        return np.clip(rates, 0.5 / self.n.sum(), 1 - 0.5 / self.n.sum())

    def arm_errors(self, scale: str) -> tuple[Array, Array]:
        """Return own minus transported means on the scale's link, and their variances."""
        if scale == "difference":
            return self.own - self.transported, self.variance
        if not self.is_binary:
            own, transported = (np.where(m > 0, m, np.nan) for m in (self.own, self.transported))
            return np.log(own / transported), self.variance / own**2
        o, link = (self.size * np.clip(self.own, 0, 1) + 0.5) / (self.size + 1), link_of(scale)
        variance = (1 - o if scale == "risk_ratio" else 1 / (1 - o)) / (self.size * o)
        rate = self.inside(self.transported)
        errors, is_sparse = (
            link(o) - link(rate),
            self.size * np.minimum(rate, 1 - rate) < _FEW_EXPECTED,
        )
        # Where most sites expect few events, o is biased, and its variance gives the sites that
        # had some the most weight. One Newton step from the transported rate has neither fault.
        is_sparse &= self.share @ is_sparse > 0.5
        slope = 1 / rate if scale == "risk_ratio" else 1 / (rate * (1 - rate))
        errors = np.where(is_sparse, slope * (self.own - rate), errors)
        return errors, np.where(is_sparse, slope**2 * rate * (1 - rate) / self.size, variance)

    def typical_variances(self, scale: str) -> Array | None:
        """Return variances on the link that are blind to each site's own outcomes."""
        if self.typical is None or scale == "difference":
            return self.typical
        if not self.is_binary:
            return self.typical / np.nanmean(self.transported, axis=0) ** 2
        rate = self.inside(self.transported)
        return (1 - rate if scale == "risk_ratio" else 1 / (1 - rate)) / (self.size * rate)

    def posterior(self, quantity: str, scale: str = "difference") -> Posterior:
        """Pool one quantity's errors. A binary outcome's arms are on the logit scale."""
        arms, signs, factor = [0, 1], [-1, 1], 1
        if quantity != "effect":
            arms, signs, factor = [int(quantity[-1])], [1], 2
            scale = "odds_ratio" if self.is_binary else "difference"
        (errors, variances), typical = self.arm_errors(scale), self.typical_variances(scale)
        errors, variances = errors[:, arms] @ signs, variances[:, arms].sum(axis=1)
        known = ~np.isnan(errors)
        if known.sum() < FEWEST_SITES:
            raise ValueError(
                f"scale={scale!r} needs {FEWEST_SITES} sites whose means are above 0 in both "
                f"arms, but there are {known.sum()}. Use scale='difference'."
            )
        sigma = self.sd if scale == "difference" else _LOGISTIC_SD
        damping = factor * self.heterogeneity_scale * sigma
        typical = None if typical is None else typical[known][:, arms].sum(axis=1)
        return Posterior.of((errors * (1 - self.share))[known], variances[known], damping, typical)


class NewSite(NamedTuple):
    """One quantity's prediction, for each group."""

    estimate: Array
    low: Array
    high: Array
    prob_positive: Array


def predict_new_site(
    sites: SiteEvidence,
    curves: Curves,
    quantity: str,
    options: Options,
    groups: Sequence[Any] | None,
    replication_se: float = 0.0,
) -> NewSite:
    """Predict a quantity at a new site. ``multiplicity`` shares α among the groups."""
    at_one, posterior = curves.at(1.0, 1.0), sites.posterior(quantity, options.scale)
    alpha = options.alpha / (len(curves.means) if options.multiplicity else 1)
    back: Any = np.asarray
    if quantity == "effect":
        found = effects(at_one, Options(scale=options.scale), groups)
        centre, variance = found.estimate[:, 0, 0], found.se[:, 0, 0] ** 2 + replication_se**2
    else:
        arm = int(quantity[-1])
        centre = at_one.means[:, arm]
        variance = at_one.covariance_matrix()[:, arm, arm] + replication_se**2
        if sites.is_binary:
            rate = sites.inside(centre)
            centre, variance, back = logit(rate), variance / (rate * (1 - rate)) ** 2, expit
    ends = [back(posterior.quantile(p, centre, variance)) for p in (0.5, alpha / 2, 1 - alpha / 2)]
    if quantity != "effect":
        return NewSite(ends[0], ends[1], ends[2], np.full(len(centre), np.nan))
    estimate, low, high = (from_link(options.scale, end) for end in ends)
    return NewSite(estimate, low, high, 1 - posterior.chance_below(0 * centre, centre, variance))


def read_replication_se(value: Any) -> dict[str, float]:
    """Return each quantity's standard error. One number is the effect's."""
    given = dict(value) if isinstance(value, Mapping | pd.Series) else {"effect": value}
    if given.keys() - set(QUANTITIES):
        raise ValueError(
            f"replication_se may have the keys {listing(QUANTITIES)}; got {listing(given)}."
        )
    if not all(isinstance(se, Real) and 0 <= float(se) < np.inf for se in given.values()):
        raise ValueError(f"replication_se must be finite and not negative; got {value!r}.")
    return {quantity: float(given.get(quantity, 0)) for quantity in QUANTITIES}


def plausible_pairs(sites: SiteEvidence, curves: Curves) -> Array:
    """Mark the (group, knot 0, knot 1) whose estimates lie in all three prediction intervals."""
    control, treated = (curves.means[:, arm] for arm in curves.places)
    values = control[:, :, None], treated[:, None], treated[:, None] - control[:, :, None]
    inside = np.ones(values[2].shape, dtype=bool)
    for quantity, value in zip(QUANTITIES, values, strict=True):
        _, low, high, _ = predict_new_site(sites, curves, quantity, Options(), None)
        inside &= (low[:, None, None] <= value) & (value <= high[:, None, None])
    return inside
