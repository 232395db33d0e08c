"""One run at a time in a folder, with the file system's locks and without."""

import errno
import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress

import pytest
from folders import small_run, small_study, small_sweep, without_drawing

from qenvs import InputError
from qenvs.io.locks import LEASE, sole_writer

fcntl = pytest.importorskip("fcntl")

COMMANDS = {"sweep": small_sweep, "reproduce": small_study, "train": small_run}
#: Holds a folder, with two children that outlive it: one forked, and one started anew.
HOLDER = """
import fcntl, os, pathlib, subprocess, sys, time
from qenvs.io.locks import sole_writer

def unsupported(*_):
    raise OSError(int(sys.argv[2]), "no locks")

if int(sys.argv[2]):
    fcntl.flock = unsupported
with sole_writer(pathlib.Path(sys.argv[1])):
    subprocess.Popen(["sleep", "60"], close_fds=False)
    if os.fork() == 0:
        print("held", flush=True)
    time.sleep(60)
"""


def without_locks(monkeypatch, code):
    def unsupported(*_):
        raise OSError(code, os.strerror(code))

    if code:
        monkeypatch.setattr(fcntl, "flock", unsupported)


@contextmanager
def holder(folder, code):
    command = [sys.executable, "-c", HOLDER, str(folder), str(code)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, start_new_session=True) as process:
        try:
            assert process.stdout.readline() == b"held\n"
            yield process
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)


@pytest.mark.parametrize("code", [0, errno.ENOLCK])
@pytest.mark.parametrize("command", COMMANDS)
def test_a_second_thread_is_refused_and_the_first_finishes(tmp_path, monkeypatch, command, code):
    without_drawing(monkeypatch)
    without_locks(monkeypatch, code)
    replace, second = os.replace, []

    def meanwhile(source, target):
        if not second and os.path.commonpath([target, tmp_path]) == str(tmp_path):
            second.append(None)
            with ThreadPoolExecutor(1) as pool:
                # The same folder, spelled in another way.
                second[0] = pool.submit(COMMANDS[command], tmp_path / "link").exception()
        replace(source, target)

    (tmp_path / "link").symlink_to("out")
    monkeypatch.setattr(os, "replace", meanwhile)
    COMMANDS[command](tmp_path / "out")
    assert isinstance(second[0], InputError)
    assert "in use by another run" in str(second[0])
    assert list(tmp_path.glob("out/.qenvs.l*")) == []


@pytest.mark.parametrize("code", [0, errno.ENOSYS])
def test_another_process_is_refused_until_it_is_killed(tmp_path, monkeypatch, code):
    without_locks(monkeypatch, code)
    with holder(tmp_path, code) as process:
        for run in COMMANDS.values():
            with pytest.raises(InputError, match="in use by another run"):
                run(tmp_path)
        process.kill()
        process.wait()
        os.killpg(process.pid, 0)  # Its children are still there.
        assert small_sweep(tmp_path).computed == 4
    assert list(tmp_path.glob(".qenvs.l*")) == []


def test_the_lease_of_a_run_killed_on_another_machine_lapses(tmp_path, monkeypatch):
    without_locks(monkeypatch, errno.ENOLCK)
    with monkeypatch.context() as patch:
        patch.setattr("socket.gethostname", lambda: "another-node")
        with sole_writer(tmp_path):
            left = (tmp_path / LEASE).read_bytes()
    assert b"another-node" in left
    (tmp_path / LEASE).write_bytes(left)
    with pytest.raises(InputError, match="free within 60 seconds"):
        small_sweep(tmp_path)
    os.utime(tmp_path / LEASE, (time.time() - 61,) * 2)
    assert small_sweep(tmp_path).computed == 4


def test_a_run_that_lost_its_lease_stops_and_leaves_the_new_one(tmp_path, monkeypatch):
    without_locks(monkeypatch, errno.ENOSYS)
    first = sole_writer(tmp_path)
    confirm_first = first.__enter__()
    os.utime(tmp_path / LEASE, (time.time() - 61,) * 2)
    with sole_writer(tmp_path) as confirm_second:
        with pytest.raises(InputError, match="taken by another run"):
            confirm_first()
        first.__exit__(None, None, None)
        confirm_second()
