"""Measuring, wrapping and shortening text, in points."""

from functools import lru_cache

from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path

from .style import literal


@lru_cache(maxsize=4096)
def width_of(text: str, size: float, weight: str = "normal") -> float:
    return float(
        text_to_path.get_text_width_height_descent(
            text, FontProperties(size=size, weight=weight), False
        )[0]
    )


def shortened(text: str, width: float, size: float) -> str:
    """Cut the middle out of a label that is too wide. Labels often differ only at their ends."""
    kept, short = len(text), text
    while kept > 2 and (found := width_of(short, size)) > width:
        kept = max(min(kept - 1, int(kept * width / found)), 2)
        short = f"{text[: (kept + 1) // 2]}…{text[len(text) - kept // 2 :]}"
    return short


def wrapped(text: str, width: float, size: float, most_lines: int = 3) -> str:
    lines = [""]
    for word in text.split(" "):
        longer = f"{lines[-1]} {word}" if lines[-1] else word
        if lines[-1] and len(lines) < most_lines and width_of(longer, size) > width:
            lines.append(word)
        else:
            lines[-1] = longer
    return literal("\n".join(shortened(line, width, size) for line in lines))
