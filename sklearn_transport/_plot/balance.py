"""The source against the target, before and after weighting."""

from typing import Any, Self

import numpy as np
import pandas as pd

from .._pipeline.steps import Steps, through_steps
from . import style


class BalanceDisplay:
    """Each shared covariate's standardised difference, before and after weighting.

    Make it with :meth:`from_estimator`, or from a table with :meth:`from_result`.

    Parameters
    ----------
    table : DataFrame
        What ``diagnose`` returns.

    Attributes
    ----------
    ax_ : matplotlib Axes
    figure_ : matplotlib Figure

    Examples
    --------
    >>> from sklearn_transport import BalanceDisplay, TiltedORTransporter
    >>> from sklearn_transport.datasets import make_voter_study
    >>> study = make_voter_study(5000, 5000, random_state=0)
    >>> model = TiltedORTransporter(shared=study.shared)
    >>> model = model.fit(study.X, study.y, study.treatment)
    >>> len(BalanceDisplay.from_estimator(model, study.target).table)
    10
    """

    def __init__(self, table: pd.DataFrame) -> None:
        self.table = table

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        target: Any,
        *,
        sample_weight: Any = None,
        counts: Any = None,
        ax: Any = None,
    ) -> Self:
        """Diagnose a target, and draw the table.

        Parameters
        ----------
        estimator : estimator
            A fitted transporter, Pipeline or search.
        target, sample_weight, counts
            As in ``diagnose``.
        ax : matplotlib Axes, default=None
            Where to draw. None makes a figure.

        Returns
        -------
        BalanceDisplay
            The display.
        """
        steps = Steps.of(estimator, "estimator")
        per_row = {"sample_weight": sample_weight, "counts": counts}
        target, per_row = through_steps(steps, target, per_row)
        return cls(steps.transporter.diagnose(target, **per_row)).plot(ax=ax)

    @classmethod
    def from_result(cls, table: pd.DataFrame, *, ax: Any = None) -> Self:
        """Draw the table that ``diagnose`` returned.

        Parameters
        ----------
        table : DataFrame
            The table.
        ax : matplotlib Axes, default=None
            Where to draw. None makes a figure.

        Returns
        -------
        BalanceDisplay
            The display.
        """
        if not isinstance(table, pd.DataFrame) or "smd_before" not in table:
            raise TypeError(
                "BalanceDisplay.from_result takes the table from diagnose(target); a "
                "TransportResult holds no covariates."
            )
        return cls(table).plot(ax=ax)

    def plot(self, ax: Any = None) -> Self:
        """Draw on ``ax``, or on a new figure, and return the display."""
        table, rows = self.table, np.arange(len(self.table))
        if not len(table):
            raise ValueError("There is no shared covariate to draw. Name some in shared=.")
        ax = style.axes(ax, (6.4, 2 + 0.26 * len(table)))
        band = ax.axvspan(-0.1, 0.1, color="0.92", zorder=0, label="Within 0.1")
        ax.axvline(0, color=style.GREY, lw=1)
        ax.hlines(rows, table["smd_before"], table["smd_after"], color=style.GREY, lw=0.8)
        before = ax.plot(
            table["smd_before"],
            rows,
            "o",
            color=style.VERMILION,
            mfc="white",
            label="Before weighting",
        )
        after = ax.plot(
            table["smd_after"], rows, "s", color=style.BLUE, ms=5, label="After weighting"
        )
        ax.set_ylim(len(table) - 0.4, -0.6)
        size = table["effective_sample_size"].iloc[0]
        title = (
            "No weights reach the target"
            if np.isnan(size)
            else f"Effective sample size after weighting: {size:,.0f}"
        )
        panel = style.panel(ax, "Standardised difference (target minus trial)", title=title)
        style.open_frame(ax)
        panel.label_rows(rows.tolist(), list(table["covariate"]))
        panel.legend([*before, *after, band])
        panel.finish()
        self.ax_, self.figure_ = ax, ax.figure
        return self
