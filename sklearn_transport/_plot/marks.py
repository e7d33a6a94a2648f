"""Words beside their marks, in place of a legend, each where it hides least."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._typing import Array
from .style import wrapped

_ANGLES = np.radians([-90, 0, 90, 180, -45, 45, 135, -135, -22, 22, 158, -158])
_DIRECTIONS = np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES)])
_GAPS = 5, 14, 26, 42, 62  # points from a mark to its words; past the first, a line joins them


class _Note(NamedTuple):
    annotation: Any
    words: str
    anchors: Array  # (candidate, 2), in data coordinates, the best first
    is_beside: bool  # and else on its anchor
    relative_size: float
    is_optional: bool
    where: Callable[[Array], Array] | None  # tells at which points the words belong


class Marks:
    """Labels, placed in the order in which they were added."""

    def __init__(self, ax: Any) -> None:
        self._ax, self._labels = ax, list[_Note]()
        self._avoided: list[tuple[Array, float]] = []

    @property
    def has_words(self) -> bool:
        return bool(self._labels)

    def avoid(self, points: Any, cost: float) -> None:
        self._avoided.append((np.reshape(points, (-1, 2)), cost))

    def label(
        self,
        words: str,
        anchors: Any,
        *,
        beside: bool,
        size: float = 1,
        optional: bool = False,
        where: Callable[[Array], Array] | None = None,
        **style: Any,
    ) -> None:
        anchors = np.reshape(anchors, (-1, 2))
        if not len(anchors):
            return
        line = {
            "arrowstyle": "-",
            "lw": 0.5,
            "color": style.get("color", "black"),
            "shrinkA": 0,
            "shrinkB": 3,
        }
        annotation = self._ax.annotate(
            "",
            anchors[0],
            (0, 0),
            textcoords="offset points",
            ha="center",
            va="center",
            arrowprops=line if beside else None,
            bbox={
                "boxstyle": "round,pad=0.08",
                "fc": "white",
                "ec": "none",
                "alpha": 0.5 * (beside or optional),
            },
            zorder=6,
            in_layout=False,
            annotation_clip=False,
            **style,
        )
        self._labels.append(_Note(annotation, words, anchors, beside, size, optional, where))

    def place(self, size: float) -> None:
        from matplotlib.text import Text

        to_points, taken = 72 / self._ax.figure.dpi, np.empty((0, 4))
        frame = self._ax.get_window_extent().extents * to_points
        avoided = [(self._ax.transData.transform(p) * to_points, cost) for p, cost in self._avoided]
        for label in self._labels:
            note, its_size = label.annotation, size * label.relative_size
            most_width = its_size * (10 if label.relative_size == 1 else 14)
            note.set(text=wrapped(label.words, most_width, its_size), fontsize=its_size)
            half = Text.get_window_extent(note).size * to_points / 2 + 1
            offsets, costs = np.zeros((1, 2)), np.zeros(1)
            if label.is_beside:
                offsets = np.concatenate(
                    [
                        np.sign(_DIRECTIONS.round(3))
                        * half
                        * np.minimum(2 * np.abs(_DIRECTIONS), 1)
                        + gap * _DIRECTIONS
                        for gap in _GAPS
                    ]
                )
                costs = np.repeat(_GAPS, len(_DIRECTIONS)) + np.tile(
                    np.linspace(0, 2, len(_DIRECTIONS)), len(_GAPS)
                )
            anchors = self._ax.transData.transform(label.anchors) * to_points
            centres = (anchors[:, None] + offsets).reshape(-1, 2)
            costs = (np.linspace(0, 12, len(anchors))[:, None] + costs).ravel()
            boxes = np.hstack([centres - half, centres + half])
            clash = _overlap(boxes, taken) + 3 * (4 * half.prod() - _overlap(boxes, frame[None]))
            if label.where is not None:
                costs += 100 * ~label.where(
                    self._ax.transData.inverted().transform(centres / to_points)
                )
            for points, cost in avoided:
                is_inside = (np.abs(points - centres[:, None]) < half + 2).all(axis=2)
                costs += cost * np.minimum(is_inside.sum(axis=1), 3)
            # A line to the words should not run through other words.
            way = np.linspace(np.repeat(anchors, len(offsets), axis=0), centres, 8)[2:, :, None]
            costs += 25 * ((way > taken[:, :2]) & (way < taken[:, 2:])).all(axis=3).any(axis=0).sum(
                axis=1
            )
            best = int(np.argmin(costs + 5 * clash))
            anchor, offset = divmod(best, len(offsets))
            inside = np.clip(centres[best], frame[:2] + half, frame[2:] - half)
            note.xy, note.xyann = label.anchors[anchor], inside - anchors[anchor]
            if note.arrow_patch is not None:
                note.arrow_patch.set_visible(offset >= len(_DIRECTIONS))
            note.set_visible(not (label.is_optional and clash[best] > 1))
            if note.get_visible():
                avoided.append((way[:, best, 0], 20))
                taken = np.vstack([taken, np.append(inside - half, inside + half)])


def _overlap(boxes: Array, others: Array) -> Array:
    """Return the area that each box shares with the others."""
    sides = np.minimum(boxes[:, None, 2:], others[:, 2:]) - np.maximum(
        boxes[:, None, :2], others[:, :2]
    )
    return np.maximum(sides, 0).prod(axis=2).sum(axis=1)
