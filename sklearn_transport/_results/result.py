"""The public result."""

import os
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._grid import Grid
from .._typing import Array
from .._warnings import merged_warnings, recorded_warnings
from . import storage
from .curves import Curves
from .finding import SummaryTables
from .intervals import Effects, Options, arm_effects, differences, effects, standard_errors
from .record import Record
from .scales import from_link, null_value
from .sites import QUANTITIES, NewSite, SiteEvidence, predict_new_site, read_replication_se
from .summary import Summary
from .verdicts import tipping_points, verdict_of


class TransportResult:
    """The target's effect at each pair (Γ0, Γ1), for each group.

    ``transport`` makes it. It is read-only, and holds no row of the trial. It prints
    as a short summary.

    Its methods share three keyword options:

    - ``confidence_level``, 0.95 by default.
    - ``scale``: ``"difference"`` (the default), ``"risk_ratio"`` or ``"odds_ratio"``.
      The null of a ratio is 1, and its ``se`` is on the log scale.
    - ``multiplicity``: None (the default), ``"bonferroni"`` or ``"max_t"``, for
      intervals and p-values that hold across all groups at once, at each pair.

    Examples
    --------
    >>> from sklearn_transport import TiltedEIFTransporter, gamma_grid
    >>> from sklearn_transport.datasets import make_voter_study
    >>> study = make_voter_study(20_000, 5_000, effect=0.1, random_state=0)
    >>> model = TiltedEIFTransporter(shared=study.shared, random_state=0)
    >>> model = model.fit(study.X, study.y, study.treatment)
    >>> grid = gamma_grid(1.5, num=11)
    >>> result = model.transport(study.target, gamma0=grid, gamma1=grid)
    >>> result.estimate.shape
    (11, 11)
    >>> result.verdict()["verdict"].tolist()
    ['loses_significance']
    """

    __slots__ = ("_record",)

    def __init__(self, record: Record) -> None:
        self._record = record

    @property
    def estimate(self) -> Any:
        """θ1 - θ0, with those of the axes (group, gamma0, gamma1) that were asked for."""
        return self._as_asked(differences(self._record.curves))

    @property
    def se(self) -> Any:
        """The standard error of ``estimate``. NaN if ``n_bootstrap`` was 0."""
        return self._as_asked(standard_errors(self._record.curves))

    @property
    def method(self) -> str:
        """The estimator: ``"OR"``, ``"EIF"`` or ``"DR"``."""
        return self._record.method

    @property
    def estimand(self) -> str | None:
        """``"risk"`` or ``"restricted_mean"`` for a time to an event, and else None."""
        return None if self._record.background is None else self._record.background.estimand

    @property
    def horizon(self) -> float | None:
        """The time at which ``estimand`` is taken, or None."""
        return None if self._record.background is None else self._record.background.horizon

    @property
    def gamma0(self) -> Array:
        """The control arm's odds ratios, as an array."""
        return _frozen(self._record.grid.axes[0])

    @property
    def gamma1(self) -> Array:
        """The treated arm's odds ratios, as an array."""
        return _frozen(self._record.grid.axes[1])

    @property
    def groups(self) -> list[Any] | None:
        """The groups' labels in the order of the group axis, or None."""
        return None if self._record.groups is None else list(self._record.groups)

    @property
    def region(self) -> Array | None:
        """The calibrated region as a ([group,] gamma0, gamma1) mask, or None."""
        region = self._record.region
        return None if region is None else _frozen(region if self._record.groups else region[0])

    def confidence_interval(
        self,
        *,
        confidence_level: float = 0.95,
        scale: str = "difference",
        multiplicity: str | None = None,
    ) -> tuple[Any, Any]:
        """Return the interval of each effect.

        Parameters
        ----------
        confidence_level, scale, multiplicity
            See :class:`TransportResult`.

        Returns
        -------
        low, high : float or ndarray
            Shaped like ``estimate``.
        """
        chosen = self._usable(Options(confidence_level, scale, multiplicity), "confidence_interval")
        found = self._effects(self._record.curves, chosen)
        return tuple(self._as_asked(from_link(chosen.scale, e)) for e in (found.low, found.high))

    def to_frame(
        self,
        *,
        confidence_level: float = 0.95,
        scale: str = "difference",
        multiplicity: str | None = None,
    ) -> pd.DataFrame:
        """Return a table with a row for each group and requested pair.

        Parameters
        ----------
        confidence_level, scale, multiplicity
            See :class:`TransportResult`.

        Returns
        -------
        DataFrame
            The columns ``group`` (if any), ``gamma0``, ``gamma1``, ``mean0``, ``mean1``,
            ``estimate``, ``se``, ``ci_low``, ``ci_high`` and ``p_value``. The p-value is
            the smallest α at which the interval leaves out the null.
        """
        chosen, (curves, grid) = (
            self._usable(Options(confidence_level, scale, multiplicity)),
            (self._record.curves, self._record.grid),
        )
        found, (control, treated) = self._effects(curves, chosen), curves.places
        at_knots = {
            "gamma0": curves.knots[0][:, None],
            "gamma1": curves.knots[1],
            "mean0": curves.means[:, control, None],
            "mean1": curves.means[:, None, treated],
            "estimate": from_link(chosen.scale, found.estimate),
            "se": found.se,
            "ci_low": from_link(chosen.scale, found.low),
            "ci_high": from_link(chosen.scale, found.high),
            "p_value": found.p_value,
        }
        shape = found.estimate.shape
        return self._table(
            {k: grid.select(np.broadcast_to(v, shape)).ravel() for k, v in at_knots.items()}
        )

    def arm_means(self, confidence_level: float = 0.95) -> pd.DataFrame:
        """Return each arm's mean outcome along its own Γ, with its interval.

        Parameters
        ----------
        confidence_level : float, default=0.95
            The level of each interval.

        Returns
        -------
        DataFrame
            The columns ``group`` (if any), ``arm`` (0 is control, 1 treated), ``gamma``,
            ``mean``, ``se``, ``ci_low`` and ``ci_high``.
        """
        curves, grid = self._record.curves, self._record.grid
        found = arm_effects(curves, Options(confidence_level))
        asked, n_groups = curves.positions(grid.axes), len(curves.means)
        values = {
            "mean": found.estimate,
            "se": found.se,
            "ci_low": found.low,
            "ci_high": found.high,
        }
        return self._table(
            {
                "arm": np.tile(np.repeat([0, 1], grid.shape), n_groups),
                "gamma": np.tile(np.concatenate(grid.axes), n_groups),
                **{name: value[:, 0, asked].ravel() for name, value in values.items()},
            }
        )

    def prediction_interval(
        self, confidence_level: float = 0.95, scale: str = "difference", replication_se: Any = 0
    ) -> pd.DataFrame:
        """Predict each arm's mean and the effect, if the target is like one more of the sites.

        Parameters
        ----------
        confidence_level : float, default=0.95
            The level of each interval.
        scale : {"difference", "risk_ratio", "odds_ratio"}, default="difference"
            The scale of the effect. The arms' rows are always means.
        replication_se : float, or mapping from quantity to float, default=0
            The standard error of a planned trial at the new site, to predict that trial's
            estimate and not the truth. One number is the effect's, on the log scale for a ratio.

        Returns
        -------
        DataFrame
            The columns ``group`` (if any), ``quantity`` (``"mean0"``, ``"mean1"`` or
            ``"effect"``), ``estimate``, ``low``, ``high``, and for the effect
            ``prob_positive``: the chance that it is above 0, or a ratio above 1.
        """
        record = self._record
        if record.sites is None:
            raise ValueError(
                "prediction_interval needs the trial's sites. Fit SiteCalibrationCV with sites=, "
                "and use the result of its transport."
            )
        options = self._usable(Options(confidence_level, scale), "prediction_interval")
        found = [
            predict_new_site(record.sites, record.curves, quantity, options, record.groups, se)
            for quantity, se in read_replication_se(replication_se).items()
        ]
        columns = zip(NewSite._fields, np.transpose(found, (1, 2, 0)), strict=True)
        quantity = np.tile(QUANTITIES, len(record.n_target))
        return self._table({"quantity": quantity, **{name: v.ravel() for name, v in columns}})

    def verdict(
        self,
        region: Any = None,
        *,
        confidence_level: float = 0.95,
        scale: str = "difference",
        multiplicity: str | None = None,
    ) -> pd.DataFrame:
        """Say for each group whether the decision at (1, 1) holds over a region.

        Parameters
        ----------
        region : array of bool, default=None
            A (gamma0, gamma1) mask, or a mapping from group to mask. None is the
            calibrated region if there is one, and else the whole grid. For a result with
            sites, None compares with the effect's prediction interval instead.
        confidence_level, scale, multiplicity
            See :class:`TransportResult`.

        Returns
        -------
        DataFrame
            The columns ``group`` (if any), ``verdict``, and ``ci_low`` and ``ci_high``
            for the union of the region's intervals, which are NaN if it is empty. The
            verdict is ``insensitive``, ``loses_significance``, ``reverses``,
            ``sensitive_positive``, ``sensitive_negative``, ``sensitive_either`` or
            ``undetermined``.
        """
        chosen, grid = (
            self._usable(Options(confidence_level, scale, multiplicity), "verdict"),
            self._record.grid,
        )
        if region is None and self._record.sites is not None:
            return self._verdict_at_a_new_site(self._record.sites, chosen)
        masks = self._masks(region)
        found = self._effects(self._record.curves, chosen)
        baseline = found.sign[:, grid.knots[0] == 1, grid.knots[1] == 1].ravel()
        others = masks & ((grid.axes[0][:, None] != 1) | (grid.axes[1] != 1))
        signs = grid.select(found.sign)
        low = grid.select(found.low).min(axis=(1, 2), where=masks, initial=np.inf)
        high = grid.select(found.high).max(axis=(1, 2), where=masks, initial=-np.inf)
        is_empty = ~masks.any(axis=(1, 2))
        return self._table(
            {
                "verdict": [
                    verdict_of(b, s[o]) for b, s, o in zip(baseline, signs, others, strict=True)
                ],
                "ci_low": np.where(is_empty, np.nan, from_link(chosen.scale, low)),
                "ci_high": np.where(is_empty, np.nan, from_link(chosen.scale, high)),
            }
        )

    def tipping_point(
        self,
        *,
        confidence_level: float = 0.95,
        scale: str = "difference",
        multiplicity: str | None = None,
    ) -> pd.DataFrame:
        """Return the smallest Λ at which the decision changes within [1/Λ, Λ]².

        Parameters
        ----------
        confidence_level, scale, multiplicity
            See :class:`TransportResult`.

        Returns
        -------
        DataFrame
            The columns ``group`` (if any), ``tipping_point``, and the ``gamma0`` and
            ``gamma1`` at which it tips. They are interpolated between grid points, and
            NaN if the decision holds as far as the grid goes.
        """
        chosen = self._usable(Options(confidence_level, scale, multiplicity), "tipping_point")
        with merged_warnings():
            limit, side = tipping_points(self._record.curves, lambda c: self._effects(c, chosen))
        return self._table({"tipping_point": limit, "gamma0": limit**-side, "gamma1": limit**side})

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the result to one file, with no pickle inside.

        Parameters
        ----------
        path : str or path-like
            Used as given. A file that is there is replaced whole or not at all.
        """
        storage.write(self._record, path)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "TransportResult":
        """Read a result that this or an earlier release saved.

        Parameters
        ----------
        path : str or path-like
            The file.

        Returns
        -------
        TransportResult
            The result, with every member working.
        """
        return cls(storage.read(path))

    def __repr__(self) -> str:
        return self._summary().as_text()

    def _repr_html_(self) -> str:
        return self._summary().as_html()

    def _summary(self, judges_grid: bool = True, **options: Any) -> Summary:
        record, chosen = self._record, Options(**options)
        is_short = len(record.n_target) * np.prod(record.grid.shape) <= 12
        tables = SummaryTables(self._at(1.0, 1.0).to_frame(**options), judges_grid=judges_grid)
        if is_short or record.grid.shape == (1, 1):
            tables.asked = self.to_frame(**options)
        if record.curves.has_intervals:
            tables.verdicts = self.verdict(**options)
            with recorded_warnings() as lopsided:
                tipping = self.tipping_point(**options)
            tables.tipping = None if lopsided else tipping
            if record.sites is not None:
                tables.new_site = self.prediction_interval(chosen.confidence_level, chosen.scale)
        return Summary.of(record, tables, chosen)

    def _at(self, gamma0: float, gamma1: float) -> "TransportResult":
        """Return the result at one pair of knots."""
        grid = Grid.read(gamma0, gamma1)
        curves = self._record.curves.on(grid.knots)
        return TransportResult(replace(self._record, curves=curves, grid=grid, region=None))

    def _verdict_at_a_new_site(self, sites: SiteEvidence, options: Options) -> pd.DataFrame:
        curves, null = self._record.curves, null_value(options.scale)
        baseline = self._effects(curves.at(1.0, 1.0), options).sign[:, 0, 0]
        _, low, high, _ = predict_new_site(sites, curves, "effect", options, self._record.groups)
        signs = (low > null).astype(int) - (high < null)
        verdicts = list(map(verdict_of, baseline, signs[:, None]))
        return self._table({"verdict": verdicts, "ci_low": low, "ci_high": high})

    def _usable(self, chosen: Options, needing_intervals: str | None = None) -> Options:
        if needing_intervals and not self._record.curves.has_intervals:
            raise ValueError(
                f"{needing_intervals} needs intervals, but this result was made with "
                "n_bootstrap=0. Transport again with replicates."
            )
        if chosen.scale == "odds_ratio" and not self._record.is_binary:
            raise ValueError(
                "scale='odds_ratio' needs a binary outcome. Use 'difference', or "
                "'risk_ratio' for the ratio of the means."
            )
        return chosen

    def _effects(self, curves: Curves, options: Options) -> Effects:
        return effects(curves, options, self._record.groups)

    def _masks(self, region: Any) -> Array:
        record = self._record
        shape = (len(record.n_target), *record.grid.shape)
        if region is None:
            return np.ones(shape, dtype=bool) if record.region is None else record.region
        if isinstance(region, dict):
            absent = [group for group in record.groups or [None] if group not in region]
            if absent:
                raise ValueError(f"region has no mask for the group {absent[0]!r}.")
            region = [region[group] for group in record.groups or ()]
        mask = np.asarray(region)
        asked = sum((axis.shape for axis in record.grid.asked), ())
        if mask.dtype != bool or mask.shape not in (shape, shape[1:], asked):
            raise ValueError(
                f"region must be a boolean mask of shape {shape[1:]}, for (gamma0, gamma1); "
                f"got {mask.dtype} of shape {mask.shape}."
            )
        return np.broadcast_to(mask.reshape(-1, *shape[1:]), shape)

    def _as_asked(self, at_knots: Array) -> Any:
        record = self._record
        shape = () if record.groups is None else (len(record.groups),)
        shape += record.grid.asked[0].shape + record.grid.asked[1].shape
        values = record.grid.select(at_knots).reshape(shape)
        return _frozen(values) if shape else float(values)

    def _table(self, columns: dict[str, Any]) -> pd.DataFrame:
        table = pd.DataFrame(columns)
        if self._record.groups is not None:
            labels = pd.Series(self._record.groups)
            table.insert(0, "group", labels.array.repeat(len(table) // len(labels)))
        if self.estimand is not None:
            table.attrs.update(estimand=self.estimand, horizon=self.horizon)
            table.columns.name = f"{self.estimand.replace('_', ' ')} to time {self.horizon:g}"
        return table


def record_of(result: TransportResult) -> Record:
    """Return all that a result holds, for the plots and the report."""
    return result._record


def _frozen(values: Array) -> Array:
    values = values.copy()
    values.flags.writeable = False
    return values
