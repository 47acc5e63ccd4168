"""Recordings that mix two sources, or that are timed in different ways."""

from pathlib import Path

import numpy as np
import pytest
from runs import SPRING, SPRING_TRUTH, simulated, write_table
from scipy.signal import lfilter
from test_bags import EPOCH, STORAGES, write_bag

from ros_adaptive_observer.cli import main
from ros_adaptive_observer.logs.mixture import mixed
from ros_adaptive_observer.model.loader import parse_model

T = np.arange(4000) / 400
NOISE = np.random.default_rng(0).standard_normal(T.size)
ONE_SOURCE = {
    "white noise": NOISE,
    "differenced noise": lfilter([1, -1], 1, NOISE),
    "repeated values": np.repeat(np.sin(T[::2]) + 1e-3 * NOISE[::2], 2),
    "an encoder's speed between two counts": np.diff(np.floor(1.5 * np.arange(T.size + 1))),
    "a sensor that is read at another rate": np.sin(np.floor(1000 * T) / 1000),
}


@pytest.mark.slow
@pytest.mark.parametrize("apart", [0, 0.003])
def test_a_bag_with_two_publishers_of_an_output_is_refused(apart, tmp_path, capsys):
    ours, theirs = simulated(SPRING, 12), simulated(SPRING, 12, {"simulation.parameters.mass": 3}, seed=1)
    records = []
    for t, (u, y), (_, other) in zip(EPOCH + ours.t, ours.values, theirs.values, strict=True):
        records += [("/input", t, None, "u", u), ("/output", t, t, "y", y)]
        records += [("/output", t + apart + 1e-5, t + apart, "y", other)]
    (tmp_path / "model.yaml").write_text(SPRING)
    assert (
        main(["estimate", str(tmp_path / "model.yaml"), str(write_bag(tmp_path, STORAGES[0], records))]) == 2
    )
    assert "of y alternate between two sources" in capsys.readouterr().err


@pytest.mark.parametrize("signal", ONE_SOURCE)
def test_one_fast_source_is_no_mixture(signal):
    assert not mixed(T, ONE_SOURCE[signal], sample_rate=100).any()


def test_a_vibration_at_the_declared_rate_is_no_mixture():
    vibrating = np.sin(T) + 0.1 * (-1) ** np.arange(T.size) + 1e-3 * NOISE
    assert mixed(T, vibrating, sample_rate=200).all() and not mixed(T, vibrating, sample_rate=400).any()


def test_time_none_leaves_a_table_its_own_time_where_another_has_none(estimate):
    Path("model.yaml").write_text(SPRING)
    write_table("slower.csv", parse_model(SPRING), simulated(SPRING, 12, {"sample_rate": 80}))
    np.savetxt("untimed.csv", simulated(SPRING, 5).values, delimiter=",", header="u,y", comments="")
    summary = estimate("model.yaml", "slower.csv", "--validate", "untimed.csv", "--time", "none")
    assert [one["value"] for one in summary["parameters"].values()] == pytest.approx(SPRING_TRUTH, rel=0.005)
    assert summary["validation"]["y"]["rmse"] < 0.005
