"""What the displays share. Colours are from Okabe and Ito's colour-blind-safe set."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._parameters import listing
from .._samples.spelling import suggestion
from .._typing import Array

BLUE, VERMILION, GREEN, ORANGE = "#0072B2", "#D55E00", "#009E73", "#E69F00"
PURPLE, GREY, BLACK = "#CC79A7", "#999999", "#000000"
SERIES = [BLUE, VERMILION, GREEN, PURPLE, ORANGE]
MARKERS = "osD^vPX"
_ROUND_RATIOS = np.array(
    [1.001, 1.002, 1.005, 1.01, 1.02, 1.05, 1.1, 1.2, 1.5, 2, 3, 4, 5, 10, 20, 50, 100, 1e3, 1e4]
)

EFFECT_LABELS = {
    "difference": "Effect in the target (difference in means)",
    "risk_ratio": "Effect in the target (risk ratio)",
    "odds_ratio": "Effect in the target (odds ratio)",
}


def axes(ax: Any, size: tuple[float, float]) -> Any:
    """Return ``ax``, or new axes of this size."""
    if ax is not None:
        return ax
    try:
        import matplotlib.pyplot as plt
    except ImportError as error:
        raise ImportError(
            "Plots need matplotlib. Install sklearn-transport with its 'plot' extra, as in "
            "pip install '.[plot]' from a clone."
        ) from error
    return plt.subplots(figsize=size, layout="compressed")[1]


def literal(label: Any) -> str:
    """Return a label that matplotlib shows as typed, not as mathematics."""
    return str(label).replace("$", r"\$")


def legend_below(ax: Any, handles: Sequence[Any], n_columns: int = 2) -> None:
    from matplotlib.transforms import ScaledTranslation

    below = ax.transAxes + ScaledTranslation(0, -0.55, ax.figure.dpi_scale_trans)
    ax.legend(
        handles,
        [handle.get_label() for handle in handles],
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        bbox_transform=below,
        ncols=n_columns,
        frameon=False,
        fontsize="small",
    )


def pick_group(groups: Sequence[Any] | None, group: Any) -> int:
    """Return the position of the group to draw."""
    if groups is None:
        if group is not None:
            raise ValueError(f"group={group!r} was given, but there are no groups.")
        return 0
    if group is None and len(groups) == 1:
        return 0
    if group not in groups:
        near = "" if group is None else suggestion(group, groups)
        raise ValueError(f"Choose one of {listing(groups)} with group=; got {group!r}.{near}")
    return list(groups).index(group)


def ratio_axis(axis: Any, low: float, high: float) -> None:
    """Label a logarithmic axis in plain numbers, symmetric about 1 where it holds 1."""
    from matplotlib.ticker import MaxNLocator, NullLocator

    reach = max(high, 1 / low)
    if low <= 1 <= high and _ROUND_RATIOS[0] <= reach:
        outer = _ROUND_RATIOS[reach >= _ROUND_RATIOS][-1]
        inner = _ROUND_RATIOS[np.abs(np.log(_ROUND_RATIOS**2 / outer)).argmin()]
        digits = max(2, len(f"{inner:g}") - 1)
        ticks = np.array([1, inner, outer, *(float(f"{1 / t:.{digits}g}") for t in (inner, outer))])
    else:
        ticks = np.array(MaxNLocator(5).tick_values(low, high))
    ticks = np.unique(ticks[(ticks >= low) & (ticks <= high)])
    axis.set_ticks(ticks, [f"{tick:g}" for tick in ticks])
    axis.set_minor_locator(NullLocator())


class GammaPlane:
    """A grid of pairs, drawn with Γ0 across and Γ1 up, on logarithmic axes."""

    def __init__(self, gamma0: Array, gamma1: Array) -> None:
        (self.x, self._columns), (self.y, self._rows) = (
            np.unique(gammas, return_index=True) for gammas in (gamma0, gamma1)
        )
        self.x_edges, self.y_edges = _edges(self.x), _edges(self.y)

    def image(self, values: Array) -> Array:
        """Arrange (gamma0, gamma1) values as matplotlib's rows and columns."""
        return values.T[self._rows[:, None], self._columns]

    def outline(self, ax: Any, mask: Array, **style: Any) -> Any:
        """Trace the cells of a mask exactly. It stays open where the grid cuts it off."""
        x, y, padded = self.x_edges, self.y_edges, np.pad(self.image(mask), 1, mode="edge")
        path = []
        for row, column in np.argwhere(padded[1:-1, 1:] != padded[1:-1, :-1]):
            path += [(x[column], y[row]), (x[column], y[row + 1]), (np.nan, np.nan)]
        for row, column in np.argwhere(padded[1:, 1:-1] != padded[:-1, 1:-1]):
            path += [(x[column], y[row]), (x[column + 1], y[row]), (np.nan, np.nan)]
        return ax.plot(*np.reshape(path, (-1, 2)).T, solid_capstyle="projecting", **style)[0]

    def region(self, ax: Any, mask: Array, rule: str | None = None) -> Any:
        """Outline the calibrated region, and say so if it has no outline."""
        extent = "the whole grid" if mask.all() else None if mask.any() else "empty"
        notes = ", ".join(filter(None, [rule, extent]))
        label = f"Calibrated region ({notes})" if notes else "Calibrated region"
        return self.outline(ax, mask, color=BLACK, lw=2, label=label)

    def finish(self, ax: Any) -> list[Any]:
        """Label the axes, and return the mark at (1, 1) if it is in view."""
        ax.set(xscale="log", yscale="log", xlim=self.x_edges[[0, -1]], ylim=self.y_edges[[0, -1]])
        ax.set(xlabel="Γ₀ (odds ratio under control)", ylabel="Γ₁ (odds ratio under treatment)")
        ax.set_box_aspect(1)
        ratio_axis(ax.xaxis, *self.x_edges[[0, -1]])
        ratio_axis(ax.yaxis, *self.y_edges[[0, -1]])
        if not all(edges[0] < 1 < edges[-1] for edges in (self.x_edges, self.y_edges)):
            return []
        return ax.plot(1, 1, "o", color=BLACK, mec="white", label="No hidden difference (1, 1)")


def _edges(gammas: Array) -> Array:
    logs = np.log(gammas)
    if len(logs) == 1:
        return np.exp(logs + np.array([-0.01, 0.01]))
    padded = np.concatenate([[2 * logs[0] - logs[1]], logs, [2 * logs[-1] - logs[-2]]])
    return np.exp((padded[1:] + padded[:-1]) / 2)
