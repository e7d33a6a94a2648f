"""One axes' words, set once for the size that it has. After that they are the user's."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .marks import Marks
from .style import LETTER_WIDTH, wrapped

_NARROW = 330  # points; a journal's column is about 245


class Panel:
    """Gives the axes their labels at once, and places the marks' words when it is finished."""

    def __init__(
        self, ax: Any, xlabel: str, ylabel: str = "", title: str | None = None, caption: str = ""
    ) -> None:
        self.ax, self.marks, self._figure = ax, Marks(ax), ax.figure.figure
        spec = ax.get_subplotspec()
        if self._figure.get_layout_engine() is None and len(self._figure.axes) == 1 and spec:
            self._figure.set_layout_engine("constrained")
        shares = ax.get_position().size
        if spec is not None:
            shares = np.divide([len(spec.colspan), len(spec.rowspan)], spec.get_geometry()[1::-1])
        self._cell = ax.figure.bbox.size * shares * 72 / ax.figure.dpi
        self.size = 7.5 if self._cell[0] < _NARROW else 9.5
        self._words, self._handles = (xlabel, title or "", caption), list[Any]()
        ax.tick_params(labelsize=self.size)
        ax.set_ylabel(wrapped(ylabel, 0.6 * self._cell[1], self.size), fontsize=self.size)

    def label_rows(
        self, positions: Sequence[float], labels: Sequence[Any], pitch: float = 1
    ) -> None:
        room = pitch * max(self._cell[1] - 110, 40) / abs(np.diff(self.ax.get_ylim())[0])
        size, n_lines = min(self.size, max(0.82 * room, 3)), 2 if room > 2.4 * self.size else 1
        texts = [wrapped(str(label), 0.36 * self._cell[0], size, n_lines) for label in labels]
        self.ax.set_yticks(positions, texts, fontsize=size)

    def legend(self, handles: Sequence[Any]) -> None:
        self._handles = list(handles)

    def finish(self) -> None:
        ax, size, (xlabel, title, caption) = self.ax, self.size, self._words
        width = max(self._laid_out_width(), 0.4 * self._cell[0])
        caption = wrapped(caption, width, size)
        ax.set_xlabel(wrapped(xlabel, width, size), fontsize=size, wrap=True)
        if caption:
            where = (0, 1), (0, 4), "axes fraction", "offset points"
            ax.annotate(caption, *where, va="bottom", fontsize=size, wrap=True)
        if title:
            pad = 6 + 1.3 * size * len(caption.splitlines())
            ax.set_title(wrapped(title, width, size + 1, 2), fontsize=size + 1, pad=pad, wrap=True)
        if self._handles:
            labels = [wrapped(h.get_label(), width - 4 * size, size - 1, 2) for h in self._handles]
            widest = max(len(line) for label in labels for line in label.splitlines())
            ax.legend(
                self._handles,
                labels,
                loc="upper center",
                bbox_to_anchor=(0.5, 0),
                borderaxespad=13 / (size - 1) + 1.4 * (1 + len(ax.get_xlabel().splitlines())),
                ncols=int(np.clip(width // ((LETTER_WIDTH * widest + 4) * (size - 1)), 1, 4)),
                frameon=False,
                fontsize=size - 1,
                columnspacing=1.2,
                borderpad=0,
            )
        if self.marks.has_words:
            self._laid_out_width()
            self.marks.place(size)

    def _laid_out_width(self) -> float:
        if (engine := self._figure.get_layout_engine()) is not None:
            engine.execute(self._figure)
        return float(self.ax.get_window_extent().width * 72 / self._figure.dpi)
