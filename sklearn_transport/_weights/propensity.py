"""π: known, modelled, or the treated share."""

from dataclasses import dataclass

import numpy as np

from .._learners.roles import Resamples, Role, RoleFit
from .._samples.covariates import Covariates
from .._samples.source import Source
from .._typing import Array
from .._warnings import warn

_CLIP = 0.01


@dataclass(frozen=True, eq=False)
class Propensity:
    """The chance of the treated arm, with one row per resample."""

    share: Array
    model: RoleFit | None

    @classmethod
    def fit(cls, role: Role | None, source: Source, draw: Resamples) -> "Propensity":
        mass = draw.people if source.weight is None else draw.people * source.weight
        control, treated = (mass[:, c].sum(axis=1, keepdims=True) for c in source.arm_cells)
        if not (control.all() and treated.all()):
            raise ValueError("An arm had no rows in the resample.")
        arm = source.arm.astype(float)
        model = None if role is None else role.fit(source.x, arm, source.weight, draw)
        return cls(treated / (control + treated), model)

    def of(self, rows: Covariates, known: Array | None) -> Array:
        """Return π for these rows. Its last axis has length 1 if π is constant."""
        if known is not None:
            return known[None, :1] if known.min() == known.max() else known[None]
        if self.model is None:
            return self.share
        values = self.model.predict(rows)
        # A design with a very small arm has small propensities everywhere, rightly.
        low = min(_CLIP, self.share.item() / 10)
        high = 1 - min(_CLIP, (1 - self.share.item()) / 10)
        n_clipped = rows.people[(values[0] < low) | (values[0] > high)].sum()
        if n_clipped and not self.model.is_replicate:
            warn(
                f"Estimated propensities near 0 or 1 were clipped to [{low:.3g}, "
                f"{high:.3g}] for {n_clipped:,.0f} of {rows.people.sum():,.0f} rows. Give "
                "the design's own propensity=, or a smoother propensity_model."
            )
        return np.clip(values, low, high)
