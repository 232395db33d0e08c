import pickle
import signal
from typing import Annotated

import numba
import numpy as np
import pytest
from numba.core import event

from qenvs.baselines import make_policy
from qenvs.jit import Array, Case, Floats, Record, Struct, apart, kernel, narrowest
from qenvs.jit.backend import MODE, backend
from qenvs.jit.compiling import specialised


def test_imports_load_nothing_that_they_do_not_need(python):
    loaded = "import sys, {}; print([name for name in {} if name in sys.modules])"
    heavy = ["torch", "stable_baselines3", "matplotlib", "dask", "scipy.stats"]
    assert python(loaded.format("qenvs", [*heavy, "numba", "pydantic"])) == "[]"
    assert python(loaded.format("qenvs.baselines, qenvs.cli", heavy)) == "[]"


class Part(Record):
    width: int


class Whole(Struct):
    parts: Annotated[Array, Part, 1]
    extras: Floats
    depth: int


@apart
def fields_of(whole):
    return whole.parts[0].width, len(whole.extras), whole.depth


@kernel
def read_fields(whole):
    return fields_of(whole)


def cannot_be_compiled():
    return object()


@kernel
def only_if_deep(whole):
    return cannot_be_compiled() if whole.depth > 2 or len(whole.extras) else 5


CASE = Case("test", {"width": 1, "depth": 2}, lengths={"extras": 0})


def whole_of(width, extras, depth):
    return Whole(parts=np.array([(width,)], Part.dtype()), extras=np.zeros(extras), depth=depth)


@pytest.mark.parametrize("stored", [(1, 0, 2), (7, 0, 2), (1, 3, 2), (1, 0, 5)])
def test_only_a_kernel_for_a_case_takes_fields_as_constants(stored):
    whole = whole_of(*stored)
    assert specialised(read_fields, CASE)(whole) == (
        (1, 0, 2) if MODE.startswith("fast") else stored
    )
    assert read_fields(whole) == narrowest(read_fields, [CASE], whole)(whole) == stored
    assert numba.njit(lambda whole: read_fields(whole))(whole) == stored
    assert whole.fits(CASE) == (stored == (1, 0, 2))


@pytest.mark.skipif(not MODE.startswith("fast"), reason="the fallback compiles every branch")
def test_what_a_case_rules_out_is_never_compiled():
    assert specialised(only_if_deep, CASE)(whole_of(1, 0, 2)) == 5


def test_structs_of_one_name_and_two_layouts_are_not_confused():
    depth = backend.make_kernel(lambda own: own.depth)
    for names in (["depth", "width"], ["width", "depth"]):
        twin = type("Twin", (Struct,), {"__annotations__": dict.fromkeys(names, int)})
        assert depth(twin(depth=1, width=2)) == 1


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
    doubled, user = backend.make_kernel(lambda x: 2 * x), PressingCtrlC()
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


def test_a_compiled_policy_can_be_sent_to_another_process(tmp_path, python):
    own = make_policy(numba.njit(lambda seen: int(seen[2] < seen[1])))
    (tmp_path / "sent").write_bytes(pickle.dumps([own, make_policy("lwl")]))
    program = (
        "import pickle; from qenvs.baselines import compare;"
        "found = compare(None, pickle.load(open('sent', 'rb')), jobs=50, progress=False);"
        "print(found[0].costs == found[1].costs)"
    )
    assert python(program) == "True"
