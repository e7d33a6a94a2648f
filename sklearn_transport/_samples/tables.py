"""Opening any kind of table, and finding columns in it."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd
from scipy import sparse

from .._parameters import listing
from .._typing import Array
from .columns import match_column, read_column
from .covariates import Covariates, Form
from .spelling import suggestion

MAX_SPARSE_ENTRIES = 2 * 10**9


class Table:
    """One view of a dataframe, an array, nested lists or a sparse matrix."""

    def __init__(self, data: Any, name: str) -> None:
        self.name = name
        self.form: Form = "frame"
        self.labels: list[Any] | None = None
        self.index = None
        if isinstance(data, Mapping) and not sparse.issparse(data):
            data = _frame_of_columns(data, name)
        elif isinstance(data, pd.Series) and isinstance(data.name, str):
            data = data.to_frame()
        if isinstance(data, pd.DataFrame):
            self.labels, self.index = list(data.columns), data.index
        elif sparse.issparse(data):
            data, self.form = _by_column(data, name), "sparse"
        else:
            data = nw.from_native(data, pass_through=True)
            if isinstance(data, nw.LazyFrame):
                raise TypeError(f"{name} is a lazy frame. Collect or compute it first.")
            if isinstance(data, nw.DataFrame):
                self.labels = list(data.columns)
            else:
                data, self.form = _matrix(data, name), "array"
        self._data = data
        self.n_rows, self.n_columns = data.shape
        if not self.n_rows:
            raise ValueError(f"{name} is empty: it has 0 rows. Give it at least one.")

    @property
    def has_names(self) -> bool:
        return any(isinstance(label, str) for label in self.labels or ())

    def position(self, label: Any, argument: str) -> int:
        """Return where the one column called ``label`` is."""
        labels = self.labels or []
        if labels.count(label) > 1:
            raise ValueError(
                f"{self.name} has {labels.count(label)} columns called {label!r}. "
                "Rename or drop all but one."
            )
        if label not in labels:
            found = f"has {listing(labels)}" if labels else "has no column names"
            raise ValueError(
                f"{argument} names the column {label!r}, which {self.name} lacks."
                f"{suggestion(label, labels)} {self.name} {found}."
            )
        return labels.index(label)

    def column(self, position: int, rows: Array | None = None) -> pd.Series:
        if isinstance(self._data, pd.DataFrame):
            series = self._data.iloc[:, position]
        elif isinstance(self._data, nw.DataFrame):
            series = as_pandas(self._data[:, position])
        elif self.form == "sparse":
            values = self._data[:, [position]].toarray().ravel()
            is_indicator = ((values == 0) | (values == 1)).all()
            series = pd.Series(values.astype(np.int8) if is_indicator else values)
        else:
            series = pd.Series(np.ascontiguousarray(self._data[:, position]))
        return series if rows is None else series.iloc[rows]


def as_pandas(series: Any) -> pd.Series:
    """Convert a narwhals series without needing pyarrow."""
    if series.dtype == nw.Enum:
        levels = pd.CategoricalDtype(series.dtype.categories, ordered=True)
        return pd.Series(series.to_list(), dtype=levels)
    if series.dtype == nw.Categorical:
        return pd.Series(series.to_list(), dtype="category")
    return pd.Series(series.to_numpy())


def _frame_of_columns(columns: Mapping[Any, Any], name: str) -> pd.DataFrame:
    # Series go by position here too, so their indexes must not align them.
    series = {key: pd.Series(v).reset_index(drop=True) for key, v in columns.items()}
    lengths = {key: len(values) for key, values in series.items()}
    if len(set(lengths.values())) > 1:
        raise ValueError(f"The columns of {name} differ in length: {lengths}.")
    return pd.DataFrame(series)


def _by_column(matrix: Any, name: str) -> Any:
    if matrix.ndim != 2 or matrix.shape[0] * matrix.shape[1] > MAX_SPARSE_ENTRIES:
        raise ValueError(
            f"{name} is a sparse matrix of shape {matrix.shape}, but must have two axes "
            f"and at most {MAX_SPARSE_ENTRIES:,} cells. Pass the columns before "
            "encoding, and put the encoder inside the learner."
        )
    return sparse.csc_array(matrix)


def _matrix(data: Any, name: str) -> Array:
    if np.ma.isMaskedArray(data):
        data = data.tolist()  # which has None for what is masked
    # Lists go through object, or one text column would turn every number into text.
    matrix = np.asarray(data, dtype=object if isinstance(data, list | tuple) else None)
    if matrix.shape == (0,):
        return matrix.reshape(0, 0)
    if matrix.ndim != 2:
        raise ValueError(
            f"{name} must be a table with rows of equal length; got a "
            f"{type(data).__name__} of shape {matrix.shape}. Reshape your data with "
            "array.reshape(-1, 1) if it is a single column."
        )
    return matrix


def take_rows(data: Any, rows: Array) -> Any:
    """Return some rows of a user's table or vector, as the same kind of object."""
    if sparse.issparse(data):
        return data.tocsr()[rows]
    if isinstance(data, Mapping):
        return {name: take_rows(values, rows) for name, values in data.items()}
    if isinstance(data, pd.DataFrame | pd.Series | pd.Index):
        return data.take(rows)
    if isinstance(data, list | tuple):
        return [data[row] for row in rows]
    wrapped = nw.from_native(data, pass_through=True, allow_series=True)
    if isinstance(wrapped, nw.DataFrame | nw.Series):
        return wrapped[rows].to_native()
    return np.asarray(data)[rows]


def select_columns(table: Table, selector: Any, data: Any, argument: str) -> list[int]:
    """Return the sorted positions that a ``ColumnTransformer`` selector means."""
    if callable(selector):
        selector = selector(data)
    if isinstance(selector, slice):
        start, stop = selector.start, selector.stop
        if isinstance(start, str):
            start = table.position(start, argument)
        if isinstance(stop, str):
            stop = table.position(stop, argument) + 1
        return sorted(range(table.n_columns)[start : stop : selector.step])
    keys = list(selector) if pd.api.types.is_list_like(selector) else [selector]
    if keys and all(isinstance(key, bool | np.bool_) for key in keys):
        if len(keys) != table.n_columns:
            raise ValueError(
                f"{argument} is a mask of length {len(keys)}, but {table.name} has "
                f"{table.n_columns} columns."
            )
        return np.flatnonzero(keys).tolist()
    return sorted({_position_of(key, table, argument) for key in keys})


def is_positional(selector: Any) -> bool:
    """Tell whether a selector depends on where the columns are, not on what they are."""
    if selector is None or callable(selector):
        return False
    keys = selector if pd.api.types.is_list_like(selector) else [selector]
    return not all(isinstance(key, str) for key in keys)


def _position_of(key: Any, table: Table, argument: str) -> int:
    if isinstance(key, str):
        return table.position(key, argument)
    if not isinstance(key, int | np.integer):
        raise TypeError(
            f"{argument} must give column names or positions, a slice, a mask or a "
            f"callable; got {key!r}."
        )
    if not -table.n_columns <= key < table.n_columns:
        raise ValueError(
            f"{argument} has the position {key}, but {table.name} has {table.n_columns} columns."
        )
    return int(key) % table.n_columns


@dataclass(frozen=True)
class Layout:
    """Where the covariates sit in the source's table."""

    labels: tuple[Any, ...] | None
    n_columns: int
    covariates: tuple[int, ...]
    shared: tuple[int, ...]

    @classmethod
    def of(
        cls, table: Table, data: Any, shared: Any = None, reserved: Sequence[str] = ()
    ) -> "Layout":
        """Find the covariates, which are all columns but the ``reserved`` ones."""
        labels = table.labels or range(table.n_columns)
        for label, count in Counter(labels).items():
            if count > 1:
                table.position(label, "X")
        covariates = [i for i, label in enumerate(labels) if label not in reserved]
        chosen = covariates
        if shared is not None:
            chosen = select_columns(table, shared, data, "shared")
            named = [labels[i] for i in chosen if i not in covariates]
            if named and not (callable(shared) or isinstance(shared, slice)):
                raise ValueError(
                    f"shared includes {listing(named)}, which is the treatment or the "
                    "propensity and so no covariate. Take it out of shared."
                )
        return cls(
            None if table.labels is None else tuple(table.labels),
            table.n_columns,
            tuple(covariates),
            tuple(i for i in chosen if i in covariates),
        )

    @property
    def shared_among_covariates(self) -> tuple[int, ...]:
        return tuple(self.covariates.index(i) for i in self.shared)

    def locate(self, table: Table, wanted: tuple[int, ...], owner: str) -> list[int]:
        """Return where the source's columns ``wanted`` are in another table."""
        if not wanted:
            return []
        if self.labels is not None and table.labels is not None:
            names = [self.labels[i] for i in wanted]
            both_named = table.has_names and any(isinstance(n, str) for n in names)
            if both_named or set(names) <= set(table.labels):
                _require_columns(table, names)
                return [table.position(name, "shared") for name in names]
        for present in (wanted, self.covariates, tuple(range(self.n_columns))):
            if table.n_columns == len(present):
                return [present.index(i) for i in wanted]
        alone = f", or the {len(wanted)} of shared= alone" * (len(wanted) < self.n_columns)
        raise ValueError(
            f"{table.name} has {table.n_columns} features, but {owner} is expecting "
            f"{self.n_columns} features as input{alone}. Without names on both "
            "tables, columns go by position."
        )


def _require_columns(table: Table, names: list[Any]) -> None:
    labels = table.labels or []
    absent = [name for name in names if name not in labels]
    if absent:
        unused = [label for label in labels if label not in names]
        near = "".join(suggestion(name, unused) for name in absent[:5])
        raise ValueError(
            f"Columns are missing from {table.name}: {listing(absent)}.{near} It has "
            f"{listing(labels)}. Rename them, or list in shared= only the columns that "
            "both tables have."
        )


def read_covariates(
    table: Table, positions: Sequence[int], rows: Array | None, people: Array
) -> Covariates:
    """Read some columns of the source."""
    names = table.labels or range(table.n_columns)
    read = [read_column(names[i], table.column(i, rows), table.name) for i in positions]
    columns, values = zip(*read, strict=True) if read else ((), ())
    return Covariates(columns, values, people, table.form)


def match_covariates(
    table: Table,
    positions: Sequence[int],
    like: Covariates,
    rows: Array | None,
    people: Array,
    allow_new_levels: bool = False,
) -> Covariates:
    """Read some columns of another table, coded as the source's columns ``like``."""
    read = [
        match_column(column, table.column(i, rows), table.name, allow_new_levels)
        for column, i in zip(like.columns, positions, strict=True)
    ]
    columns, values = zip(*read, strict=True) if read else ((), ())
    return Covariates(columns, values, people, like.form)
