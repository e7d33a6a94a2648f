"""The public report."""

import os
from functools import cached_property
from html import escape
from importlib.resources import files
from typing import Any

import pandas as pd

from .._plot.style import require_matplotlib
from .._results.result import TransportResult
from .._results.storage import replacing
from .analysis import Analysis
from .sections import body


class TransportReport:
    """The whole analysis as one page, to hand to a reviewer.

    It has the finding, sensitivity, calibration, the estimates, the two populations,
    overlap, every warning, the assumptions, and the settings, seed and versions. The page
    needs no network, holds no individual's row, and shows itself in a notebook.

    Parameters
    ----------
    model : estimator
        A fitted transporter, Pipeline or calibration.
    target : table or TargetSummary
        The target.
    title : str, default=None
        The page's heading.
    benchmarks : bool or DataFrame, default=None
        Whether to run ``benchmark``, or its table. None runs it where that is quick: with
        the default models, no groups and at most eight shared covariates.
    **arguments
        Those of ``transport``, and ``confidence_level``, ``scale`` and ``multiplicity``.
        Without gammas, the report chooses a grid around the tipping point.

    Attributes
    ----------
    result : TransportResult
        The result behind the page.
    text : str
        The finding, as a paragraph.
    tables : dict of DataFrame
        ``summary``, ``estimates``, ``at_one``, ``populations``, ``warnings`` and
        ``settings``; and where they apply ``verdict``, ``tipping_point``, ``benchmarks``,
        ``prediction``, ``sites`` and ``heterogeneity``.

    Examples
    --------
    >>> from sklearn_transport import TiltedORTransporter, TransportReport
    >>> from sklearn_transport.datasets import make_voter_study
    >>> study = make_voter_study(5000, 2000, effect=0.1, random_state=0)
    >>> model = TiltedORTransporter(shared=study.shared, n_bootstrap=200, random_state=0)
    >>> report = TransportReport(model.fit(study.X, study.y, study.treatment), study.target)
    >>> "raises the rate" in report.text
    True
    >>> report.write_html("report.html")  # doctest: +SKIP
    """

    def __init__(
        self,
        model: Any,
        target: Any,
        *,
        title: str | None = None,
        benchmarks: Any = None,
        **arguments: Any,
    ) -> None:
        self._analysis, self._title = Analysis.run(model, target, benchmarks, arguments), title
        self.result: TransportResult = self._analysis.result
        self.text: str = " ".join(self._analysis.summary.finding)
        self.tables: dict[str, pd.DataFrame] = {
            k: v.copy() for k, v in self._analysis.tables.items()
        }

    def write_html(self, path: str | os.PathLike[str]) -> None:
        """Write the page as one file. It needs the ``plot`` extra.

        Parameters
        ----------
        path : str or path-like
            A file that is there is replaced whole or not at all.
        """
        page = (
            '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">'
            '<meta name="viewport" content="width=device-width, initial-scale=1">'
            '<link rel="icon" href="data:,">'
            f"<title>{escape(self._title or self._analysis.summary.heading[0])}</title></head>"
            f'<body style="margin: 0">{self._fragment}</body></html>\n'
        )
        with replacing(path) as file:
            file.write(page.encode())

    def __repr__(self) -> str:
        warnings = self._analysis.tables["warnings"]["warning"]
        return "\n\n".join(
            [self._analysis.summary.as_text(), *(f"Warning: {text}" for text in warnings)]
        )

    def _repr_html_(self) -> str:
        return self._fragment

    @cached_property
    def _fragment(self) -> str:
        require_matplotlib()
        style = files(__package__).joinpath("style.css").read_text(encoding="utf-8")
        # Notebooks would set what lies between two dollar signs as mathematics.
        classes = "transport-report tex2jax_ignore mathjax_ignore"
        content = body(self._analysis, self._title)
        return f'<style>{style}</style><article class="{classes}">{content}</article>'
