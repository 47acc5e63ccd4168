"""`estimate` on measured rigs, whose models are rough.

The settings are the defaults, except in the runs that are given `WITHOUT_EFFECTS`. Those search for no
delay, lag or other effect: the comparison of the quadrotor's two records, and the coupled drives' gains.
"""

import json
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.interpolate import CubicSpline
from scipy.signal import savgol_filter

from ros_adaptive_observer.cli import main
from support import dataset

WITHOUT_EFFECTS = ("--set", "learning.effects=false")

pytestmark = pytest.mark.slow


def table(path):
    return np.genfromtxt(path, delimiter=",", names=True)


@pytest.fixture
def estimate(tmp_path):
    def estimate(model, *words):
        words = [dataset(word) if isinstance(word, str) and "/" in word else word for word in (model, *words)]
        files = ["-o", tmp_path / "out.csv", "--summary", tmp_path / "s.json"]
        assert main(["estimate", *map(str, [*words, *files])]) == 0
        summary, rows = json.loads((tmp_path / "s.json").read_text()), table(tmp_path / "out.csv")
        value, std, status = (
            {name: entry[key] for name, entry in summary["parameters"].items()}
            for key in ("value", "std", "status")
        )
        live = max(abs(rows[name][-1] - value[name]) / std[name] for name in value)
        return SimpleNamespace(**summary, value=value, std=std, status=status, rows=rows, live=live)

    return estimate


def test_the_cell_gives_its_resistance_and_capacity(estimate):
    cell = estimate("cell/model.yaml", "cell/train.csv", "--validate", "cell/validation.csv")
    assert 0.027 < cell.value["R0"] < 0.033 and 2.7 < cell.value["Q"] < 2.9
    assert (cell.status["R0"], cell.status["Q"], cell.changes) == ("converged", "converged", [])
    assert cell.validation["voltage"]["rmse"] < 0.065 and cell.live < 3
    log = table(dataset("cell/train.csv"))
    charge = 1 - np.cumsum(log["current"] * np.diff(log["t"], append=log["t"][-1])) / 3600 / 2.79
    errors = cell.rows["soc"] - np.interp(cell.rows["t"], log["t"], charge)
    assert np.sqrt(np.mean(errors[len(errors) // 2 :] ** 2)) < 0.04


def test_without_effects_the_quadrotors_two_records_agree_on_the_motors_lag(estimate):
    roll, thrust = (
        estimate(f"crazyflie/{name}.yaml", f"crazyflie/{name}.csv", *WITHOUT_EFFECTS)
        for name in ("roll", "thrust")
    )
    assert 0.065 < roll.value["Tm"] < 0.085 and 1.0e-5 < roll.value["Ixx"] < 1.4e-5
    assert set(thrust.status.values()) == {"approximate"}
    assert abs(thrust.value["Tm"] - roll.value["Tm"]) < 2 * thrust.std["Tm"]
    assert max(roll.live, thrust.live) < 3 and roll.memory < 0.1


def test_the_gyros_lag_takes_its_share_out_of_the_motors(estimate):
    roll = estimate("crazyflie/roll.yaml", "crazyflie/roll.csv")
    adopted = {effect["kind"]: effect["value"] for effect in roll.effects if effect["adopted"]}
    assert adopted and 0.055 < roll.value["Tm"] + sum(adopted.values()) < 0.085


@pytest.mark.parametrize(("model", "limit"), [("linear", 0.075), ("saturating", 0.030)])
def test_the_car_predicts_its_yaw_and_tracks_its_hidden_speed(estimate, tmp_path, model, limit):
    words = ["--validate", "racing_car/validation.csv", "--write-model", tmp_path / "known.yaml"]
    car = estimate(f"racing_car/{model}.yaml", "racing_car/train.csv", *words)
    assert car.validation["yawRate"]["rmse"] <= limit and car.live < 3
    assert "at_bound" not in car.status.values() and car.changes == []
    error = car.rows["vy"] - table(dataset("racing_car/train.csv"))["vy_ref"]
    assert np.sqrt(np.mean(error[len(error) // 2 :] ** 2)) < {"linear": 0.376, "saturating": 0.349}[model]
    rows = estimate(tmp_path / "known.yaml", "racing_car/validation.csv").rows
    error = rows["vy"] - table(dataset("racing_car/validation.csv"))["vy_ref"]
    assert np.sqrt(np.mean(error**2)) < 0.25 and np.mean(np.abs(error) < 2 * rows["vy_std"]) > 0.85


def test_the_drivetrains_two_directions_give_the_teams_kv_and_roughly_its_ka(estimate):
    """The team found kA = 0.0118. The bounds let ours be 24% below that, or 53% above."""
    both = estimate("drivetrain/model.yaml", "drivetrain/forward.csv", "drivetrain/backward.csv")
    assert both.value["kV"] == pytest.approx(0.2242, rel=0.03) and 0.009 < both.value["kA"] < 0.018
    assert both.changes == [] and "recordings_disagree" not in both.problems


def test_the_coupled_drives_fit_each_record_but_not_both(estimate):
    logs = ["coupled_drives/small.csv", "coupled_drives/large.csv"]
    both = estimate("coupled_drives/model.yaml", *logs)
    assert "disagree on k (" in both.problems["recordings_disagree"] and both.status["k"] != "converged"
    for log, gain in zip(logs, (2.00, 3.03), strict=True):
        alone = estimate("coupled_drives/model.yaml", log)
        assert {name: alone.rows[name][-1] for name in alone.value} == pytest.approx(alone.value, rel=0.1)
        assert estimate("coupled_drives/model.yaml", log, *WITHOUT_EFFECTS).value["k"] == pytest.approx(
            gain, rel=0.03
        )


def assert_honest(errors, deviations, limit):
    """Over the second half of a record."""
    errors, deviations = errors[len(errors) // 2 :], deviations[len(errors) // 2 :]
    rms = np.sqrt(np.mean(errors**2))
    assert rms <= limit
    assert np.mean(np.abs(errors) < 2 * deviations) >= 0.85 and np.median(deviations) < 3 * rms


def smoothed_speed(t, position, samples):
    """The slope of a quartic through so many samples on both sides, which no live filter can have."""
    step = np.median(np.diff(t))
    grid = np.arange(t[0], t[-1], step)
    return np.interp(t, grid, savgol_filter(CubicSpline(t, position)(grid), samples, 4, deriv=1, delta=step))


@pytest.mark.parametrize(("rig", "samples", "limit"), [("disk", 7, 0.15), ("servo", 21, 0.118)])
def test_a_hidden_speed_beats_a_filtered_difference(estimate, rig, samples, limit):
    found = estimate(f"{rig}/model.yaml", f"{rig}/train.csv", "--validate", f"{rig}/validation.csv")
    log = table(dataset(f"{rig}/train.csv"))
    reference = smoothed_speed(log["t"], log["angle"], samples)
    assert_honest(found.rows["w"] - reference, found.rows["w_std"], limit)
    assert np.sqrt(np.mean((found.rows["angle"] - log["angle"])[len(log) // 2 :] ** 2)) < 0.003
    assert found.validation["angle"]["prediction_rmse"] < 0.006
    assert found.noise["states"]["w"]["disturbance"]


def test_the_dryer_is_predicted_through_its_delay(estimate):
    dryer = estimate("dryer/model.yaml", "dryer/train.csv", "--validate", "dryer/validation.csv")
    assert dryer.validation["air"]["prediction_rmse"] < 0.05


def test_the_huskys_heading_comes_from_its_fixes(estimate):
    rows = estimate("husky/model.yaml", "husky/train.csv").rows
    log = table(dataset("husky/train.csv"))
    rows = rows[np.searchsorted(rows["t"], log["t"] - 1e-6).clip(max=len(rows) - 1)]
    assert_honest(np.angle(np.exp(1j * (rows["yaw"] - log["yaw_ref"]))), rows["yaw_std"], 0.11)
