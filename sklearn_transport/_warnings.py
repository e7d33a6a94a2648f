"""Our warning category, and the merging of repeated warnings into one."""

import re
import sys
import threading
import warnings
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any, NamedTuple


class TransportWarning(UserWarning):
    """Category of every warning that this package issues.

    Examples
    --------
    >>> import warnings
    >>> from sklearn_transport import TransportWarning
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", TransportWarning)
    """


class Caught(NamedTuple):
    """A warning held back, in a form that can leave a worker process."""

    category: type[Warning]
    message: str


def warn(message: str, category: type[Warning] = TransportWarning) -> None:
    """Issue a warning that points at the caller's own line."""
    frame, level = sys._getframe(), 1
    inside = (f"{__package__}.", "contextlib")
    while frame.f_back and frame.f_globals.get("__name__", "").startswith(inside):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


class _Recorder:
    """Routes each thread's warnings to that thread's list.

    ``warnings.catch_warnings`` swaps global state, so threads that each enter
    it corrupt one another. Here the first thread in swaps, and the last restores.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._local = threading.local()
        self._users = 0
        self._restore = ExitStack()
        self._show_unrecorded = warnings.showwarning

    def _show(self, message: Any, category: Any, *where: Any) -> None:
        caught = getattr(self._local, "caught", None)
        if caught is None:
            self._show_unrecorded(message, category, *where)
        else:
            caught.append(Caught(category, str(message)))

    @contextmanager
    def record(self) -> Iterator[list[Caught]]:
        with self._lock:
            if not self._users:
                self._restore.enter_context(warnings.catch_warnings())
                warnings.simplefilter("always")
                self._show_unrecorded = warnings.showwarning
                warnings.showwarning = self._show  # type: ignore[assignment]
            self._users += 1
        outer = getattr(self._local, "caught", None)
        self._local.caught = []
        try:
            yield self._local.caught
        finally:
            self._local.caught = outer
            with self._lock:
                self._users -= 1
                if not self._users:
                    self._restore.close()


_recorder = _Recorder()


def recorded_warnings() -> Any:
    """Return a context that collects this thread's warnings in a list."""
    return _recorder.record()


def one_of_each(caught: Iterable[Caught]) -> list[Caught]:
    """Keep the first warning of each kind. Its opening words tell its kind."""
    kinds: dict[tuple[str, str], Caught] = {}
    for item in caught:
        opening = re.sub(r"[-+]?\d[\d.,e+-]*", "", item.message)[:40]
        kinds.setdefault((item.category.__name__, opening), item)
    return list(kinds.values())


def reissue(caught: Iterable[Caught]) -> None:
    """Issue one warning of each kind."""
    for category, message in one_of_each(caught):
        warn(message, category)


@contextmanager
def merged_warnings() -> Iterator[None]:
    """Hold warnings back until the block succeeds, then issue one of each kind."""
    with recorded_warnings() as caught:
        yield
    reissue(caught)
