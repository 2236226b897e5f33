import gymnasium as gym
import numpy as np
import pytest
from oracles import document

HALF_LOST = document([{"distribution": "deterministic", "value": 2.5}], [[0.5]])


def after_one_long_period(mode):
    env = gym.make("MTD-v0", scenario=HALF_LOST, render_mode=mode)
    env.reset(seed=0)
    env.step([0, 1])
    return env


def test_text():
    env = after_one_long_period("ansi")
    assert "running cost 0.6 " in env.render()
    assert env.render().endswith("=" * 20 + "#" * 20 + "\n")
    env.reset()
    assert "##" not in env.render()


def test_the_image_gives_each_stretch_its_share():
    lane = after_one_long_period("rgb_array").render()[200]
    blue, red = ((lane == colour).all(axis=1).sum() for colour in ([59, 125, 216], [214, 40, 57]))
    assert blue > 40
    assert red == pytest.approx(blue, abs=3)


def test_human_mode_falls_back_on_the_terminal(capsys):
    after_one_long_period("human").close()
    assert "=" * 20 + "#" * 20 in capsys.readouterr().out


def test_vector_frames_are_the_single_environments():
    frames = []
    for mode in ("vector_entry_point", "sync"):
        env = gym.make_vec("MTD-v0", 2, mode, scenario="paper-30", render_mode="rgb_array")
        env.reset(seed=0)
        for _ in range(15):
            env.step(np.zeros((2, 31), np.float32))
        frames.append(env.render())
    np.testing.assert_array_equal(*frames)


def test_record_video_over_several_episodes(tmp_path):
    imageio_ffmpeg = pytest.importorskip("imageio_ffmpeg")
    inner = gym.make("MTD-v0", render_mode="rgb_array", max_episode_steps=4)
    with gym.wrappers.RecordVideo(inner, str(tmp_path / "v"), lambda _: True) as env:
        for _ in range(3):
            env.reset()
            for _ in range(4):
                env.step(env.action_space.sample())
    videos = sorted((tmp_path / "v").glob("*.mp4"))
    assert [imageio_ffmpeg.count_frames_and_secs(str(video))[0] for video in videos] == [5, 5, 5]
