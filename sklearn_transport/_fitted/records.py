"""Transporting fitted outcomes: the curves, their checks, and a record of each contrast."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from .._checks.misfit import check_fit
from .._checks.overlap import check_certainty, check_sign
from .._checks.replicates import check_centring
from .._grid import Grid
from .._results.curves import PAIR, Curves
from .._results.intervals import standard_errors
from .._results.record import Record
from .._samples.design import is_like_an_id
from .._samples.source import Source
from .._samples.target import Target
from .._typing import Array
from .._warnings import about
from .._weights.balancing import NoOverlap, balance
from .background import background, corrected_if_small
from .trial import FittedTrial, curves_of


def record_for(fit: FittedTrial, target: Target, grid: Grid) -> Record:
    return records_for([fit], target, [grid])[0][0]


def records_for(
    fits: Sequence[FittedTrial], target: Target, grids: Sequence[Grid]
) -> list[list[Record]]:
    """Return a record for each outcome, and each arm that is compared with the control."""
    curves = curves_of(fits, target, [grid.knots for grid in grids])
    w, records = _balancing_weights(fits[0].source, target), []
    for number, (fit, grid) in enumerate(zip(fits, grids, strict=True)):
        own = curves.where(lambda label, number=number: label.outcome == number)  # type: ignore[misc]
        with about(fit.recipe.subject):
            check_certainty(own.at(1.0, 1.0).means, fit.source, target)
            check_sign(own.at(1.0, 1.0).means, fit.source, target)
            treated = range(1, len(fit.source.arms))
            records.append([_record(fit, target, grid, own, (0, arm), w) for arm in treated])
    return records


def _record(
    fit: FittedTrial,
    target: Target,
    grid: Grid,
    curves: Curves,
    arms: tuple[int, int],
    w: Array | None,
) -> Record:
    source, rows = fit.source, fit.weighted_source()
    curves = replace(curves.where(lambda label: label.arm in arms), labels=PAIR)
    curves = corrected_if_small(curves, source, arms)
    if fit.models.default_shapes_m:
        _check_fit(fit, arms, target, curves, w)
    if curves.is_bootstrap and curves.draws is not None and curves.small is None:
        check_centring(curves.means, curves.draws, len(grid.knots[0]))
    summary_n = None if target.summary is None else target.summary.n
    return Record(
        curves,
        grid,
        target.labels,
        fit.recipe.method,
        (source.arms[arms[0]], source.arms[arms[1]]),
        source.is_binary,
        int(source.people.sum()),
        target.sizes,
        background=background(rows, arms, fit.coding, w, summary_n),
    )


def _balancing_weights(source: Source, target: Target) -> Array | None:
    """Return entropy balancing's w for the whole target: a yardstick for any estimator."""
    ours, mass = source.distinct_v
    if target.summary is not None:
        return target.mass / mass
    if not any(is_like_an_id(column, ours.people.sum()) for column in ours.columns):
        theirs = target.v.pool
        with suppress(NoOverlap):
            return balance(ours, mass[None] / mass.sum(), theirs.rows, theirs.sum(target.mass))(
                ours
            )[0]
    return None


def _check_fit(
    fit: FittedTrial, arms: Sequence[int], target: Target, curves: Curves, w: Array | None
) -> None:
    def weights(group: int) -> Array | None:
        cells = target.group_cells[group]
        if target.summary is not None:
            return w
        with suppress(NoOverlap):
            return fit.density_ratio(target.v.take(cells), target.mass[cells])
        return None

    source, se = fit.source, standard_errors(curves.at(1.0, 1.0))[:, 0, 0]
    variance = np.cov(source.y, aweights=source.observed, ddof=0)
    se = np.where(se > 0, se, np.sqrt(variance * (1 / source.arm_units[list(arms)]).sum()))
    corrected_by = None if fit.recipe.method == "OR" else weights
    check_fit(fit.weighted_source(), arms, target, curves.knots, se, corrected_by)
