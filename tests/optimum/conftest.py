import pytest

from qenvs.baselines import remembering


@pytest.fixture(scope="session")
def solutions_of_this_run(tmp_path_factory):
    return tmp_path_factory.mktemp("solutions")


@pytest.fixture(autouse=True)
def _own_solutions(solutions_of_this_run, monkeypatch):
    """Solutions start cold, while the kernels keep their cache."""
    monkeypatch.setattr(remembering, "cache_folder", lambda _: solutions_of_this_run)
