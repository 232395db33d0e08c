"""A progress bar in a notebook, as plain HTML that needs no widgets."""

import contextvars
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from html import escape
from typing import Any

#: Seconds until the bar appears, so that quick work leaves none behind, and between its updates.
_PATIENCE, _REFRESH = 0.5, 0.25


def is_notebook() -> bool:
    """Whether this is a Jupyter kernel. If IPython has not been imported, it cannot be."""
    shell = getattr(sys.modules.get("IPython"), "get_ipython", lambda: None)()
    return getattr(shell, "kernel", None) is not None


class _Bar:
    def __init__(self, label: str, total: float) -> None:
        self._label, self._total, self._done = label, total, 0.0
        self._began, self._lock = time.monotonic(), threading.Lock()
        self._handle: Any = None

    @property
    def seconds(self) -> float:
        return time.monotonic() - self._began

    def advance(self, amount: float) -> None:
        with self._lock:
            self._done += amount

    def show(self, is_finished: bool = False) -> None:
        from IPython.display import display

        share = 1.0 if is_finished else min(self._done / (self._total or 1.0), 1.0)
        status = f"{share:.0%} in {self.seconds:.0f} s"
        bar = f'<progress max="1" value="{share:.3f}"></progress>'
        forms = {
            "text/html": f"<div>{escape(self._label)} {bar} {status}</div>",
            "text/plain": f"{self._label}: {status}",
        }
        if self._handle is None:
            self._handle = display(forms, raw=True, display_id=True)
        else:
            self._handle.update(forms, raw=True)

    def keep_showing(self, ended: threading.Event) -> None:
        wait = _PATIENCE
        while not ended.wait(wait):
            self.show()
            wait = _REFRESH


@contextmanager
def notebook_bar(label: str, total: float) -> Iterator[Callable[[float], None]]:
    """Yield a function that advances the bar by an amount, from any thread."""
    bar, ended = _Bar(label, total), threading.Event()
    # The context tells the kernel which cell the output belongs to.
    context = contextvars.copy_context()
    painter = threading.Thread(target=lambda: context.run(bar.keep_showing, ended), daemon=True)
    painter.start()
    try:
        yield bar.advance
    finally:
        ended.set()
        painter.join()
    if bar.seconds >= _PATIENCE:
        bar.show(is_finished=True)
