"""The finding, in sentences that a paper could use."""

from collections import Counter
from dataclasses import dataclass

import numpy as np
import pandas as pd

from .intervals import Options
from .names import Names
from .numbers import decimals_for, decimals_for_gammas, number
from .record import Record
from .scales import null_value
from .verdicts import VERDICTS


@dataclass(eq=False)
class SummaryTables:
    """What a result's methods give, as far as it has them."""

    at_one: pd.DataFrame
    asked: pd.DataFrame | None = None  # if it is short
    verdicts: pd.DataFrame | None = None
    tipping: pd.DataFrame | None = None
    new_site: pd.DataFrame | None = None
    judges_grid: bool = True  # False if nobody chose the grid, so that a verdict on it says nothing


def finding(record: Record, tables: SummaryTables, options: Options) -> list[str]:
    if tables.verdicts is None:
        estimates = tables.at_one["estimate"]
        found = (
            number(estimates.iloc[0])
            if record.groups is None
            else _span(estimates.min(), estimates.max())
        )
        return [
            f"If the shared covariates explain every difference, the effect is {found}. There is "
            f"no interval."
        ]
    tell = _one_finding if record.groups is None else _group_findings
    return tell(record, tables, tables.verdicts, options) + _caveats(record)


def _scope(record: Record) -> str:
    if record.sites is not None:
        return "At a new site"
    return "Over the requested pairs" if record.region is None else "Over the calibrated region"


def _was_probed(record: Record, tables: SummaryTables) -> bool:
    is_calibrated = record.region is not None or record.sites is not None
    return is_calibrated or (
        tables.judges_grid and any((axis != 1).any() for axis in record.grid.axes)
    )


def _span(low: float, high: float, middle: float | None = None) -> str:
    decimals = decimals_for([low, high])
    ends = f"{number(low, decimals)} to {number(high, decimals)}"
    return ends if middle is None else f"{number(middle, decimals)} ({ends})"


def _one_finding(
    record: Record, tables: SummaryTables, verdicts: pd.DataFrame, options: Options
) -> list[str]:
    row, (verdict, low, high), names = tables.at_one.iloc[0], verdicts.iloc[0], Names.of(record)
    null, effect = null_value(options.scale), _span(row["ci_low"], row["ci_high"], row["estimate"])
    change, decision = "has no clear effect on", "not significant"
    is_significant = row["ci_low"] > null or row["ci_high"] < null
    if is_significant:
        change, sign = ("raises", "positive") if row["ci_low"] > null else ("lowers", "negative")
        decision = f"significantly {sign}" if null == 0 else "significantly different from 1"
    sentences = [
        f"If the shared covariates explain every difference, {names.treated} {change} the "
        f"{names.quantity} in the target, against {names.control}: the "
        f"{options.scale.replace('_', ' ')} is {effect}, {decision}."
    ]
    if tables.tipping is not None:
        sentences.append(_tipping(record, is_significant, *tables.tipping.iloc[0]))
    if tables.new_site is not None:
        chance = tables.new_site["prob_positive"].iloc[2]
        odds = "over 99%" if chance > 0.99 else "under 1%" if chance < 0.01 else f"{chance:.0%}"
        sentences.append(
            f"At a new site, the {options.percent} prediction interval is {_span(low, high)}, and "
            f"the chance that the effect is positive (a higher "
            f"{names.measure.removesuffix(' free')}) is {odds}."
        )
        sentences.append(f"So {VERDICTS[verdict]} (verdict: {verdict}).")
    elif _was_probed(record, tables):
        sentences.append(f"{_scope(record)}, {VERDICTS[verdict]} (verdict: {verdict}).")
        if verdict != "undetermined":
            sentences.append(f"The intervals there span {_span(low, high)}.")
    return sentences


def _tipping(
    record: Record, is_significant: bool, limit: float, gamma0: float, gamma1: float
) -> str:
    gammas = "hidden odds ratios" if record.is_binary else "gammas"
    if np.isnan(limit):
        reach = min(min(axis.max(), 1 / axis.min()) for axis in record.grid.knots)
        return f"No tipping point: that holds for {gammas} up to {reach:.3g} either way."
    digits, change = decimals_for_gammas([limit]), "loses its significance"
    if not is_significant:
        change = f"becomes significantly {'positive' if gamma1 > gamma0 else 'negative'}"
    return (
        f"The tipping point is {limit:.{digits}f}: the effect {change} at {gammas} "
        f"of {gamma0:.{digits}f} under control and {gamma1:.{digits}f} under treatment."
    )


def _group_findings(
    record: Record, tables: SummaryTables, verdicts: pd.DataFrame, options: Options
) -> list[str]:
    at_one, null = tables.at_one, null_value(options.scale)
    n_positive, n_negative = (at_one["ci_low"] > null).sum(), (at_one["ci_high"] < null).sum()
    sentences = [
        "If the shared covariates explain every difference, the effect is significantly "
        f"positive in {n_positive} of {len(at_one)} groups and negative in {n_negative}, with "
        f"{'no' if options.multiplicity is None else 'a'} correction for multiplicity."
    ]
    if tables.tipping is not None and len(limits := tables.tipping["tipping_point"].dropna()):
        sentences.append(
            f"{len(limits)} have a tipping point on the grid, from {limits.min():.3f} to "
            f"{limits.max():.3f}."
        )
    if _was_probed(record, tables):
        sentences += [
            f"{_scope(record)}, {VERDICTS[verdict]} in {count} (verdict: {verdict})."
            for verdict, count in Counter(verdicts["verdict"]).most_common()
        ]
    if tables.new_site is not None:
        effect = tables.new_site[tables.new_site["quantity"] == "effect"]
        sentences.append(
            f"The groups' prediction intervals span "
            f"{_span(effect['low'].min(), effect['high'].max())}, and their chances of a positive "
            f"effect {effect['prob_positive'].min():.0%} to {effect['prob_positive'].max():.0%}; "
            f"prediction_interval() has each."
        )
    return sentences


def _caveats(record: Record) -> list[str]:
    if record.sites is not None:
        who = "the target" if record.groups is None else "each group"
        return [
            f"This assumes that {who} is like a new draw from the trial's "
            f"{len(record.sites.labels):,} sites. It says little of a place unlike them all."
        ]
    if record.region is None:
        return []
    gamma0, gamma1 = record.grid.axes
    edge = np.isin(gamma0, [gamma0.min(), gamma0.max()])[:, None]
    edge = edge | np.isin(gamma1, [gamma1.min(), gamma1.max()])
    if not (record.region & edge).any():
        return []
    extent = "is the whole grid" if record.region.all() else "reaches the grid's edge"
    sentences = [f"The region {extent}, so the grid sets the answer. Try a wider gamma_grid."]
    if (record.n_parts or 0) >= 3:
        sentences.append(
            f"With {record.n_parts} parts, SiteCalibrationCV gives an interval that needs no grid."
        )
    return sentences
