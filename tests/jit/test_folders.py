import platformdirs
import pytest
from llvmlite import binding as llvm

from qenvs.jit import cache_folder


@pytest.fixture(autouse=True)
def no_variables(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    for name in ("QENVS_CACHE_DIR", "NUMBA_CACHE_DIR"):
        monkeypatch.delenv(name, raising=False)


def test_the_variables_outrank_the_platforms_folder(monkeypatch, tmp_path):
    monkeypatch.setattr(platformdirs, "user_cache_path", lambda name, **_: tmp_path / "os" / name)
    assert cache_folder("part") == tmp_path / "os/queue-envs/part"
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "numba"))
    assert cache_folder("part") == tmp_path / "numba/queue-envs/part"
    monkeypatch.setenv("QENVS_CACHE_DIR", "own")
    assert cache_folder("part") == tmp_path / "own/part"


def test_with_no_home_nothing_is_written_in_the_working_folder(monkeypatch, tmp_path):
    homeless = type(tmp_path)("~/.cache/queue-envs")
    monkeypatch.setattr(platformdirs, "user_cache_path", lambda *_, **__: homeless)
    assert cache_folder("part") is None
    assert not list(tmp_path.iterdir())


def test_cpus_of_one_name_and_unlike_features_have_their_own_folders(monkeypatch):
    from qenvs.jit.folders import _machine

    names = set()
    for has_it in (True, False):
        features = llvm.FeatureMap(avx512f=has_it)
        monkeypatch.setattr(llvm, "get_host_cpu_features", lambda features=features: features)
        names.add(_machine.__wrapped__())
    assert len(names) == 2
