"""Pieces of HTML. Every word passes through ``escape``, so users' labels stay text."""

import base64
import io
from collections.abc import Callable, Iterable, Mapping
from html import escape
from typing import Any

import pandas as pd

from .._results.numbers import decimals_for, decimals_for_gammas, number, p_value

_WIDTHS = 3.4, 6.4  # inches: for a phone, and for a desk or paper
_READ_TOGETHER = (  # and so written to the same decimals
    ["gamma0", "gamma1"],
    ["mean0", "mean1"],
    ["estimate", "tau", "ci_low", "ci_high", "low", "high", "new_low", "new_high"],
)


def paragraph(*sentences: str, kind: str = "") -> str:
    opening = f'<p class="{kind}">' if kind else "<p>"
    return f"{opening}{escape(' '.join(sentences))}</p>" if sentences else ""


def bullets(items: Iterable[str], kind: str = "plain") -> str:
    return f'<ul class="{kind}">{"".join(f"<li>{escape(item)}</li>" for item in items)}</ul>'


def section(title: str, *parts: str) -> str:
    return f"<section><h2>{escape(title)}</h2>{''.join(parts)}</section>"


def table(
    frame: pd.DataFrame, headings: Mapping[str, str] | None = None, kind: str = "figures"
) -> str:
    """Return a table of the columns in ``headings``, which scrolls by itself on a narrow screen."""
    headings = {name: name for name in frame} if headings is None else headings
    frame = frame[[name for name in headings if name in frame]]
    columns = {headings[name]: _written(name, frame) for name in frame}
    head = "".join(f'<th scope="col">{escape(heading)}</th>' for heading in columns)
    rows = zip(*columns.values(), strict=True)
    body = "".join(
        f"<tr>{''.join(f'<td>{escape(cell)}</td>' for cell in row)}</tr>" for row in rows
    )
    inside = f"<thead><tr>{head}</tr></thead><tbody>{body}</tbody>"
    return f'<div class="scroll"><table class="{kind}">{inside}</table></div>'


def _written(name: str, frame: pd.DataFrame) -> list[str]:
    values = frame[name]
    if name in ("group", "site", "covariate") or values.dtype.kind not in "iuf":
        return [str(value) for value in values]
    if values.dtype.kind != "f":
        return [f"{value:,}" for value in values]
    if name == "p_value":
        return [p_value(value) for value in values]
    if name.startswith("smd"):
        return [number(value, 2) for value in values]
    if name.endswith("_mean"):  # each row has its own unit
        return [number(value) for value in values]
    alike = next((names for names in _READ_TOGETHER if name in names), [name])
    together = frame.filter(alike).to_numpy(float).ravel()
    is_gamma = name.startswith(("gamma", "tipping"))
    decimals = decimals_for_gammas(together, 2) if is_gamma else decimals_for(together)
    return [number(value, decimals) for value in values]


def figure(draw: Callable[[Any], Any], heights: tuple[float, float], caption: str) -> str:
    """Return a picture that is drawn once for each of the two widths."""
    narrow, wide = (_svg(draw, size) for size in zip(_WIDTHS, heights, strict=True))
    picture = f'<source media="screen and (max-width: 540px)" srcset="{narrow}">'
    picture += f'<img src="{wide}" alt="{escape(caption.split(". ")[0])}">'
    return (
        f"<figure><picture>{picture}</picture><figcaption>{escape(caption)}</figcaption></figure>"
    )


def _svg(draw: Callable[[Any], Any], size: tuple[float, float]) -> str:
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    canvas, file = Figure(size, layout="constrained"), io.BytesIO()
    with rc_context({"svg.hashsalt": "report", "svg.fonttype": "path"}):
        draw(canvas.subplots())
        canvas.savefig(
            file, format="svg", metadata=dict.fromkeys(["Date", "Creator", "Format", "Type"])
        )
    return f"data:image/svg+xml;base64,{base64.b64encode(file.getvalue()).decode()}"
