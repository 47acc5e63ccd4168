"""From the bag of a wheeled base, through `init` and with no edit, to its geometry and its pose."""

import base64
import json
import math
import re
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import yaml

from benchmarks.wheeled import husky_heading_error, wrapped
from benchmarks.wheeled_bags import EPOCH, Drive
from ros_adaptive_observer import Estimator, InputError, design_observer, load_model
from ros_adaptive_observer import estimate as estimated
from ros_adaptive_observer.cli import main
from ros_adaptive_observer.model.errors import NoCertificateError
from ros_adaptive_observer.model.loader import edit_model
from ros_adaptive_observer.simulation.simulator import simulate, whole
from support import dataset

pytestmark = pytest.mark.slow
SKID_JOINTS = ("front_left_wheel", "rearLeftWheel", "front_right_wheel", "rearRightWheel")


@pytest.fixture
def init(tmp_path, monkeypatch, capsys):
    """Writes base.yaml from a drive or a bag. Returns the bag, and what the command said."""
    monkeypatch.chdir(tmp_path)

    def init(source):
        bag = source.write(tmp_path / "bag") if isinstance(source, Drive) else source
        assert main(["init", "base", "--from", str(bag)]) == 0
        return bag, capsys.readouterr().out

    return init


@pytest.fixture
def run(init):
    def run(drive):
        bag, said = init(drive)
        result = estimated("base.yaml", bag)
        rows = result.table
        t = rows["t"] - EPOCH
        origin = drive.origin if drive.fix_rate else 0j
        errors = {
            "x": rows["x"] + origin.real - drive.at("x", t),
            "y": rows["y"] + origin.imag - drive.at("y", t),
            "yaw": wrapped(rows["yaw"] - drive.at("yaw", t)),
        }
        return SimpleNamespace(**result.summary, result=result, rows=rows, t=t, errors=errors, said=said)

    return run


def rms(values):
    return math.sqrt(np.mean(np.square(values)))


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        ({}, "z axis points up"),
        (
            {"velocity_unit": 0.1, "left_sign": -1, "mounting": (np.pi, 0, 1), "has_odometry": False},
            "not in rad/s",
        ),
        ({"joints": SKID_JOINTS, "track": 0.85, "mounting": (np.pi / 2, 0, 0)}, "y axis points up"),
        ({"velocity_unit": None, "mounting": (0.7, 0.4, 1), "states_covariance": False}, "tilted"),
        ({"gyro_bias": None, "rests": ((0, 2), (30, 45))}, "No IMU"),
        ({"gyro_scale": 1.03, "rests": ((0, 20),)}, "z axis points up"),
    ],
    ids=["plain", "m/s and mirrored", "skid", "positions only", "no gyro", "a gyro that is off"],
)
def test_a_pose_each_second_gives_the_radii_the_track_and_the_bias(run, changes, said):
    drive = Drive(pose_rate=1, seed=len(said), **changes)
    base = run(drive)
    for name, tolerance in {
        "left_radius": 5e-3,
        "right_radius": 5e-3,
        "track": 5e-3,
        "gyro_bias": 0.05,
    }.items():
        if getattr(drive, name):
            assert base.parameters[name]["value"] == pytest.approx(getattr(drive, name), rel=tolerance)
            assert base.parameters[name]["status"] == "converged"
    assert said in base.said and base.problems == {}
    assert max(rms(errors[base.t > 45]) for errors in base.errors.values()) < 0.03
    assert np.abs(base.rows["yaw"]).max() <= np.pi


def test_noisy_wheels_favour_neither_radius(run):
    drive = Drive(pose_rate=1, wheel_noise=0.6)
    found = run(drive).parameters
    ratio = found["left_radius"]["value"] / found["right_radius"]["value"]
    assert ratio == pytest.approx(drive.left_radius / drive.right_radius, rel=2e-3)


@pytest.mark.parametrize("velocity_unit", [1, 0.1])
def test_a_hole_in_the_bag_does_not_change_the_unit_of_the_wheels(init, velocity_unit):
    drive = Drive(seconds=30, pose_rate=1, velocity_unit=velocity_unit)
    drive.records[:] = [record for record in drive.records if not 10 < record[1] < 13]
    init(drive)
    assert load_model("base.yaml").inputs["left_wheel"].scale == pytest.approx(1 / velocity_unit, rel=2e-3)


@pytest.mark.parametrize("count", [0.5, 1.3])
def test_the_speed_of_a_coarse_encoder_is_no_fault(run, count):
    drive = Drive(pose_rate=1, seconds=40, rests=((0, 5), (20, 25)))
    earlier = np.zeros(2)
    for topic, _, _, fields in drive.records:
        if topic == "/joint_states":
            counted = np.floor(fields["position"] * 50 / count) * count / 50
            fields["velocity"] = (counted - earlier) * 50
            earlier = counted
    assert not [key for key in run(drive).problems if key.startswith("invalid_samples")]


@pytest.mark.parametrize("jump", [1, 1j, -1j])
def test_a_localiser_that_jumps_does_not_change_the_radii(run, jump):
    drive = Drive(pose_rate=1, top_speed=0.3)
    for topic, t, _, fields in drive.records:
        if topic == "/amcl_pose" and t > 45:
            fields["pose.pose.position.x"] += jump.real
            fields["pose.pose.position.y"] += jump.imag
    assert run(drive).parameters["left_radius"]["value"] == pytest.approx(drive.left_radius, rel=5e-3)


def test_the_range_of_the_gyros_bias_holds_a_large_one(run):
    found = run(Drive(seconds=40, pose_rate=1, gyro_bias=0.25)).parameters["gyro_bias"]
    assert found["value"] == pytest.approx(0.25, rel=0.01) and found["status"] == "converged"


def test_a_gyro_that_stops_while_poses_come_widens_the_error_bar_and_is_not_learned_from(run):
    drive = Drive(seconds=70, pose_rate=1)
    drive.records[:] = [record for record in drive.records if "imu" not in record[0] or record[1] < 45]
    base = run(drive)
    stopped = base.t > 47
    assert np.mean((np.abs(base.errors["yaw"]) < 3 * base.rows["yaw_std"])[stopped]) > 0.97
    assert base.parameters["track"]["value"] == pytest.approx(drive.track, rel=0.01)


def test_a_written_model_keeps_the_prior_of_what_the_drive_did_not_show(init):
    bag, _ = init(Drive(seconds=20, pose_rate=1, rests=((0, 20),), has_odometry=False))
    assert main(["estimate", "base.yaml", str(bag), "--write-model", "known.yaml"]) == 0
    assert load_model("known.yaml").parameters["track"] == load_model("base.yaml").parameters["track"]
    assert "learning: {}" not in Path("known.yaml").read_text()


def test_the_twist_of_an_odometry_stands_in_for_the_wheels(run):
    drive = Drive(pose_rate=1, joints=(), track=0.8)
    base = run(drive)
    assert base.parameters["speed_scale"]["value"] == pytest.approx(1, rel=5e-3)
    assert base.parameters["turn_scale"]["value"] == pytest.approx(0.5 / 0.8, rel=5e-3)
    assert "No wheel joints" in base.said and base.problems == {}


@pytest.mark.parametrize("k", range(8))
def test_fixes_alone_give_the_heading_from_any_direction(run, k):
    variety = [{}, {"rests": ()}, {"antenna": (0.4, -0.2)}, {"fix_repeats": 10}][k % 4]
    base = run(Drive(seconds=70, fix_rate=5, heading=k * np.pi / 4 + 0.3, seed=k, **variety))
    assert rms(base.errors["yaw"][base.t > 50]) < 0.03 and base.problems == {}
    assert np.mean(np.abs(base.errors["yaw"]) < 3 * base.rows["yaw_std"]) > 0.9


def test_wheels_and_fixes_need_no_gyro(run):
    base = run(Drive(fix_rate=5, heading=3, gyro_bias=None, has_odometry=False, seed=2))
    assert rms(base.errors["yaw"][base.t > 50]) < 0.03 and base.problems == {}


@pytest.mark.parametrize("changes", [{}, {"gyro_bias": None}, {"fix_correlation": 20, "fix_noise": 0.3}])
def test_fixes_that_say_that_they_are_off_and_a_loss_of_fix_are_ridden_out(run, changes):
    base = run(Drive(seconds=75, fix_rate=5, off_fixes=(40, 50), no_fixes=(60, 66), seed=1, **changes))
    assert np.hypot(base.errors["x"], base.errors["y"])[base.t > 20].max() < 1.5
    assert np.diff(base.t).max() < 0.1 and base.problems == {}


@pytest.mark.parametrize("states_covariance", [True, False])
def test_the_error_bar_covers_an_error_of_the_fixes_that_persists(run, states_covariance):
    drive = Drive(
        seconds=150, fix_rate=5, fix_noise=1.5, fix_correlation=20, states_covariance=states_covariance
    )
    base = run(drive)
    late = base.t > 20
    assert (
        np.mean([np.abs(base.errors[name][late]) < 2 * base.rows[f"{name}_std"][late] for name in "xy"])
        > 0.85
    )
    assert np.median(base.rows["x_std"][late]) < 2


def test_a_long_rest_at_the_start_leaves_the_geometry_alone_and_gives_the_bias(run):
    drive = Drive(
        seconds=40, fix_rate=5, fix_noise=1.5, fix_correlation=20, rests=((0, 40),), has_odometry=False
    )
    base = run(drive)
    declared = load_model("base.yaml").parameters
    for name in ("left_radius", "right_radius", "track"):
        assert base.rows[name] == pytest.approx(declared[name].initial)
        assert base.parameters[name]["status"] == "unexcited"
    assert base.parameters["gyro_bias"]["value"] == pytest.approx(drive.gyro_bias, rel=0.03)
    assert "Nothing in the bag shows the radius" in base.said and base.rows["yaw_std"][-1] > 1


@pytest.mark.parametrize(
    "changes", [{}, {"joints": ()}, {"gyro_bias": None, "left_radius": 0.1, "right_radius": 0.1}]
)
def test_with_no_pose_and_no_fixes_it_dead_reckons_and_never_jumps(run, changes):
    base = run(Drive(seconds=40, heading=0, track=0.5, **changes))
    assert re.search(r"dead-reckons.*(radius|speed_scale).*cannot be learned", base.said)
    scale = base.parameters.get("left_radius") or base.parameters["speed_scale"]
    assert scale["status"] in ("confounded", "unexcited") and base.problems == {}
    assert np.hypot(base.errors["x"], base.errors["y"]).max() < 1
    assert (np.hypot(np.diff(base.rows["x"]), np.diff(base.rows["y"])) <= 1.1 * np.diff(base.t) + 1e-6).all()
    assert base.rows["x_std"][0] < 0.01 < base.rows["x_std"][-1]
    assert load_model("base.yaml").publish.odometry.frame == "odom"


def test_the_huskys_bag_gives_its_heading(init):
    bag, said = init(dataset("husky/test1.bag"))
    assert "y axis points up" in said and "trails the gyro" in said
    result = estimated("base.yaml", bag)
    assert husky_heading_error(result.table, dataset("husky/train.csv")) < 0.11


@pytest.mark.parametrize(("name", "has_moved"), [("turtlebot3_sqlite", True), ("turtlebot3_mcap", False)])
def test_a_turtlebots_bag_gives_a_model_that_runs(init, estimate, name, has_moved):
    bag, said = init(dataset(f"wild/{name}"))
    parameters = estimate("base.yaml", bag)["parameters"]
    assert load_model("base.yaml").publish.odometry.child_frame == "base_footprint"
    if has_moved:
        assert parameters["left_radius"]["value"] == pytest.approx(0.033, rel=0.05)
    else:
        assert "stand still" in said and parameters["gyro_bias"]["status"] == "converged"
    assert main(["design", "base.yaml", "-o", "base.params.yaml"]) == 0


def test_optiodom_gives_the_nominal_radii_and_track(estimate):
    found = estimate(dataset("optiodom/model.yaml"), dataset("optiodom/train.csv"))["parameters"]
    assert [one["value"] for one in found.values()] == pytest.approx([0.042, 0.042, 0.2], rel=0.015)


def test_a_bag_with_no_wheels_and_no_odometry_is_refused(tmp_path, capsys):
    bag = Drive(seconds=2, joints=("left_elbow", "right_elbow"), has_odometry=False).write(tmp_path / "bag")
    assert main(["init", str(tmp_path / "base"), "--from", str(bag)]) == 2
    assert re.search("neither wheels nor an Odometry.*left_elbow", capsys.readouterr().err)
    assert not (tmp_path / "base.yaml").exists()


def test_names_from_the_bag_stay_text(init):
    joints = ('left_wheel"}\nname: x #', "right_wheel: [a, b]")
    init(Drive(seconds=10, joints=joints))
    assert joints[1] in load_model("base.yaml").inputs["right_wheel"].field
    assert estimated("base.yaml", "bag").summary["model"] == "base"


def test_ros_parameters_are_doubles_and_only_from_data_that_gives_them(init, capsys):
    bag, _ = init(Drive(seconds=30))
    words = ["estimate", "base.yaml", str(bag), "--write-ros-params", "wheels.yaml"]
    assert main(words) == 2 and not Path("wheels.yaml").exists()
    assert "left_radius is confounded" in capsys.readouterr().err
    assert main([*words, "--force"]) == main([*words, "--force"]) == 0
    values = yaml.safe_load(Path("wheels.yaml").read_text())["/**/diff_drive_controller"]["ros__parameters"]
    assert len(values) == 5 and all(isinstance(value, float) for value in values.values())
    Path("wheels.yaml").write_text("my_controller: {}\n")
    assert main([*words, "--force"]) == 2 and Path("wheels.yaml").read_text() == "my_controller: {}\n"
    assert main(["estimate", "two_state", *words[2:-1], "other.yaml"]) == 2
    assert "needs `ros_parameters`" in capsys.readouterr().err


def test_the_report_has_the_track_and_a_slow_sensor_beside_a_fast_one(run):
    drive = Drive(seconds=100, pose_rate=1)
    run(drive).result.write_report("report.html")
    page = Path("report.html").read_text()
    plots = [json.loads(text) for text in re.findall(r'<script type="application/json">(.*?)</script>', page)]
    [track] = [plot["track"] for plot in plots if "track" in plot]
    poses = sum(topic == "/amcl_pose" for topic, *_ in drive.records)
    assert len(track["fixes"][0]) == poses and track["path"][0][-1] == pytest.approx(
        drive.at("x", 100), abs=0.1
    )
    measured = [line for plot in plots for line in plot["lines"] if line["role"] == "measured"]
    counts = [np.isfinite(np.frombuffer(base64.b64decode(line["y"]))).sum() for line in measured]
    assert counts[1:] == [poses] * 3


def test_design_advises_no_range_for_a_heading():
    with pytest.raises(NoCertificateError) as refusal:
        design_observer(load_model(dataset("husky/model.yaml")))
    assert "for yaw" not in str(refusal.value)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"publish.odometry.frame": "odom"}, "REP 105"),
        ({"publish.odometry.frame": "/map"}, "cannot name a frame"),
        ({"publish.odometry.pose.heading": "yaw"}, "pose.heading: unknown key"),
        ({"publish.odometry.twist.vx": "sped"}, "twist.vx.*speed"),
        ({"publish.odometry.tf": "true"}, "not an option"),
        ({"ros_parameters.node.gain": "x"}, "has a state or an input"),
        ({"ros_parameters": {"a b": {"c": "track"}}}, "cannot name a node"),
        ({"states.x.std": 1}, "needs an `initial`"),
        ({"outputs.x.noise": "from_mesage"}, "from_message"),
    ],
)
def test_what_cannot_be_published_is_refused_by_name(changes, message):
    with pytest.raises(InputError, match=message):
        edit_model(load_model("wheeled_base"), changes)


def test_the_state_goes_on_from_measured_inputs_and_ends_with_any_of_them():
    model = edit_model(
        load_model("wheeled_base"), {"inputs.gyro.hold": "linear", "observer.certify": "false"}
    )
    samples = whole(simulate(model, 20))
    estimator = Estimator(design_observer(model))
    live = []
    for t, row in zip(samples.t.tolist(), samples.values.tolist(), strict=True):
        values = dict(zip(model.signals, row, strict=True))
        estimator.push_input(t, {name: values[name] for name in model.inputs if t < 15 or name != "gyro"})
        estimator.push_output(t, {name: values[name] for name in model.outputs if t < 10})
        live.append(estimator.advance(t).live)
        estimator.learn()
    assert all(np.array(live)[samples.t < 16]) and not any(np.array(live)[samples.t > 17.5])
