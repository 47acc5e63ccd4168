"""`estimate` on measured rigs, whose models are rough.

The settings are the defaults. `WITHOUT_EFFECTS` gives the runs to compare those with, and the car whose
tyres stay linear.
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


def names_a_dataset(word):
    return isinstance(word, str) and "/" in word and not word.startswith("--")


@pytest.fixture
def estimate(tmp_path):
    def estimate(model, *words):
        words = [dataset(word) if names_a_dataset(word) else word for word in (model, *words)]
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


def adopted(found):
    return {(one["kind"], one["form"]): one["value"] for one in found.effects if one["adopted"]}


def test_the_quadrotors_two_records_agree_on_the_motors_lag(estimate):
    """On roll, a lag after the square of the motors' speeds predicts better, and takes its share of Tm."""
    roll, thrust = (
        estimate(f"crazyflie/{name}.yaml", f"crazyflie/{name}.csv") for name in ("roll", "thrust")
    )
    assert set(thrust.status.values()) == {"approximate"} and thrust.live < 3 and roll.memory < 0.1
    whole_lag = roll.value["Tm"] + adopted(roll)["lag", ""]
    assert (
        abs(thrust.value["Tm"] - whole_lag) < 2 * thrust.std["Tm"] and "converged" not in roll.status.values()
    )
    assert abs(roll.value["Ixx"] - 1.12e-5) < 2 * roll.std["Ixx"]


def test_emps_without_its_dry_friction_gets_it_back(estimate):
    without = [
        "parameters.coulomb=",
        "simulation=",
        "dynamics.velocity=(force - viscous*velocity - offset)/mass",
    ]
    axis = estimate("emps", "emps/train.csv", *(f"--set={change}" for change in without))
    assert list(adopted(axis)) == [("term", "-sign(velocity)")]
    assert 92 < axis.value["mass"] < 98 and 183 < axis.value["viscous"] < 224


def test_the_disk_gets_its_sine_and_its_friction(estimate, tmp_path):
    rough = ["--set=parameters.Fc=", "--set=dynamics.w=-omega0**2*angle - gamma*w + Ku*volts"]
    disk = estimate("disk/model.yaml", "disk/train.csv", *rough, "--write-model", tmp_path / "known.yaml")
    assert {("term", "-sign(w)"), ("term", "(sin(angle) - angle)")} <= set(adopted(disk))
    assert 11.4 < disk.value["omega0"] < 11.9 and 0.9 < disk.value["gamma"] < 1.3
    known = estimate(tmp_path / "known.yaml", "disk/train.csv", "--validate", "disk/validation.csv")
    assert known.validation["angle"]["rmse"] <= 0.08 and known.effects == []


def test_the_hot_end_has_a_dead_time_and_a_loss_that_grows_faster_than_its_temperature(estimate):
    """SciPy's free-run fit, with a delay and a square in the block's equation, gives 7.3 s and 2.58."""
    hot_end = estimate("hot_end/model.yaml", "hot_end/train.csv", "--validate", "hot_end/validation.csv")
    (delay, seconds), (term, coefficient) = adopted(hot_end).items()
    assert delay == ("delay", "") and 7 < seconds < 9 and term[1].startswith("block**") and coefficient < 0
    assert hot_end.value["heating"] == pytest.approx(2.58, rel=0.03)
    assert hot_end.validation["sensor"]["rmse"] <= 1.2


@pytest.mark.parametrize("span", ["[-15, 15]", "[0.5, 15]"])
def test_the_balls_gain_does_not_collapse_with_either_range(estimate, span):
    ball = estimate("ball_beam/model.yaml", "ball_beam/train.csv", f"--set=parameters.k.range={span}")
    assert 3.5 < ball.value["k"] < 5


def assert_tracks_the_second_recording(estimate, model):
    rows = estimate(model, "racing_car/validation.csv").rows
    error = rows["vy"] - table(dataset("racing_car/validation.csv"))["vy_ref"]
    assert np.sqrt(np.mean(error**2)) < 0.25 and np.mean(np.abs(error) < 2 * rows["vy_std"]) > 0.85


@pytest.mark.parametrize(("model", "found"), [("linear", [("saturation", "soft")]), ("saturating", [])])
def test_the_car_predicts_its_yaw_and_tracks_its_hidden_speed(estimate, tmp_path, model, found):
    words = [f"racing_car/{model}.yaml", "racing_car/train.csv", "--write-model", tmp_path / "known.yaml"]
    car = estimate(*words, "--validate", "racing_car/validation.csv")
    assert list(adopted(car)) == found and car.validation["yawRate"]["rmse"] <= 0.030 and car.live < 3
    assert "at_bound" not in car.status.values() and car.changes == []
    error = car.rows["vy"] - table(dataset("racing_car/train.csv"))["vy_ref"]
    assert np.sqrt(np.mean(error[len(error) // 2 :] ** 2)) < {"linear": 0.376, "saturating": 0.349}[model]
    if found:  # the outputs show only the front tyre's limit, and with that alone vy is off by more
        estimate(*words, *WITHOUT_EFFECTS)
    assert_tracks_the_second_recording(estimate, tmp_path / "known.yaml")


def test_the_drivetrains_two_directions_give_the_teams_constants(estimate):
    both = estimate("drivetrain/model.yaml", "drivetrain/forward.csv", "drivetrain/backward.csv")
    assert both.value["kV"] == pytest.approx(0.2242, rel=0.03) and 0.009 < both.value["kA"] < 0.018
    assert both.value["kS"] == pytest.approx(0.060, rel=0.25)  # no Stribeck term has taken its place
    assert both.changes == [] and "recordings_disagree" not in both.problems


@pytest.mark.parametrize(
    ("rig", "log", "other", "parameter", "reference"),
    [
        ("coupled_drives", "small", "large", "k", 2.00),
        ("coupled_drives", "large", "small", "k", 3.03),
    ],
)
def test_where_effects_move_a_parameter_from_its_reference_the_model_predicts_better(
    estimate, rig, log, other, parameter, reference
):
    words = [f"{rig}/model.yaml", f"{rig}/{log}.csv", "--validate", f"{rig}/{other}.csv"]
    found, plain = estimate(*words), estimate(*words, *WITHOUT_EFFECTS)
    assert plain.value[parameter] == pytest.approx(reference, rel=0.03)
    for output, score in found.validation.items():
        assert score["rmse"] < plain.validation[output]["rmse"]


def test_the_coupled_drives_two_records_disagree(estimate):
    both = estimate("coupled_drives/model.yaml", "coupled_drives/small.csv", "coupled_drives/large.csv")
    assert "disagree on k (" in both.problems["recordings_disagree"] and both.status["k"] != "converged"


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
