"""Text that fits its figure at any width, even one that is set after drawing."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.transforms import ScaledTranslation

from .marks import Marks
from .words import width_of, wrapped

_NARROW = 330  # points; a journal's column is about 245
_ATTRIBUTE = "_transport_panel"


class Panel:
    """One axes' words. They are set afresh for the axes' size before every layout."""

    def __init__(
        self, ax: Any, xlabel: str, ylabel: str = "", title: str | None = None, caption: str = ""
    ) -> None:
        self.ax, self.marks = ax, Marks(ax)
        self._words = xlabel, ylabel, title or "", caption
        self._caption = ax.annotate(
            "", (0, 1), (0, 4), "axes fraction", "offset points", va="bottom"
        )
        self._rows: tuple[Sequence[float], Sequence[Any], float] | None = None
        self._handles: Sequence[Any] = ()

    def label_rows(
        self, positions: Sequence[float], labels: Sequence[Any], pitch: float = 1
    ) -> None:
        self._rows = positions, labels, pitch

    def legend(self, handles: Sequence[Any]) -> None:
        self._handles = handles

    def finish(self) -> None:
        """Fit now, and have the figure's layout do so again. A layout that the user chose stays."""
        setattr(self.ax, _ATTRIBUTE, self)
        figure = self.ax.figure.figure
        engine = figure.get_layout_engine()
        if type(engine) is ConstrainedLayoutEngine:
            figure.set_layout_engine(_FittingLayout(**engine.get()))
        elif engine is None and len(figure.axes) == 1 and self.ax.get_subplotspec() is not None:
            figure.set_layout_engine(_FittingLayout())
        self.fit_words()
        self.place_marks()

    def _points(self, pixels: float) -> float:
        return float(pixels * 72 / self.ax.figure.dpi)

    @property
    def _cell_width(self) -> float:
        """The width, in points, that the axes and their labels have between them."""
        spec = self.ax.get_subplotspec()
        share = 1 if spec is None else len(spec.colspan) / spec.get_gridspec().ncols
        return self._points(self.ax.figure.bbox.width * share)

    @property
    def size(self) -> float:
        return 7.5 if self._cell_width < _NARROW else 9.5

    def fit_words(self) -> None:
        ax, size, (xlabel, ylabel, title, caption) = self.ax, self.size, self._words
        width, height = map(self._points, ax.get_window_extent().size)
        width, height = max(width, 0.4 * self._cell_width), max(height, 60)
        ax.tick_params(labelsize=size)
        ax.set_xlabel(wrapped(xlabel, width, size), fontsize=size)
        ax.set_ylabel(wrapped(ylabel, height, size, 2), fontsize=size)
        self._caption.set(text=wrapped(caption, width, size), fontsize=size)
        below_title = bool(caption) * (self._caption.get_text().count("\n") + 1) * 1.3 * size
        ax.set_title(wrapped(title, width, size + 1, 2), fontsize=size + 1, pad=6 + below_title)
        if self._rows is not None:
            positions, labels, pitch = self._rows
            room = pitch * height / abs(np.diff(ax.get_ylim())[0])
            small, n_lines = min(size, max(0.82 * room, 3)), 2 if room > 2.4 * size else 1
            texts = [
                wrapped(str(label), 0.36 * self._cell_width, small, n_lines) for label in labels
            ]
            ax.set_yticks(positions, texts, fontsize=small)
        if self._handles:
            self._fit_legend(width, size - 1, 2.9 + 1.25 * ax.get_xlabel().count("\n"))

    def _fit_legend(self, width: float, size: float, lines_above: float) -> None:
        room = width - 4 * size
        labels = [wrapped(handle.get_label(), room, size, 2) for handle in self._handles]
        widest = max(width_of(line, size) for label in labels for line in label.split("\n"))
        drop = ScaledTranslation(
            0, -(lines_above * (size + 1) + 6) / 72, self.ax.figure.dpi_scale_trans
        )
        self.ax.legend(
            self._handles,
            labels,
            loc="upper center",
            bbox_to_anchor=(0.5, 0),
            bbox_transform=self.ax.transAxes + drop,
            ncols=int(np.clip(width // (widest + 4.5 * size), 1, 4)),
            frameon=False,
            fontsize=size,
            columnspacing=1.2,
            borderpad=0,
        )

    def place_marks(self) -> None:
        self.ax.apply_aspect()
        self.marks.place(self.size)


class _FittingLayout(ConstrainedLayoutEngine):
    def execute(self, fig: Any) -> Any:
        panels = [getattr(ax, _ATTRIBUTE) for ax in fig.axes if hasattr(ax, _ATTRIBUTE)]
        for _ in range(2):  # the words depend on the axes' size, and that on the words
            for panel in panels:
                panel.fit_words()
            layout = super().execute(fig)
        for panel in panels:
            panel.place_marks()
        return layout
