"""Running everything that a report shows."""

import platform
from dataclasses import dataclass
from importlib import metadata
from typing import Any, Self

import numpy as np
import pandas as pd

from .._calibration.search import CalibrationSearchCV
from .._calibration.sites import SiteCalibrationCV
from .._checks.tilt import reach
from .._fitted.background import own_curves
from .._fitted.trial import FittedTrial
from .._grid import gamma_grid
from .._pipeline.steps import Steps, first_that_transports, through_steps, transport
from .._results.base import record_of
from .._results.intervals import Options
from .._results.result import TransportResult
from .._results.summary import Summary
from .._samples.summary import TargetSummary
from .._transporters.base import fitted_trial_of
from .._warnings import merged_warnings, one_of_each

SMALLEST_SHOWN = 5  # people; the mean of fewer comes close to one person's row
_MOST_BENCHMARKS = 8
_PACKAGES = ("sklearn-transport", "scikit-learn", "numpy", "scipy", "pandas")


@dataclass(frozen=True, eq=False)
class Analysis:
    fitted: FittedTrial
    calibration: Any  # None for a plain transporter
    result: TransportResult
    options: dict[str, Any]
    summary: Summary
    tables: dict[str, pd.DataFrame]

    @classmethod
    def run(cls, model: Any, target: Any, benchmarks: Any, arguments: dict[str, Any]) -> Self:
        steps, last = Steps.of(model, "model"), first_that_transports(model)
        fitted, given = fitted_trial_of(steps.transporter), dict(arguments)
        options = {name: given.pop(name) for name in Options.names() & arguments.keys()}
        Options(**options)
        calibration = None if last is steps.transporter else last
        has_grid = isinstance(last, CalibrationSearchCV) or bool(
            {"gamma0", "gamma1"} & given.keys()
        )
        if not has_grid:
            grid = _default_grid(fitted, calibration)
            given |= {
                f"gamma{arm}": np.union1d(grid, fitted.recipe.own_knots[arm]) for arm in (0, 1)
            }
        per_row = {k: v for k, v in given.items() if not k.startswith("gamma")}
        with merged_warnings() as caught:
            result = transport(model, target, **given)
            # Our own grid is made to hold the tipping point, so a verdict on it would say nothing.
            has_verdict = has_grid or calibration is not None
            summary, tables = (
                result._summary(has_verdict, **options),
                _result_tables(result, has_verdict, options),
            )
            rows, per_row = through_steps(steps, target, per_row)
            weights = {name: per_row.get(name) for name in ("sample_weight", "counts")}
            tables["populations"] = _without_individuals(
                steps.transporter.diagnose(rows, **weights), result
            )
            is_cheap = (
                fitted.models.all_default and 0 < len(fitted.source.shared) <= _MOST_BENCHMARKS
            )
            if isinstance(benchmarks, pd.DataFrame):
                tables["benchmarks"] = benchmarks
            elif benchmarks or (benchmarks is None and is_cheap and result.groups is None):
                tables["benchmarks"] = steps.transporter.benchmark(rows, **per_row)
        if isinstance(calibration, SiteCalibrationCV):
            tables["sites"] = calibration.sites_.query(f"n >= {SMALLEST_SHOWN}")
            tables["heterogeneity"] = calibration.heterogeneity_.copy()
        noted = one_of_each([*fitted.warnings, *caught])
        tables["warnings"] = pd.DataFrame({"warning": [each.text for each in noted]}, dtype=str)
        tables["settings"] = _settings(steps, fitted, calibration, target, given | options)
        return cls(
            fitted, calibration, result, options, summary, {"summary": summary.table, **tables}
        )


def _default_grid(fitted: FittedTrial, calibration: Any) -> Any:
    """Return an axis that should hold the tipping point, and a new site's plausible pairs."""
    source, own = fitted.source, own_curves([fitted.weighted_source()], fitted.labels())
    covariance = np.cov(source.y, source.tilted, aweights=source.observed, ddof=0)
    slope = covariance[0, 1]  # roughly how far a mean moves with log Γ
    unit = 1 if fitted.coding.outcomes and source.delta is None else 0.5 / np.sqrt(covariance[1, 1])
    spread = np.sqrt(np.trace(own.covariance_matrix()[0]))
    wanted = (abs(np.diff(own.means).item()) + 2 * spread) / slope if slope > 0 else unit
    if isinstance(calibration, SiteCalibrationCV):
        wanted = max(
            wanted,
            3 * calibration.heterogeneity_["tau"][:2].max() / (1 if source.is_binary else slope),
        )
    limit = float(np.clip(wanted, unit * np.log(1.05), unit * np.log(5)))
    if not source.is_binary or source.delta is not None:
        limit = min(abs(reach(source, arm, side * limit, 1)) for arm in (0, 1) for side in (1, -1))
    is_free = fitted.models.closed_form or fitted.models.is_smooth
    excess = np.expm1(limit)
    step = 10 ** (np.floor(np.log10(excess)) - 1)
    return gamma_grid(1 + np.floor(excess / step) * step, 41 if is_free else 9)


def _result_tables(
    result: TransportResult, has_verdict: bool, options: dict[str, Any]
) -> dict[str, pd.DataFrame]:
    record, tables = record_of(result), {"estimates": result.to_frame(**options)}
    tables["at_one"] = result._at_one().to_frame(**options)
    if record.curves.has_intervals:
        if has_verdict:
            tables["verdict"] = result.verdict(**options)
        if all(axis.min() < 1 < axis.max() for axis in record.grid.knots):
            tables["tipping_point"] = result.tipping_point(**options)
        if record.sites is not None:
            chosen = Options(**options)
            tables["prediction"] = result.prediction_interval(chosen.confidence_level, chosen.scale)
    return tables


def _without_individuals(populations: pd.DataFrame, result: TransportResult) -> pd.DataFrame:
    if not 0 < record_of(result).n_target.sum() < SMALLEST_SHOWN:
        return populations
    return populations.assign(**dict.fromkeys(populations.columns[2:6], np.nan))


def _settings(
    steps: Steps, fitted: FittedTrial, calibration: Any, target: Any, arguments: dict[str, Any]
) -> pd.DataFrame:
    coding, source = fitted.coding, fitted.source
    unsaid = {
        "estimator",
        "n_jobs",
        "verbose",
        *(
            name
            for name in ("gamma0", "gamma1")
            if name in arguments or isinstance(calibration, CalibrationSearchCV)
        ),
    }
    unsaid |= {"estimand"} if fitted.recipe.horizon is None else set()
    stated = {
        name: getattr(fitted.recipe, name, value)
        for name, value in steps.transporter.get_params(deep=False).items()
    } | {
        "random_state": fitted.seed,
        "shared": source.v.names,
    }
    rows = [(f"step {name}", repr(step)) for name, step in steps.before]
    rows += [("estimator", type(steps.transporter).__name__)]
    rows += [
        (name, _described(value))
        for name, value in stated.items()
        if value is not None and name not in unsaid
    ]
    rows += [
        (
            "trial-only covariates",
            repr([name for name in source.x.names if name not in source.v.names]),
        )
    ]
    design = {
        "strata": source.stratum,
        "propensity": source.chance if source.stratum is None else None,
        "clusters": source.members,
    }
    used = [*coding.weighted_by, *(name for name, values in design.items() if values is not None)]
    rows += [("design", ", ".join(used))] * bool(used)
    if calibration is not None:
        own = calibration.get_params(deep=False)
        if isinstance(calibration, CalibrationSearchCV):
            own |= {
                "random_state": calibration._seed,
                "param_grid": None,
                "parts": calibration.parts_,
                "n_target": calibration._n_target,
            }
            arguments = (
                dict(zip(("gamma0", "gamma1"), calibration._grid.axes, strict=True)) | arguments
            )
        rows += [("calibration", type(calibration).__name__)]
        rows += [
            (f"calibration: {k}", _described(v))
            for k, v in own.items()
            if k not in unsaid and v is not None
        ]
    rows += [("target", repr(target))] * isinstance(target, TargetSummary)
    for name, value in arguments.items():
        is_per_row = name in ("groups", "sample_weight", "counts", "clusters") and not isinstance(
            value, str | None
        )
        rows.append(
            (
                name,
                "given for each row"
                if is_per_row
                else _axis(value)
                if name.startswith("gamma")
                else repr(value),
            )
        )
    rows += [("Python", platform.python_version()), *((name, _version(name)) for name in _PACKAGES)]
    return pd.DataFrame(rows, columns=["setting", "value"])


def _described(value: Any) -> str:
    if isinstance(value, list) and value and isinstance(value[0], tuple) and np.ndim(value[0][0]):
        return f"{len(value)} listed splits"
    text = getattr(value, "__name__", None) or " ".join(repr(value).split())
    return text if len(text) <= 600 else f"{text[:600]}..."


def _axis(gammas: Any) -> str:
    values = np.atleast_1d(np.asarray(1 if gammas is None else gammas, dtype=float))
    if (
        len(values) % 2
        and len(values) > 1
        and values.max() > 1
        and np.allclose(values, gamma_grid(values.max(), len(values)))
    ):
        return f"gamma_grid({values.max():.12g}, {len(values)})"
    return ", ".join(f"{value:.6g}" for value in values)


def _version(package: str) -> str:
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return "not installed as a package"
