import json
import subprocess
import sys

import pytest

OWN = """
import numpy as np
from qenvs.baselines import register_policy

def fewest(counts):
    return np.argmin(counts)

register_policy("fewest", fewest, observation="counts", summary="my own rule")
"""


def qenvs(folder, *arguments):
    command = [sys.executable, "-m", "qenvs", "--import", *arguments]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True)


def test_a_file_s_policy_is_swept_in_other_processes_and_not_twice(tmp_path):
    (tmp_path / "own.py").write_text(OWN)
    sweep = [
        "own.py",
        "sweep",
        "--policies",
        "fewest,jsq",
        "--jobs",
        "100",
        "--workers",
        "2",
        "--out",
        "out",
    ]
    assert qenvs(tmp_path, *sweep).returncode == 0
    (entry,) = json.loads((tmp_path / "out/results.json").read_text())["entries"]
    mine, built_in = entry["comparison"]["results"]
    assert mine["costs"] == built_in["costs"]
    assert "Cells to run: 0" in qenvs(tmp_path, *sweep).stderr


def test_a_module_s_policy_is_listed(tmp_path):
    (tmp_path / "own.py").write_text(OWN)
    assert "my own rule" in qenvs(tmp_path, "own", "list").stdout


@pytest.mark.parametrize("name", ["absent.py", "absent.module"])
def test_what_is_not_there_is_named(tmp_path, name):
    done = qenvs(tmp_path, name, "list")
    assert done.returncode == 2
    assert name in done.stderr
