"""Progress: a bar on a terminal or in a notebook, and a word on any long wait."""

import math
import os
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from typing import Any

from numba.core import event

from qenvs.errors import InputError
from qenvs.io.notebook import is_notebook, notebook_bar
from qenvs.io.text import printable

_is_wanted = ContextVar("_is_wanted", default=True)
_is_waiting = ContextVar("_is_waiting", default=False)
_PATIENCE = 1.5


def progress_bar(
    label: str, total: float, shown: bool = True
) -> AbstractContextManager[Callable[[float], None]]:
    """A context that gives a function to advance the bar by an amount."""
    is_wanted = shown and _is_wanted.get()
    if is_wanted and is_notebook():
        return notebook_bar(label, total)
    if is_wanted and sys.stderr.isatty():
        return _terminal_bar(label, total)
    return waiting_for(label, shown)


@contextmanager
def waiting_for(label: str, shown: bool = True) -> Iterator[Callable[[float], None]]:
    """Say what the wait is for, if it gets long. Of nested ones, the outermost speaks."""
    patience = _patience()
    if not (shown and _is_wanted.get()) or _is_waiting.get() or patience == math.inf:
        yield lambda _: None
        return
    notice = threading.Timer(patience, lambda: print(printable(f"{label}..."), file=sys.stderr))
    notice.daemon, before = True, _is_waiting.set(True)
    notice.start()
    try:
        yield lambda _: None
    finally:
        notice.cancel()
        _is_waiting.reset(before)


def _patience() -> float:
    try:
        return float(os.environ.get("QENVS_NOTICE_AFTER", _PATIENCE))
    except ValueError:
        raise InputError("QENVS_NOTICE_AFTER must be a number of seconds, or inf.") from None


@contextmanager
def _terminal_bar(label: str, total: float) -> Iterator[Callable[[float], None]]:
    from rich import progress
    from rich.console import Console

    columns = (
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeRemainingColumn(),
    )
    console = Console(stderr=True)
    with progress.Progress(*columns, console=console, transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(label, total=total)
        yield lambda amount: bar.advance(task, amount)


class _CompileNotice(event.Listener):
    has_spoken = False

    def on_start(self, started: Any) -> None:
        if not _CompileNotice.has_spoken:
            _CompileNotice.has_spoken = True
            print("Compiling what this run uses; later runs reuse it.", file=sys.stderr)

    def on_end(self, ended: Any) -> None:
        pass


@contextmanager
def showing_progress(shown: bool) -> Iterator[None]:
    """Say once, if it happens, that code is being compiled. If not `shown`, hide all bars too."""
    if shown:
        with event.install_listener("numba:compile", _CompileNotice()):
            yield
        return
    before = _is_wanted.set(False)
    try:
        yield
    finally:
        _is_wanted.reset(before)
