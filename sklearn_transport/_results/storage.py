"""The file of a saved result: NumPy arrays and a JSON header in one zip archive."""

import datetime
import io
import json
import os
import shutil
import uuid
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import pandas as pd

from .._grid import Grid
from .._parameters import plain
from .._typing import Array
from .curves import ArmSizes, Curves
from .record import Background, Record
from .sites import SiteEvidence

FORMAT = "sklearn-transport result"
VERSION = 2
_HEADER = "header.json"
_MOST_COMPRESSION = 20  # `save` uses none, but somebody may have zipped the file again


def write(record: Record, path: str | os.PathLike[str]) -> None:
    header: dict[str, Any] = {
        "format": FORMAT,
        "version": VERSION,
        "method": record.method,
        "arms": [_encode(label) for label in record.arms],
        "groups": None if record.groups is None else [_encode(g) for g in record.groups],
        "is_binary": record.is_binary,
        "n_source": record.n_source,
        "small": record.curves.small and asdict(record.curves.small),
        "background": record.background and asdict(record.background),
        "sites": record.sites and _encode_sites(record.sites),
        "n_parts": record.n_parts,
    }
    arrays = {
        "gamma0": record.grid.asked[0],
        "gamma1": record.grid.asked[1],
        "n_target": record.n_target,
        "means": record.curves.means,
        "covariance": record.curves.covariance,
        "draws": record.curves.draws,
        "region": record.region,
    }
    present = {name: array for name, array in arrays.items() if array is not None}
    header["arrays"] = list(present)
    with replacing(path) as file, zipfile.ZipFile(file, "w") as archive:
        archive.writestr(_HEADER, json.dumps(header, indent=1))
        for name, array in present.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.save(member, array, allow_pickle=False)


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """Write beside ``path`` and then rename, so that no half file is ever there."""
    final = Path(os.path.realpath(path))
    if not final.parent.is_dir():
        raise FileNotFoundError(f"Can't save to {path}: {final.parent} is not a folder.")
    draft = final.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with open(draft, "xb") as file:
            if final.exists():  # before any content, since the old file may be private
                shutil.copymode(final, draft)
            yield file
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, final)
    finally:
        draft.unlink(missing_ok=True)


def read(path: str | os.PathLike[str]) -> Record:
    with open(path, "rb") as file:
        try:
            with zipfile.ZipFile(file) as archive:
                unpacked = sum(member.file_size for member in archive.infolist())
                if unpacked > 2**22 + _MOST_COMPRESSION * os.fstat(file.fileno()).st_size:
                    raise ValueError(f"it would unpack to {unpacked:,} bytes")
                header = json.loads(archive.read(_HEADER))
                if header["format"] != FORMAT or not header["version"] >= 1:
                    raise ValueError("its header is of another format")
                if header["version"] <= VERSION:
                    # Reading a member whole is what checks its CRC.
                    members = {n: io.BytesIO(archive.read(f"{n}.npy")) for n in header["arrays"]}
                    arrays = {n: np.load(m, allow_pickle=False) for n, m in members.items()}
                    return _assemble(header, arrays)
        except MemoryError:
            raise
        except Exception as error:  # damage surfaces as a dozen kinds of error
            raise ValueError(
                f"{os.fspath(path)} is damaged, or was not written by TransportResult.save "
                f"({type(error).__name__}: {error}). Restore it from a copy, or save the "
                "result again."
            ) from error
    raise ValueError(
        f"{os.fspath(path)} has format version {header['version']}, newer than version "
        f"{VERSION}, which this release reads. Upgrade sklearn-transport to open it."
    )


def _assemble(header: dict[str, Any], arrays: dict[str, Array]) -> Record:
    grid = Grid.read(arrays["gamma0"], arrays["gamma1"])
    groups = header["groups"] and [_decode(label) for label in header["groups"]]
    n_groups, n_knots = len(groups or [None]), sum(map(len, grid.knots))
    shapes = {
        "n_target": (n_groups,),
        "means": (n_groups, n_knots),
        "covariance": (n_groups, n_knots, n_knots),
        "draws": (n_groups, n_knots, *np.shape(arrays.get("draws", ()))[-1:]),
        "region": (n_groups, *grid.shape),
    }
    for name, shape in shapes.items():
        if name in arrays and (arrays[name].shape != shape or not np.isfinite(arrays[name]).all()):
            raise ValueError(f"{name} should be finite, with the shape {shape}")
    small = header.get("small") and ArmSizes(**_with_tuples(header["small"]))
    control, treated = map(_decode, header["arms"])
    return Record(
        Curves(grid.knots, arrays["means"], arrays.get("covariance"), arrays.get("draws"), small),
        grid,
        groups,
        str(header["method"]),
        (control, treated),
        bool(header["is_binary"]),
        int(header["n_source"]),
        arrays["n_target"],
        arrays.get("region"),
        header.get("background") and Background(**_with_tuples(header["background"])),
        header.get("sites") and _decode_sites(header["sites"]),
        header.get("n_parts"),
    )


def _encode_sites(sites: SiteEvidence) -> dict[str, Any]:
    fields = {k: v.tolist() if isinstance(v, np.ndarray) else v for k, v in vars(sites).items()}
    return fields | {"labels": [_encode(label) for label in sites.labels]}


def _decode_sites(fields: dict[str, Any]) -> SiteEvidence:
    decoded: dict[str, Any] = {"labels": [_decode(label) for label in fields.pop("labels")]}
    decoded |= {k: np.array(v) if isinstance(v, list) else v for k, v in fields.items()}
    return SiteEvidence(**decoded)


def _with_tuples(fields: dict[str, Any]) -> dict[str, Any]:
    return {name: tuple(v) if isinstance(v, list) else v for name, v in fields.items()}


def _encode(label: Any) -> Any:
    """Return a label as JSON. Kinds that are not listed here are saved as their text."""
    label = plain(label)
    if isinstance(label, tuple):
        return {"tuple": [_encode(part) for part in label]}
    if isinstance(label, pd.Interval):
        return {"interval": [_encode(label.left), _encode(label.right), label.closed]}
    if isinstance(label, pd.Period):
        return {"period": [str(label), label.freqstr]}
    if isinstance(label, datetime.datetime) and (zone := _zone_name(label.tzinfo)):
        return {"zoned": [label.isoformat(), zone]}
    if isinstance(label, datetime.date):
        return {"timestamp" if isinstance(label, datetime.datetime) else "date": label.isoformat()}
    if isinstance(label, datetime.timedelta):
        return {"timedelta": pd.Timedelta(label).isoformat()}
    if isinstance(label, float) and not np.isfinite(label):
        return {"float": str(label)}
    return label if isinstance(label, str | int | float) else str(label)


def _zone_name(zone: Any) -> str | None:
    """Return the name of a zoneinfo or pytz zone. A fixed offset is in the timestamp itself."""
    return getattr(zone, "key", None) or getattr(zone, "zone", None)


def _decode(label: Any) -> Any:
    if not isinstance(label, dict):
        return label
    ((kind, value),) = label.items()
    decoders: dict[str, Any] = {
        "tuple": lambda parts: tuple(map(_decode, parts)),
        "interval": lambda parts: pd.Interval(*map(_decode, parts)),
        "period": lambda parts: pd.Period(*parts),
        "timestamp": pd.Timestamp,
        "zoned": lambda parts: pd.Timestamp(parts[0]).tz_convert(parts[1]),
        "date": datetime.date.fromisoformat,
        "timedelta": pd.Timedelta,
        "float": float,
    }
    return decoders[kind](value)
