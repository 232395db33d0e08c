"""Whatever happens to the cache, a kernel gives the right answer."""

import shutil
import sys
import types
from concurrent.futures import ThreadPoolExecutor

import pytest

SOURCE = """
from qenvs.jit import kernel

@kernel
def doubled(x):
    return 2 * x
"""
PROGRAM = "from tiny import doubled; print(doubled({}))"


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("QENVS_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setenv("QENVS_JIT", "fast")  # other processes skip the self-check
    return tmp_path / "cache"


@pytest.fixture
def start(tmp_path, cache, monkeypatch):
    """Defines the kernel anew, as a new process would."""
    module = types.ModuleType("tiny")
    module.__file__ = str(tmp_path / "tiny.py")
    (tmp_path / "tiny.py").write_text(SOURCE)
    monkeypatch.setitem(sys.modules, "tiny", module)

    def define():
        exec(compile(SOURCE, module.__file__, "exec"), vars(module))
        return module.doubled

    return define


def files(folder):
    return sorted(path for path in folder.rglob("*") if path.is_file())


def is_loaded(doubled):
    assert doubled(21) == 42
    return bool(doubled.stats.cache_hits)


def flip_a_byte(path):
    content = bytearray(path.read_bytes())
    content[len(content) // 4] ^= 0xFF
    path.write_bytes(content)


DAMAGE = {
    "cut short": lambda path: path.write_bytes(path.read_bytes()[: path.stat().st_size // 2]),
    "emptied": lambda path: path.write_bytes(b""),
    "removed": lambda path: path.unlink(),
    "zeroed": lambda path: path.write_bytes(bytes(path.stat().st_size)),
    "one byte changed": flip_a_byte,
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_each_damaged_file_is_compiled_again_and_mended(start, cache, damage):
    assert [is_loaded(start()), is_loaded(start())] == [False, True]
    for path in files(cache):
        DAMAGE[damage](path)
        assert [is_loaded(start()), is_loaded(start())] == [False, True]


def test_one_file_cannot_stand_in_for_another(start, cache):
    doubled = start()
    doubled(1), doubled(1.5)
    one, other = (path for path in files(cache) if path.suffix == ".nbc")
    contents = one.read_bytes(), other.read_bytes()
    other.write_bytes(contents[0]), one.write_bytes(contents[1])
    assert [start()(1.25), repr(start()(2))] == [2.5, "4"]


def test_a_folder_in_the_place_of_a_file_is_passed_over(start, cache):
    is_loaded(start())
    for path in files(cache):
        path.unlink()
        path.mkdir()
    assert not is_loaded(start())
    assert not files(cache)


@pytest.mark.parametrize("can_return", [True, False])
def test_the_cache_may_vanish_during_a_run(start, cache, can_return):
    doubled = start()
    doubled(0.5)
    shutil.rmtree(cache)
    if not can_return:
        cache.touch()
    assert not is_loaded(doubled)
    assert is_loaded(start()) == can_return


def test_a_cache_that_turns_read_only_is_still_read(start, cache, monkeypatch):
    def refuse(*_, **__):
        raise PermissionError

    doubled = start()
    doubled(21)
    before = files(cache)
    for name in ("os.mkdir", "os.replace", "tempfile.TemporaryFile"):  # root ignores permissions
        monkeypatch.setattr(name, refuse)
    assert doubled(0.5) == 1.0
    assert is_loaded(start())
    assert files(cache) == before


def test_a_full_disk_costs_only_the_cache(start, cache):
    resource = pytest.importorskip("resource")
    doubled, limits = start(), resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (1000, limits[1]))
    try:
        answer = doubled(21)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert answer == 42
    assert not files(cache)


def test_two_processes_at_once_keep_both_their_results(start, python):
    with ThreadPoolExecutor() as pool:
        assert list(pool.map(python, [PROGRAM.format(2), PROGRAM.format(0.25)])) == ["4", "0.5"]
    doubled = start()
    assert [doubled(3), doubled(0.75), sum(doubled.stats.cache_hits.values())] == [6, 1.5, 2]


def test_another_cpu_touches_none_of_this_ones_files(start, cache, python):
    is_loaded(start())
    ours = {path: path.read_bytes() for path in files(cache)}
    assert python(PROGRAM.format(21), NUMBA_CPU_NAME="generic") == "42"
    assert {path: path.read_bytes() for path in ours} == ours
    theirs = {path.parent for path in files(cache) if path not in ours}
    assert theirs
    assert theirs.isdisjoint(path.parent for path in ours)


def test_a_kernel_with_no_source_file_is_not_cached(cache):
    names = {"__name__": "typed_in"}
    exec(SOURCE, names)
    assert not is_loaded(names["doubled"])
    assert not cache.exists()


LINKING = """
import math, sys, numpy as np
from qenvs.jit import kernel

@kernel
def logged(numbers):
    if numbers[0] <= 0:
        raise ValueError("not positive")
    return math.lgamma(numbers[0]) + math.log(numbers[0])

def main():
    try:
        logged(np.zeros(1))
    except ValueError as error:
        print(error, round(math.exp(logged(np.full(1, 4.0)))), len(logged.stats.cache_hits))
    print("numba.np.arraymath" in sys.modules)
"""


@pytest.mark.parametrize("mode", ["fast", "fallback"])
def test_a_new_process_loads_only_what_a_stored_kernel_links_to(tmp_path, cache, python, mode):
    (tmp_path / "linking.py").write_text(LINKING)
    first, later = (python("import linking; linking.main()", QENVS_JIT=mode) for _ in range(2))
    assert first == "not positive 24 0\nTrue"
    assert later.startswith("not positive 24 1\n" + "False" * (mode == "fast"))
