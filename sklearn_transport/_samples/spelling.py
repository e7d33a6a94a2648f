"""Labels that are nearly the same."""

import difflib
from collections.abc import Collection, Iterable
from typing import Any

from .._parameters import listing, plain


def _tidy(label: Any) -> str:
    """Drop what spreadsheets add: a byte-order mark, even misread, spaces and capitals."""
    return " ".join(str(label).removeprefix("ï»¿").removeprefix("\ufeff").split()).casefold()


def suggestion(label: Any, candidates: Iterable[Any]) -> str:
    """Return a sentence that names the near match of ``label``, if there is one."""
    tidied = {_tidy(candidate): plain(candidate) for candidate in candidates}
    close = difflib.get_close_matches(_tidy(label), tidied, n=1, cutoff=0.7)
    return f" The nearest match is {tidied[close[0]]!r}." if close else ""


def refuse_respellings(name: str, labels: Iterable[Any], of: Collection[Any] | None = None) -> None:
    """Refuse two spellings of one label, or of one among ``of``: they would split its rows."""
    spellings: dict[str, list[str]] = {}
    for label in labels:
        if isinstance(label, str):
            spellings.setdefault(_tidy(label), []).append(label)
    for found in spellings.values():
        if len(found) > 1 and (of is None or any(label in of for label in found)):
            raise ValueError(
                f"{name} has the labels {listing(found)}, which differ only in spaces or "
                "letter case. Spell them alike if they are one, and else rename them."
            )
