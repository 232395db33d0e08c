"""Ctrl-C while compiling. Raised inside LLVM's bindings it can be lost, or crash the process."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial

_held: list[Callable[[], object]] = []


def _is_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()


@contextmanager
def holding_ctrl_c() -> Iterator[None]:
    """Put Ctrl-C off until `heed_ctrl_c`, or until the end."""
    handler = signal.getsignal(signal.SIGINT)
    if not (_is_main_thread() and callable(handler)):
        yield
        return
    signal.signal(signal.SIGINT, lambda *heard: _held.append(partial(handler, *heard)))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
        heed_ctrl_c()


def heed_ctrl_c() -> None:
    if _held and _is_main_thread():
        handle, _held[:] = _held[0], []
        handle()
