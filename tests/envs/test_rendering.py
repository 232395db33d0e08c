"""Frames show the state that they were given."""

import gymnasium as gym
import numpy as np
import pytest

import qenvs
from qenvs.envs.rendering import image as rendering_image

ENVS = ["qenvs/Dispatch-v0", "qenvs/SwitchOff-v0", "qenvs/DispatchSwitchOff-v0"]
STATE = {
    "queues": [[2.0, 1.0], {"jobs": [3.0], "setup_left": 1.0}, {"on": True}, {"on": False}],
    "job": 4.0,
}


def frame(mode, env_id=ENVS[0], scenario="energy-farm", state=STATE):
    with gym.make(env_id, scenario=scenario, render_mode=mode) as env:
        env.reset(seed=0, options={"state": state})
        return env.render()


@pytest.mark.parametrize("env_id", ENVS)
def test_text_shows_sizes_and_power_states(env_id):
    lines = frame("ansi", env_id).splitlines()
    bars = [line[line.index("[") + 1 : line.index("]")].rstrip() for line in lines[:5]]
    # Five cells to a unit of time.
    assert bars == ["=" * 19 + "|", "#########|====|", "~~~~|" + "=" * 14 + "|", "", ""]
    assert [line.split()[3] for line in lines[1:5]] == ["busy", "setup", "idle", "off"]
    assert lines[0].endswith("size 4")


@pytest.mark.parametrize("env_id", ENVS)
def test_areas_are_in_proportion_to_work(env_id):
    from PIL import ImageColor

    bars = frame("rgb_array", env_id)[:192, rendering_image._BAR_LEFT :]
    area = {
        kind: (bars == ImageColor.getrgb(colour)).all(axis=2).sum()
        for kind, colour in rendering_image._FILL.items()
    }
    work = {kind: 4 * own / area["arriving"] for kind, own in area.items()}
    assert work == pytest.approx({"served": 2, "waiting": 4, "setup": 1, "arriving": 4}, rel=0.04)


def test_frames_keep_a_size_that_codecs_take():
    crowded = {"queues": [[1e6] * 300, [], [], []]}
    usual, other = frame("rgb_array"), frame("rgb_array", state=crowded)
    assert (usual.shape, usual.dtype) == (other.shape, np.uint8)
    assert usual.shape[0] % 16 == usual.shape[1] % 16 == 0


def test_a_large_farm_is_cut_and_says_so():
    farm = {"load": 0.5, "servers": [{"count": 100}]}
    assert "and 68 more servers" in frame("ansi", scenario=farm, state=None)


def test_human_prints_the_text_where_no_window_can_open(capsys):
    import matplotlib

    matplotlib.use("agg")
    assert frame("human") is None
    assert frame("ansi") in capsys.readouterr().out


def test_a_video_is_recorded(tmp_path):
    ffmpeg = pytest.importorskip("imageio_ffmpeg")
    pytest.importorskip("moviepy")
    env = gym.make(ENVS[0], render_mode="rgb_array", max_jobs=12)
    with gym.wrappers.RecordVideo(env, str(tmp_path / "videos")) as recorded:
        recorded.reset(seed=0)
        for step in range(12):
            recorded.step(step % 2)
    (video,) = tmp_path.glob("videos/*.mp4")
    assert ffmpeg.count_frames_and_secs(str(video))[0] >= 12


def test_a_mode_that_is_set_after_making_the_env_is_checked():
    env = gym.make(ENVS[0]).unwrapped
    env.reset(seed=0)
    env.render_mode = "rgb"
    with pytest.raises(qenvs.InputError, match="Unknown render_mode 'rgb'"):
        env.render()
