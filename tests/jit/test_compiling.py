import os
import pickle
import signal
import subprocess
import sys
from typing import Annotated, ClassVar

import numba
import numpy as np
import pytest
from numba.core import event

from qenvs.baselines import make_policy
from qenvs.jit import Array, Floats, Record, Struct, apart, kernel, usual_kernel
from qenvs.jit.pipeline import Kernel

CALLER = """
from mine.callee import answer
from qenvs.jit import kernel

@kernel
def ask():
    return answer()
"""
CALLEE = "from qenvs.jit import inline\n\n@inline\ndef answer():\n    return {}\n"
PROGRAM = "from mine.caller import ask; print(ask(), sum(ask.stats.cache_hits.values()))"


def python(program, folder, **variables):
    command = [sys.executable, "-B", "-c", program]
    options = {"cwd": folder, "env": os.environ | variables, "capture_output": True, "text": True}
    return subprocess.run(command, check=True, **options).stdout.strip()


def package(folder, answer):
    (folder / "mine").mkdir(exist_ok=True)
    (folder / "mine/callee.py").write_text(CALLEE.format(answer))
    if not (folder / "mine/caller.py").exists():
        (folder / "mine/caller.py").write_text(CALLER)


def test_the_cache_is_used_until_a_callee_in_another_file_changes(tmp_path):
    cache = {"QENVS_CACHE_DIR": str(tmp_path / "cache")}
    package(tmp_path, 1)
    assert [python(PROGRAM, tmp_path, **cache) for _ in range(2)] == ["1 0", "1 1"]
    package(tmp_path, 2)
    assert python(PROGRAM, tmp_path, **cache) == "2 0"


def test_a_kernel_of_another_package_is_compiled_again_when_qenvs_changes(tmp_path):
    cache = {"QENVS_CACHE_DIR": str(tmp_path / "cache")}
    package(tmp_path, 1)
    program = f"from qenvs.jit import structs; structs.__file__ = 'structs.py'; {PROGRAM}"
    for source, expected in [("# old", "1 0"), ("# old", "1 1"), ("# new", "1 0")]:
        (tmp_path / "structs.py").write_text(source)
        assert python(program, tmp_path, **cache) == expected


def test_kernels_work_with_nowhere_to_cache(tmp_path):
    package(tmp_path, 3)
    (tmp_path / "file").touch()
    assert python(PROGRAM, tmp_path, QENVS_CACHE_DIR=str(tmp_path / "file/cache")) == "3 0"
    assert not list(tmp_path.rglob("*.nbi"))


def test_imports_load_nothing_that_they_do_not_need(tmp_path):
    loaded = "import sys, {}; print([name for name in {} if name in sys.modules])"
    heavy = ["torch", "stable_baselines3", "matplotlib", "dask", "scipy.stats"]
    assert python(loaded.format("qenvs", [*heavy, "numba", "pydantic"]), tmp_path) == "[]"
    assert python(loaded.format("qenvs.baselines, qenvs.cli", heavy), tmp_path) == "[]"


class Part(Record):
    width: int

    USUAL: ClassVar = {"width": 1}


class Whole(Struct):
    parts: Annotated[Array, Part, 1]
    extras: Floats
    depth: int

    USUAL: ClassVar = {"extras": 0, "depth": 2}


@apart
def fields_of(whole):
    return whole.parts[0].width, len(whole.extras), whole.depth


@usual_kernel
def read_as_usual(whole):
    return fields_of(whole)


@kernel
def read_as_stored(whole):
    return fields_of(whole)


@pytest.mark.parametrize("stored", [(1, 0, 2), (7, 0, 2), (1, 3, 2), (1, 0, 5)])
def test_only_a_usual_kernel_takes_fields_as_constants(stored):
    width, extras, depth = stored
    whole = Whole(parts=np.array([(width,)], Part.dtype()), extras=np.zeros(extras), depth=depth)
    assert read_as_usual(whole) == (1, 0, 2)
    assert read_as_stored(whole) == stored
    assert numba.njit(lambda whole: read_as_stored(whole))(whole) == stored
    assert whole.is_usual() == (stored == (1, 0, 2))


class PressingCtrlC(event.Listener):
    was_raised_in_llvm = None

    def on_start(self, _):
        if self.was_raised_in_llvm is None:
            self.was_raised_in_llvm = True
            signal.raise_signal(signal.SIGINT)
            self.was_raised_in_llvm = False

    def on_end(self, _):
        pass


def test_ctrl_c_stops_the_compiler_but_not_inside_llvm():
    doubled, user = Kernel(lambda x: 2 * x, is_usual=False), PressingCtrlC()
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt), event.install_listener("numba:llvm_lock", user):
            doubled(1)
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGINT, before)
    assert user.was_raised_in_llvm is False
    assert not doubled.signatures
    assert doubled(2) == 4


def test_a_compiled_policy_can_be_sent_to_another_process(tmp_path):
    own = make_policy(numba.njit(lambda seen: int(seen[2] < seen[1])))
    (tmp_path / "sent").write_bytes(pickle.dumps([own, make_policy("lwl")]))
    program = (
        "import pickle; from qenvs.baselines import compare;"
        "found = compare(None, pickle.load(open('sent', 'rb')), jobs=50, progress=False);"
        "print(found[0].costs == found[1].costs)"
    )
    assert python(program, tmp_path) == "True"
