"""The report's sections, in the order in which a reviewer asks."""

from collections.abc import Iterator
from html import escape
from typing import Any

import numpy as np
import pandas as pd

from .._calibration.search import CalibrationSearchCV
from .._plot.balance import BalanceDisplay
from .._plot.calibration_region import CalibrationRegionDisplay
from .._plot.forest import ForestDisplay, forest_rows
from .._plot.sensitivity import SensitivityDisplay
from .._plot.sites import SiteDisplay, site_arguments
from .._results.base import record_of
from .._results.intervals import Options
from .._results.names import Names
from .analysis import SMALLEST_SHOWN, Analysis
from .markup import bullets, figure, paragraph, section, table

_MOST_FOREST_ROWS, _MOST_BALANCE_ROWS, _MOST_TABLE_ROWS = 200, 60, 500
_PER_PICTURE = 55  # rows, so that one fits a printed page
_INTERVAL = {"estimate": "effect", "ci_low": "from", "ci_high": "to"}


def body(analysis: Analysis, title: str | None) -> str:
    summary, n_warnings = analysis.summary, len(analysis.tables["warnings"])
    heading = f"<h1>{escape(title or 'What would this trial do in the target?')}</h1>"
    notes = [note for note in summary.notes if "to_frame()" not in note]
    caution = [
        f"There {'is 1 warning' if n_warnings == 1 else f'are {n_warnings} warnings'} below."
    ]
    parts = [
        f"<header>{heading}{paragraph('. '.join(summary.heading) + '.', kind='lead')}</header>",
        section(
            "The finding",
            paragraph(*summary.finding, kind="finding"),
            table(summary.table),
            paragraph(*notes, kind="note"),
            paragraph(*caution * bool(n_warnings), kind="caution"),
        ),
        _sensitivity(analysis),
        _calibration(analysis),
        _estimates(analysis),
        _populations(analysis),
        _overlap(analysis),
        section(
            "Warnings",
            bullets(analysis.tables["warnings"]["warning"], "cautions")
            if n_warnings
            else paragraph("None came up."),
        ),
        section("What is assumed", bullets(_assumptions(analysis))),
        section("Settings, seed and versions", table(analysis.tables["settings"], kind="settings")),
    ]
    return "".join(parts)


def _largest_group(analysis: Analysis) -> object:
    groups = analysis.result.groups
    return None if groups is None else groups[int(np.argmax(record_of(analysis.result).n_target))]


def _sensitivity(analysis: Analysis) -> str:
    result, names, benchmarks = (
        analysis.result,
        Names.of(record_of(analysis.result)),
        analysis.tables.get("benchmarks"),
    )
    meaning = (
        "the odds of the outcome in the target over those in the trial"
        if names.is_binary
        else (
            "how far the target's outcomes are tilted from the trial's, towards high "
            "values if above 1"
        )
    )
    parts = [
        paragraph(
            f"Γ0 and Γ1 stand for all that the shared covariates leave out. Each is {meaning}, for "
            f"people with the same shared covariates: Γ0 under {names.control}, and Γ1 under "
            f"{names.treated}."
        )
    ]
    if len(np.unique(result.gamma0)) * len(np.unique(result.gamma1)) > 1:
        group = _largest_group(analysis)
        caption = "The effect as the hidden differences vary"
        caption += "." if group is None else f", for the largest group, {group}."
        if min(len(result.gamma0), len(result.gamma1)) > 1:
            caption += (
                " Heavy lines mark where the conclusion changes, and thin ones give the effect."
            )
        parts.append(
            figure(
                lambda ax: SensitivityDisplay.from_result(
                    result, group=group, ax=ax, benchmarks=benchmarks, **analysis.options
                ),
                (3.7, 5.6),
                caption,
            )
        )
    if benchmarks is not None:
        headings = {
            "group": "group",
            "covariate": "left out",
            "gamma0": "Γ0",
            "gamma1": "Γ1",
            "estimate": "difference without it",
        }
        parts += [
            paragraph(
                "For a yardstick: had a shared covariate been hidden, these gammas would have made "
                "up for it."
            ),
            _first_rows(benchmarks, headings),
            paragraph(
                "Equal gammas move both arms and hardly the effect, so compare Γ1 ÷ Γ0 with the "
                "tipping pair's.",
                kind="note",
            ),
        ]
    return section("Sensitivity", *parts)


def _calibration(analysis: Analysis) -> str:
    model, tables, group = analysis.calibration, analysis.tables, _largest_group(analysis)
    if model is None:
        return section(
            "Calibration",
            paragraph(
                "None was run, so the trial has not been asked which gammas are plausible. Read "
                "the tipping point beside the yardsticks."
            ),
        )
    if isinstance(model, CalibrationSearchCV):
        own = group if isinstance(model.region_, dict) else None
        return section(
            "Calibration",
            paragraph(
                f"Each of the trial's {model.n_splits_} parts played the target in turn, and kept "
                f"the pairs at which the rest of the trial agreed with it. The region is their "
                f"{model.combine_}."
            ),
            figure(
                lambda ax: CalibrationRegionDisplay.from_estimator(model, group=own, ax=ax),
                (4.4, 5.8),
                "The pairs that each part keeps.",
            ),
        )
    sites, level = tables["sites"], Options(**analysis.options).confidence_level
    n_hidden, n_rows = len(model.sites_) - len(sites), min(len(sites), 40)
    parts = [
        paragraph(
            f"Each of the {len(model.sites_)} sites was left out in turn, and the rest of the "
            f"trial transported to it. τ is how far sites lie from that prediction, beyond their "
            f"own noise"
            + (", in log-odds for an arm." if analysis.fitted.source.is_binary else "."),
            *[f"Sites of under {SMALLEST_SHOWN} people ({n_hidden}) count, but are not shown."]
            * bool(n_hidden),
        )
    ]

    def draw(ax: object) -> None:
        if "prediction" not in tables:
            SiteDisplay(sites, confidence_level=level).plot(ax)
        else:
            SiteDisplay(**site_arguments(analysis.result, group, level) | {"sites": sites}).plot(ax)

    heights = 1.9 + 0.11 * n_rows, 2.2 + 0.14 * n_rows
    parts.append(figure(draw, heights, "Each site's own effect, and the one transported to it."))
    spread = _with_quantities(tables["heterogeneity"])
    if "prediction" in tables and group is None:
        headings = {"quantity": "at a new site", "estimate": "median", "low": "from", "high": "to"}
        parts.append(table(_with_quantities(tables["prediction"]), headings))
    parts.append(table(spread, {"quantity": "spread of", "tau": "τ", "low": "from", "high": "to"}))
    return section("Calibration", *parts)


def _with_quantities(frame: pd.DataFrame) -> pd.DataFrame:
    return frame.assign(
        quantity=frame["quantity"].replace({"mean0": "control mean", "mean1": "treated mean"})
    )


def _estimates(analysis: Analysis) -> str:
    result, tables = analysis.result, analysis.tables
    if result.groups is None:
        shown = tables["estimates"]
        for name in ("gamma0", "gamma1") if len(shown) > 12 else ():
            axis = np.unique(shown[name])
            shown = shown[shown[name].isin([axis[len(axis) // 4], 1, axis[-1 - len(axis) // 4]])]
        headings = {
            "gamma0": "Γ0",
            "gamma1": "Γ1",
            "mean0": "control",
            "mean1": "treated",
            **_INTERVAL,
            "p_value": "p",
        }
        return section(
            "Estimates",
            paragraph("The target's means and effect at some pairs."),
            table(shown, headings),
        )
    shown = tables["at_one"].assign(people=record_of(result).n_target)
    if "prediction" in tables:
        shown[["new_low", "new_high"]] = tables["verdict"][["ci_low", "ci_high"]]
    for name in ("verdict", "tipping_point"):
        if name in tables:
            shown[name] = tables[name][name].replace("_", " ", regex=True)
    headings = {
        "group": "group",
        "people": "people",
        **_INTERVAL,
        "new_low": "new site: from",
        "new_high": "new site: to",
        "tipping_point": "tips at",
        "verdict": "verdict",
    }
    parts = [
        paragraph("Each group's effect at (1, 1). A tipping point of n/a lies beyond the grid.")
    ]
    if record_of(result).curves.has_intervals and len(shown) <= _MOST_FOREST_ROWS:
        parts += _forests(analysis)
    return section("Estimates", *parts, _first_rows(shown, headings))


def _forests(analysis: Analysis) -> Iterator[str]:
    result = analysis.result if "verdict" in analysis.tables else analysis.result._at_one()
    rows = forest_rows(result, analysis.options).assign(result=analysis.result.method)
    rows, scale = rows.sort_values("estimate", ascending=False), Options(**analysis.options).scale
    label, ends = (
        Names.of(record_of(analysis.result)).effect(scale),
        rows[["ci_low", "ci_high", "region_low", "region_high"]],
    )
    n_pictures = -(-len(rows) // _PER_PICTURE)
    for number, some in enumerate(np.array_split(np.arange(len(rows)), n_pictures)):

        def draw(ax: Any, part: pd.DataFrame = rows.iloc[some]) -> None:
            ax.update_datalim(
                [(ends.min(axis=None), 0), (ends.max(axis=None), 0)]
            )  # one scale for all
            ForestDisplay(part, scale=scale, label=label).plot(ax)

        height = 1.8 + 0.12 * len(some)
        yield figure(
            draw,
            (height + 0.3, height),
            f"The groups by their effect, {number + 1} of {n_pictures}.",
        )


def _first_rows(frame: pd.DataFrame, headings: dict[str, str]) -> str:
    n_more = len(frame) - _MOST_TABLE_ROWS
    more = [f"{n_more:,} more rows are in the report's tables."] * (n_more > 0)
    return table(frame.head(_MOST_TABLE_ROWS), headings) + paragraph(*more, kind="note")


def _populations(analysis: Analysis) -> str:
    populations = analysis.tables["populations"]
    if not len(populations):
        return section("The two populations", paragraph("They share no covariate."))
    headings = {
        "covariate": "shared covariate",
        "source_mean": "trial",
        "target_mean": "target",
        "weighted_source_mean": "trial, weighted",
        "smd_before": "standardised difference",
    }
    return section("The two populations", _first_rows(populations, headings))


def _overlap(analysis: Analysis) -> str:
    populations, n_source = analysis.tables["populations"], record_of(analysis.result).n_source
    if not len(populations) or populations["smd_before"].isna().all():
        return ""
    size = populations["effective_sample_size"].iloc[0]
    words = (
        "No weights make the trial resemble the target, so the result is an extrapolation."
        if np.isnan(size)
        else f"Weighted to resemble the target, the trial's {n_source:,} people carry as much "
        f"information as {size:,.0f} ({size / n_source:.0%})."
    )
    shown = populations.loc[
        populations["smd_before"].abs().nlargest(_MOST_BALANCE_ROWS).index.sort_values()
    ]
    height = 1.5 + min(0.2, 7 / len(shown)) * len(shown)
    picture = figure(
        lambda ax: BalanceDisplay(shown).plot(ax),
        (height + 0.3, height),
        "How far the target lies from the trial, before and after weighting.",
    )
    return section("Overlap", paragraph(words), picture)


def _assumptions(analysis: Analysis) -> Iterator[str]:
    fitted, record = analysis.fitted, record_of(analysis.result)
    source, dropout = fitted.source, fitted.models.dropout
    chances = (
        "the same for everyone"
        if source.chance is None
        else "as given"
        if source.stratum is None
        else "the same within each block or site"
    )
    chances = "as modelled" if fitted.models.propensity else chances
    yield f"Treatment was randomised, with chances that are {chances}."
    yield f"{'People' if source.members is None else 'Clusters'} are independent of one another."
    yield (
        "The shared covariates mean the same in both populations, and every kind "
        "of person in the target could be in the trial."
    )
    yield (
        "One Γ holds for everybody in an arm. The data can't test that."
        if not callable(fitted.recipe.tilt)
        else "The hidden differences have the form of the given tilt."
    )
    yield {
        "OR": "The outcome models are near enough to the truth.",
        "EIF": (
            "The outcome model in the shared covariates is near enough to the truth; "
            "at (1, 1), right weights would do instead."
        ),
        "DR": "Either the outcome model or the balancing weights are near enough to the truth.",
    }[record.method]
    if dropout is not None:
        given = "the arm and the covariates" if dropout.uses_x else "the arm alone"
        yield f"Given {given}, being lost to follow-up says nothing about the outcome."
    if record.background is not None and record.background.summary_n is not None:
        yield (
            "Beyond the summary's figures, the target's covariates are distributed as "
            "the trial's. The figures' rounding is not in the intervals."
        )
    if record.sites is not None:
        yield (
            "The target is like a new draw from the trial's sites, whose errors are roughly normal."
        )
    elif record.region is not None:
        yield (
            "The target differs from the trial no more than the trial's parts differ "
            "from each other."
        )
