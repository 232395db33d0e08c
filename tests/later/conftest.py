from optimum.conftest import _own_solutions, solutions_of_this_run  # noqa: F401
