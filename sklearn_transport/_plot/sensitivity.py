"""The effect over (Γ0, Γ1)."""

from typing import Any, Self

import numpy as np

from .._pipeline.steps import transport
from .._results.intervals import Options
from .._results.result import TransportResult
from .._results.scales import null_value
from .._typing import Array
from . import style


class SensitivityDisplay:
    """The effect at each pair, where it is significant, and the calibrated region.

    If only one of the gammas varies, it is a curve with its interval. Make it with
    :meth:`from_result` or :meth:`from_estimator`.

    Parameters
    ----------
    gamma0, gamma1 : ndarray
        The grid's axes.
    estimate, ci_low, ci_high : ndarray of shape (n_gamma0, n_gamma1)
        The effects and their intervals.
    region : ndarray of bool, default=None
        The calibrated region.
    scale : str, default="difference"
        The scale of the effects.
    title : str, default=None
        The plot's title.

    Attributes
    ----------
    ax_ : matplotlib Axes
    figure_ : matplotlib Figure

    Examples
    --------
    >>> from sklearn_transport import SensitivityDisplay, TiltedEIFTransporter, gamma_grid
    >>> from sklearn_transport.datasets import make_voter_study
    >>> study = make_voter_study(5000, 5000, random_state=0)
    >>> model = TiltedEIFTransporter(shared=study.shared)
    >>> model = model.fit(study.X, study.y, study.treatment)
    >>> grid = gamma_grid(1.5)
    >>> result = model.transport(study.target, gamma0=grid, gamma1=grid)
    >>> SensitivityDisplay.from_result(result).ax_.get_xscale()
    'log'
    """

    def __init__(
        self,
        *,
        gamma0: Array,
        gamma1: Array,
        estimate: Array,
        ci_low: Array,
        ci_high: Array,
        region: Array | None = None,
        scale: str = "difference",
        title: str | None = None,
    ) -> None:
        self.gamma0 = gamma0
        self.gamma1 = gamma1
        self.estimate = estimate
        self.ci_low = ci_low
        self.ci_high = ci_high
        self.region = region
        self.scale = scale
        self.title = title

    @classmethod
    def from_result(
        cls, result: TransportResult, *, group: Any = None, ax: Any = None, **options: Any
    ) -> Self:
        """Draw a result.

        Parameters
        ----------
        result : TransportResult
            A result on a grid.
        group : label, default=None
            Which group to draw, if the result has several.
        ax : matplotlib Axes, default=None
            Where to draw. None makes a figure.
        **options
            ``confidence_level``, ``scale`` and ``multiplicity``.

        Returns
        -------
        SensitivityDisplay
            The display.
        """
        number, table = style.pick_group(result.groups, group), result.to_frame(**options)
        shape = (-1, len(result.gamma0), len(result.gamma1))
        names = ("estimate", "ci_low", "ci_high")
        values = {name: table[name].to_numpy().reshape(shape)[number] for name in names}
        return cls(
            gamma0=result.gamma0,
            gamma1=result.gamma1,
            region=None if result.region is None else result.region.reshape(shape)[number],
            scale=options.get("scale", "difference"),
            title=None if result.groups is None else str(result.groups[number]),
            **values,
        ).plot(ax=ax)

    @classmethod
    def from_estimator(
        cls, estimator: Any, target: Any, *, group: Any = None, ax: Any = None, **arguments: Any
    ) -> Self:
        """Transport to a target, and draw the result.

        Parameters
        ----------
        estimator : estimator
            A fitted transporter, Pipeline or search.
        target : table
            The target.
        group, ax
            As in :meth:`from_result`.
        **arguments
            Those of ``transport``, and the options of :meth:`from_result`.

        Returns
        -------
        SensitivityDisplay
            The display.
        """
        options = {name: arguments.pop(name) for name in Options.names() & arguments.keys()}
        return cls.from_result(
            transport(estimator, target, **arguments), group=group, ax=ax, **options
        )

    def plot(self, ax: Any = None) -> Self:
        """Draw on ``ax``, or on a new figure, and return the display."""
        plane = style.GammaPlane(self.gamma0, self.gamma1)
        if len(plane.x) == len(plane.y) == 1:
            raise ValueError(
                "A sensitivity plot needs more than one pair. Give transport a grid, such as "
                "gamma0=gamma_grid(1.5), gamma1=gamma_grid(1.5)."
            )
        is_curve = 1 in (len(plane.x), len(plane.y))
        ax = style.axes(ax, (6.4, 4.6) if is_curve else (6.8, 5.8))
        style.legend_below(ax, (self._curve if is_curve else self._surface)(ax, plane))
        if self.title is not None:
            ax.set_title(style.literal(self.title))
        self.ax_, self.figure_ = ax, ax.figure
        return self

    def _surface(self, ax: Any, plane: style.GammaPlane) -> list[Any]:
        from matplotlib.colors import LinearSegmentedColormap, LogNorm, Normalize
        from matplotlib.patches import Patch

        null, is_ratio = null_value(self.scale), self.scale != "difference"
        reach = np.abs(np.log(self.estimate) if is_ratio else self.estimate).max() or 1.0
        norm = LogNorm(np.exp(-reach), np.exp(reach)) if is_ratio else Normalize(-reach, reach)
        colours = LinearSegmentedColormap.from_list(
            "effect", [style.VERMILION, "white", style.BLUE]
        )
        edges = plane.x_edges, plane.y_edges
        mesh = ax.pcolormesh(
            *edges, plane.image(self.estimate), cmap=colours, norm=norm, rasterized=True
        )
        bar = ax.figure.colorbar(
            mesh, cax=ax.inset_axes([1.04, 0, 0.045, 1]), label=style.EFFECT_LABELS[self.scale]
        )
        if is_ratio:
            style.ratio_axis(bar.ax.yaxis, np.exp(-reach), np.exp(reach))

        handles = []
        for name, margin, hatch in (
            ("positive", self.ci_low - null, "\\\\"),
            ("negative", null - self.ci_high, ".."),
        ):
            if (margin > 0).any():
                # The values go out to the edges, so that the hatching fills the outer cells.
                x, y = (
                    np.r_[e[0], c, e[-1]] for e, c in zip(edges, (plane.x, plane.y), strict=True)
                )
                padded = np.pad(plane.image(margin), 1, mode="edge")
                area = ax.contourf(
                    x, y, padded, [0, 2 * margin.max()], colors="none", hatches=[hatch]
                )
                area.set(edgecolor="0.35", linewidth=0.6)
                label = f"Significantly {name}"
                handles.append(Patch(fc="none", ec="0.35", hatch=hatch * 2, label=label))
        if self.region is not None:
            handles.append(plane.region(ax, self.region))
        return handles + plane.finish(ax)

    def _curve(self, ax: Any, plane: style.GammaPlane) -> list[Any]:
        arm = int(len(plane.y) > 1)
        gammas, fixed = (plane.y, plane.x[0]) if arm else (plane.x, plane.y[0])
        estimate, low, high = (
            plane.image(v).ravel() for v in (self.estimate, self.ci_low, self.ci_high)
        )
        handles = ax.plot(gammas, estimate, color=style.BLUE, label="Estimate")
        handles.append(
            ax.fill_between(gammas, low, high, color=style.BLUE, alpha=0.2, lw=0, label="Interval")
        )
        if self.region is not None:
            inside = plane.image(self.region).ravel()
            handles += ax.plot(
                gammas[inside],
                estimate[inside],
                "o",
                color=style.BLACK,
                ms=4,
                label="Calibrated region",
            )
        ax.axhline(null_value(self.scale), color=style.GREY, lw=1)
        names = ("Γ₀", "Γ₁")
        under = ("control", "treatment")[arm]
        ax.set(xscale="log", xlim=gammas[[0, -1]], ylabel=style.EFFECT_LABELS[self.scale])
        ax.set_xlabel(f"{names[arm]} (odds ratio under {under}), at {names[1 - arm]} = {fixed:.3g}")
        style.ratio_axis(ax.xaxis, gammas[0], gammas[-1])
        return list(handles)
