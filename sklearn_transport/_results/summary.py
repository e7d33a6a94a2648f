"""A result in words."""

import html
from collections import Counter
from dataclasses import dataclass

import numpy as np
import pandas as pd

from .numbers import number, p_value
from .record import Record
from .verdicts import VERDICTS

_MOST_ROWS = 12


@dataclass(frozen=True)
class Summary:
    """A heading, a short table, and the finding in plain sentences."""

    heading: list[str]
    table: pd.DataFrame
    finding: list[str]

    @classmethod
    def of(
        cls,
        record: Record,
        at_one: pd.DataFrame,
        asked: pd.DataFrame | None,
        verdicts: pd.DataFrame | None,
    ) -> "Summary":
        """Summarise the table at (1, 1), that of a few asked pairs, and the verdicts."""
        curves, (control, treated) = record.curves, record.arms
        intervals = "no intervals (n_bootstrap=0)"
        if curves.small is not None and curves.has_intervals:
            intervals = "95% small-sample intervals"
        elif curves.covariance is not None:
            intervals = "95% Wald intervals"
        elif curves.draws is not None:
            intervals = f"95% percentile intervals, {curves.draws.shape[-1]:,} replicates"
        target = f"{record.n_target.sum():,} people"
        target += "" if record.groups is None else f" in {len(record.groups):,} groups"
        what = "rates of a binary outcome" if record.is_binary else "means of a numeric outcome"
        heading = [
            f"Effect of {treated!r} against {control!r} in the target ({record.method} estimator)",
            f"Source: {record.n_source:,} people. Target: {target}.",
            f"Difference in {what}; {intervals}.",
        ]
        table = at_one if asked is None else asked
        finding = []
        if asked is None and record.grid.shape != (1, 1):
            finding.append(
                "The table shows (1, 1); to_frame() has the whole {} x {} grid.".format(
                    *record.grid.shape
                )
            )
        if len(table) > _MOST_ROWS:
            finding.append(f"{len(table) - _MOST_ROWS:,} more groups are not shown.")
        if verdicts is not None:
            tell = _one_finding if record.groups is None else _group_findings
            finding += tell(record, at_one, verdicts) + _caveat(record)
        return cls(heading, table.head(_MOST_ROWS), finding)

    def _written(self) -> pd.DataFrame:
        table = self.table.copy()
        for name in table.columns.difference(["group"]):
            table[name] = table[name].map(p_value if name == "p_value" else number)
        return table

    def as_text(self) -> str:
        table = self._written().to_string(index=False)
        return "\n".join([*self.heading, "", table, "", *self.finding]).rstrip()

    def as_html(self) -> str:
        def paragraph(lines: list[str]) -> str:
            return f"<p>{'<br>'.join(map(html.escape, lines))}</p>"

        table = self._written().to_html(index=False)
        body = paragraph(self.heading) + table + paragraph(self.finding)
        # Notebooks would set what lies between two dollar signs as mathematics.
        return f'<div class="tex2jax_ignore mathjax_ignore">{body}</div>'


def _scope(record: Record) -> str:
    return "the requested pairs" if record.region is None else "the calibrated region"


def _was_probed(record: Record) -> bool:
    return record.region is not None or any((axis != 1).any() for axis in record.grid.axes)


def _one_finding(record: Record, at_one: pd.DataFrame, verdicts: pd.DataFrame) -> list[str]:
    row, (verdict, low, high) = at_one.iloc[0], verdicts.iloc[0]
    decision = "not significant"
    if row["ci_low"] > 0 or row["ci_high"] < 0:
        decision = f"significantly {'positive' if row['ci_low'] > 0 else 'negative'}"
    sentences = [
        f"If the shared covariates explain every difference, the effect is "
        f"{number(row['estimate'])} ({number(row['ci_low'])} to {number(row['ci_high'])}): "
        f"{decision}."
    ]
    if _was_probed(record):
        sentences.append(f"Over {_scope(record)}, {VERDICTS[verdict]} (verdict: {verdict}).")
        if verdict != "undetermined":
            sentences.append(f"The intervals there span {number(low)} to {number(high)}.")
    return sentences


def _group_findings(record: Record, at_one: pd.DataFrame, verdicts: pd.DataFrame) -> list[str]:
    n_positive, n_negative = (at_one["ci_low"] > 0).sum(), (at_one["ci_high"] < 0).sum()
    sentences = [
        "If the shared covariates explain every difference, the effect is significantly "
        f"positive in {n_positive} of {len(at_one)} groups and negative in {n_negative}, "
        "with no correction for multiplicity."
    ]
    if _was_probed(record):
        sentences += [
            f"Over {_scope(record)}, {VERDICTS[verdict]} in {count} (verdict: {verdict})."
            for verdict, count in Counter(verdicts["verdict"]).most_common()
        ]
    return sentences


def _caveat(record: Record) -> list[str]:
    if record.region is None:
        return []
    if record.region.all():
        return ["The region is the whole grid: calibration ruled out no pair."]
    gamma0, gamma1 = record.grid.axes
    edge = np.isin(gamma0, [gamma0.min(), gamma0.max()])[:, None]
    edge = edge | np.isin(gamma1, [gamma1.min(), gamma1.max()])
    if (record.region & edge).any():
        return ["The region reaches the grid's edge; pairs beyond it were not tried."]
    return []
