"""Ctrl-C while the command is still importing, raised by an import hook and not by a clock."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from qenvs.io.ctrl_c import is_the_command

HOOK = """
import signal, sys, time

def press():
    signal.raise_signal(signal.SIGINT)

def plainly():
    raise KeyboardInterrupt

def as_another_error():  # as the import of a compiled extension does
    try:
        press()
    except KeyboardInterrupt:
        pass
    raise ImportError("initialization failed")

def in_a_finaliser():
    type("Garbage", (), {{"__del__": lambda _: press()}})()
    for _ in range(3000):
        time.sleep(0.01)

def not_at_all():
    raise RuntimeError("a real fault")

class Hook:
    def find_spec(self, name, *_):
        if name == {module!r}:
            {how}()

sys.meta_path.insert(0, Hook())
"""
SCRIPT = [str(Path(sys.executable).with_name("qenvs"))]
MODULE = [sys.executable, "-m", "qenvs"]


def run(command, folder, module, how):
    (folder / "sitecustomize.py").write_text(HOOK.format(module=module, how=how))
    env = os.environ | {"PYTHONPATH": str(folder)}
    done = subprocess.run(command, env=env, cwd=folder, capture_output=True, text=True, timeout=300)
    return done.returncode, done.stderr


@pytest.mark.parametrize("command", [SCRIPT, MODULE], ids=["script", "module"])
@pytest.mark.parametrize(
    ("module", "how"),
    [
        ("gymnasium", "press"),
        ("gymnasium", "plainly"),
        ("gymnasium", "in_a_finaliser"),
        ("typer", "press"),
        ("numba", "as_another_error"),
    ],
)
def test_ctrl_c_during_an_import_ends_the_command_quietly(command, module, how, tmp_path):
    assert run([*command, "compare"], tmp_path, module, how) == (130, "")


def test_a_real_fault_keeps_its_traceback(tmp_path):
    code, err = run(MODULE, tmp_path, "gymnasium", "not_at_all")
    assert (code, "Traceback" in err, "a real fault" in err) == (1, True, True)


HOST = """
import signal, sys
try:
    import qenvs
except KeyboardInterrupt:
    hooks = sys.excepthook, sys.unraisablehook, signal.getsignal(signal.SIGINT)
    assert hooks == (sys.__excepthook__, sys.__unraisablehook__, signal.default_int_handler)
    sys.exit(7)
"""


def test_a_program_that_imports_the_package_keeps_its_own_handling(tmp_path):
    assert run([sys.executable, "-c", HOST, "qenvs"], tmp_path, "gymnasium", "press") == (7, "")


@pytest.mark.parametrize(
    ("typed", "seen", "expected"),
    [
        ("python -X dev -m qenvs list", "-m list", True),
        ("python -mqenvs", "-m", True),
        ("python /bin/qenvs list", "/bin/qenvs list", True),
        ("python -m mine qenvs", "-m qenvs", False),
        ("python mine.py qenvs", "mine.py qenvs", False),
        ("python mine.py qenvs", "mine.py", False),  # it has taken its arguments away
        ("python -m worker --pipe 5", "/bin/qenvs sweep", False),
        ("python", "", False),
    ],
)
def test_only_the_command_itself_is_taken_for_it(typed, seen, expected, monkeypatch):
    monkeypatch.setattr(sys, "orig_argv", typed.split())
    monkeypatch.setattr(sys, "argv", seen.split())
    assert is_the_command() == expected


def test_running_out_of_memory_is_a_message(qenvs, monkeypatch):
    monkeypatch.setattr("qenvs.baselines.compare", lambda *_, **__: bytearray(2**60))
    code, _, err = qenvs("compare")
    assert (code, "memory ran out" in err) == (2, True)
