"""The trial's rows with the weight that each has in its arm."""

from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import Self

import numpy as np

from .._samples.covariates import Uncached
from .._samples.source import Source
from .._typing import Array
from .propensity import Propensity


@dataclass(frozen=True, eq=False)
class WeightedSource(Uncached):
    """Source rows with their fitted weights: what fits are trained or scored on."""

    source: Source
    propensity: Propensity
    whole: Source  # of which `source` is all, or a fold

    def on(self, source: Source) -> Self:
        """Return other rows of the trial, weighted by the same fits."""
        return replace(self, source=source)

    @cached_property
    def treated_chance(self) -> Array:
        return self.propensity.of(self.source.x, self.source.propensity)

    def inverse_chance(self, arm: int) -> Array:
        """Return 1(A = a) / π_a(X)."""
        inverse = self._inverse_in_arm(arm)
        values = np.zeros((len(inverse), len(self.source.y)))
        values[:, self.source.arm_cells[arm]] = inverse
        return values

    def arm_weight(self, arm: int) -> Array | None:
        """Return the weights of a fit within the arm; None if they are all equal."""
        inverse, survey = self._inverse_in_arm(arm), self.source.weight
        survey = None if survey is None else survey[self.source.arm_cells[arm]]
        return product(None if inverse.shape[1] == 1 else inverse, survey)

    def _inverse_in_arm(self, arm: int) -> Array:
        chance = self.treated_chance
        chance = chance if chance.shape[1] == 1 else chance[:, self.source.arm_cells[arm]]
        return 1 / (chance if arm else 1 - chance)


def product(*factors: Array | None) -> Array | None:
    """Multiply weights, of which None is all ones."""
    present = [factor for factor in factors if factor is not None]
    return reduce(np.multiply, present) if present else None


def effective_size(weight: Array, people: Array) -> Array:
    """Return Kish's effective sample size of per-person weights (last axis)."""
    weight = weight / np.maximum(weight.max(axis=-1, keepdims=True), 1e-300)
    return (weight @ people) ** 2 / np.maximum(weight**2 @ people, 1e-300)
