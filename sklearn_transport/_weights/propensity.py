"""π: known, modelled, or the treated share of the trial or of each block."""

from dataclasses import dataclass

import numpy as np

from .._learners.roles import Resamples, Role, RoleFit
from .._samples.covariates import Covariates
from .._samples.distinct import Summation
from .._samples.source import Source
from .._typing import Array
from .._warnings import warn

_CLIP = 0.01
STURDY_BLOCK = 5  # units in each arm


@dataclass(frozen=True, eq=False)
class Propensity:
    """The chance of the treated arm, with one row per resample."""

    share: Array
    model: RoleFit | None
    by_block: Array | None = None  # a replicate's own shares, for each of the source's cells

    @classmethod
    def fit(cls, role: Role | None, source: Source, draw: Resamples) -> "Propensity":
        mass = draw.people if source.weight is None else draw.people * source.weight
        control, treated = (mass[:, c].sum(axis=1, keepdims=True) for c in source.arm_cells)
        if not (control.all() and treated.all()):
            raise ValueError("An arm had no rows in the resample.")
        arm = source.arm.astype(float)
        model = None if role is None else role.fit(source.x, arm, source.weight, draw)
        by_block = _block_shares(source, mass) if draw.is_replicate else None
        return cls(treated / (control + treated), model, by_block)

    def of(self, rows: Covariates, known: Array | None) -> Array:
        """Return π for these rows. Its last axis has length 1 if π is constant."""
        if self.by_block is not None:
            return self.by_block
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


def _block_shares(source: Source, mass: Array) -> Array | None:
    """Estimate each block's treated share afresh.

    A block so small that a resample may lose an arm keeps the trial's share. Estimating
    it would drop such blocks from that arm, and push the replicates off centre.
    """
    if source.stratum is None or source.propensity is None:
        return None
    n_blocks = int(source.stratum.max()) + 1
    total = Summation(source.arm.astype(np.intp) * n_blocks + source.stratum, 2 * n_blocks)
    fewest = total(source.people).reshape(2, -1).min(axis=0) / source.largest_cluster
    control, treated = np.split(total(mass), 2, axis=1)
    in_trial = np.zeros(n_blocks)
    in_trial[source.stratum] = source.propensity
    shares = np.tile(in_trial, (len(mass), 1))
    usable = (fewest >= STURDY_BLOCK) & (control > 0) & (treated > 0)
    np.divide(treated, control + treated, out=shares, where=usable)
    return shares.take(source.stratum, axis=1)
