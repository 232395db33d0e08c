import pytest

from qenvs.baselines.runner import cache


@pytest.fixture(scope="session")
def solutions_of_this_run(tmp_path_factory):
    return tmp_path_factory.mktemp("solutions")


@pytest.fixture
def own_solutions(solutions_of_this_run, monkeypatch):
    """Solutions start cold, while the kernels keep their cache."""
    monkeypatch.setattr(cache, "cache_folder", lambda _: solutions_of_this_run)
