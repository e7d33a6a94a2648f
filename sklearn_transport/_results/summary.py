"""A result as a short table with what a paper needs."""

import html
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._parameters import listing
from .curves import Curves
from .finding import SummaryTables, finding
from .intervals import Options, effects
from .names import Names
from .numbers import decimals_for, number, p_value
from .record import Record
from .scales import from_link

_MOST_ROWS = 12
_METHODS = {
    "OR": "Outcome-regression",
    "EIF": "Efficient-influence-function",
    "DR": "Doubly robust",
}


@dataclass(frozen=True)
class Summary:
    """A heading, a table of text, notes on it, and the finding in plain sentences."""

    heading: list[str]
    table: pd.DataFrame
    notes: list[str]
    finding: list[str]

    @classmethod
    def of(cls, record: Record, tables: SummaryTables, options: Options) -> "Summary":
        names = Names.of(record)
        heading = [
            f"{names.effect(options.scale)}: {names.treated} against {names.control}",
            f"{_METHODS.get(record.method, record.method)} estimator ({record.method}), "
            f"{_kind_of_interval(record, options)}",
        ]
        shown = tables.at_one if tables.asked is None else tables.asked
        notes = ["A pair in brackets is (gamma0, gamma1); at (1, 1) nothing hidden differs."]
        if tables.new_site is not None and record.groups is None:
            notes.append(
                "A new site's figures are each a median, and its interval is a prediction interval."
            )
        notes += _notes(record, names)
        if tables.asked is None and tables.judges_grid:
            notes.append("to_frame() has the whole {} x {} grid.".format(*record.grid.shape))
        if len(shown) > _MOST_ROWS:
            notes.append(f"{len(shown) - _MOST_ROWS:,} more groups are not shown.")
        table = _table(record, shown.head(_MOST_ROWS), tables.new_site, options)
        return cls(heading, table, notes, finding(record, tables, options))

    def as_text(self) -> str:
        width = self.table[""].str.len().max()
        table = self.table.assign(**{"": self.table[""].str.ljust(width)}).to_string(index=False)
        rows = [row.rstrip() for row in table.splitlines()]
        blocks = self.heading, rows, self.notes, self.finding
        return "\n\n".join("\n".join(block) for block in blocks if block)

    def as_html(self) -> str:
        def paragraph(lines: list[str]) -> str:
            return f"<p>{'<br>'.join(map(html.escape, lines))}</p>"

        body = paragraph(self.heading) + self.table.to_html(index=False)
        body += paragraph(self.notes) + paragraph(self.finding)
        # Notebooks would set what lies between two dollar signs as mathematics.
        return f'<div class="tex2jax_ignore mathjax_ignore">{body}</div>'


def _kind_of_interval(record: Record, options: Options) -> str:
    curves, level = record.curves, options.percent
    if not curves.has_intervals:
        return "no intervals (n_bootstrap=0)"
    kind = "percentile" if curves.is_bootstrap and options.multiplicity is None else "Wald"
    text = f"{level} {kind if curves.small is None else 'small-sample'} intervals"
    if curves.is_bootstrap and curves.draws is not None:
        text += f" from {curves.draws.shape[-1]:,} replicates"
    return text + ("" if options.multiplicity is None else f", corrected by {options.multiplicity}")


def _table(
    record: Record, shown: pd.DataFrame, new_site: pd.DataFrame | None, options: Options
) -> pd.DataFrame:
    """Return the trial's row, the target's rows, and a new site's."""
    rows: list[tuple[Any, ...]] = []
    if (own := record.own_curves()) is not None:
        rows.append(("Trial", f"{record.n_source:,}", *own.means[0], *_own_effect(own, options)))
    per_group = len(shown) // len(record.n_target) or 1
    values = shown[["mean0", "mean1", "estimate", "ci_low", "ci_high"]].to_numpy()
    for i, row in enumerate(shown.to_dict("records")):
        n = record.n_target[i // per_group]
        label = f"{row.get('group', 'Target')} at ({row['gamma0']:.3g}, {row['gamma1']:.3g})"
        rows.append((label, f"{n:,}" if n else "census", *values[i], p_value(row["p_value"])))
    if new_site is not None and record.groups is None:
        ends = new_site[["low", "high"]].iloc[2]
        rows.append(("Target as a new site", "", *new_site["estimate"], *ends, ""))
    of_means = decimals_for(value for row in rows for value in row[2:4])
    of_effects = decimals_for(value for row in rows for value in row[4:7])
    written = [
        [
            label,
            people,
            *(number(mean, of_means) for mean in (control, treated)),
            number(effect, of_effects),
            f"{number(low, of_effects)} to {number(high, of_effects)}" if low == low else "n/a",
            p,
        ]
        for label, people, control, treated, effect, low, high, p in rows
    ]
    columns = ["", "people", "control", "treated", "effect", f"{options.percent} interval", "p"]
    return pd.DataFrame(written, columns=columns)


def _own_effect(own: Curves, options: Options) -> tuple[Any, ...]:
    """Return the trial's effect, interval and p-value. It is not one of the groups' tests."""
    try:
        found = effects(own, replace(options, multiplicity=None))
    except ValueError:  # the trial's means have no ratio, though the target's do
        return np.nan, np.nan, np.nan, "n/a"
    figures = (from_link(options.scale, v).item() for v in (found.estimate, found.low, found.high))
    return *figures, p_value(found.p_value.item())


def _notes(record: Record, names: Names) -> list[str]:
    known, notes = record.background, []
    if record.groups is not None:
        notes.append(
            f"The target has {record.n_target.sum():,} people in {len(record.groups):,} groups."
        )
    if known is None:
        return [f"The trial has {record.n_source:,} people.", *notes]
    others = f" In the trial only: {listing(known.trial_only)}." * bool(known.trial_only)
    notes.append(f"Shared covariates: {listing(known.shared) or 'none'}.{others}")
    if any(known.n_lost) or known.horizon is not None:
        arms = zip(known.n_lost, known.n_people, (names.control, names.treated), strict=True)
        lost = " and ".join(f"{n:,} of {of:,} under {arm}" for n, of, arm in arms)
        when = "" if known.horizon is None else " (censored before the horizon)"
        weighted = " The others are weighted to stand for them." * any(known.n_lost)
        notes.append(f"Lost to follow-up{when}: {lost}.{weighted}")
    if known.summary_n is not None:
        notes.append(
            "The target is a summary: beyond its figures, it is taken to be like the trial."
        )
    if known.effective_size is None:
        notes.append("No weights make the trial resemble the target: see diagnose().")
    else:
        notes.append(
            f"Weighted to resemble the target, the trial's {record.n_source:,} people have an "
            f"effective sample size of {known.effective_size:,.0f}."
        )
    return notes
