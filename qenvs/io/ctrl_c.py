"""Ctrl-C in the `qenvs` command: exit with 130 and no traceback, from its first import on.

Python imports the package, and with it Gymnasium, before any of the command's code runs. So the
package has to ask whether it is the command; a program that merely imports it is left alone.
"""

import os
import signal
import sys
import threading

_EXIT_CODE = 130
_COMMANDS = ("qenvs", "qenvs.exe", "qenvs-script.py")
#: Seconds until an interrupt that Python had to drop is raised again.
_RETRY = 0.01


def is_the_command() -> bool:
    """Whether this process was started as `qenvs` or as `python -m qenvs`.

    `sys.argv` alone cannot tell: it hides the module's name, and workers copy their parent's.
    """
    arguments = getattr(sys, "argv", [])
    if not 0 < len(arguments) < len(sys.orig_argv):
        return False
    started = sys.orig_argv[-len(arguments)]
    if arguments[0] == "-m":
        return started in ("qenvs", "-mqenvs")
    return started == arguments[0] and os.path.basename(started) in _COMMANDS


def end_quietly_on_ctrl_c() -> None:
    """Ctrl-C still raises `KeyboardInterrupt`, so that runs can save what they have."""
    show_uncaught, show_dropped = sys.excepthook, sys.unraisablehook
    was_heard = False

    def hear(*_: object) -> None:
        nonlocal was_heard
        was_heard = True
        raise KeyboardInterrupt

    def on_uncaught(kind: type[BaseException], error: BaseException, _: object) -> None:
        # An import that is cut short may turn the interrupt into an error of another kind.
        if was_heard or issubclass(kind, KeyboardInterrupt):
            sys.exit(_EXIT_CODE)
        show_uncaught(kind, error, error.__traceback__)

    def on_dropped(dropped: "sys.UnraisableHookArgs") -> None:
        # In a finaliser, and every import runs some, Python would print it and carry on.
        if not issubclass(dropped.exc_type, KeyboardInterrupt):
            show_dropped(dropped)
        elif threading.main_thread().is_alive():
            threading.Timer(_RETRY, signal.raise_signal, [signal.SIGINT]).start()

    sys.excepthook, sys.unraisablehook = on_uncaught, on_dropped
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:  # it may be ignored
        signal.signal(signal.SIGINT, hear)
