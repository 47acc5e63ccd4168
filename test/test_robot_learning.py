"""A robot's friction, links, payload and contacts: on simulated arms, and on a measured one."""

import csv
import json
import re
from pathlib import Path

import numpy as np
import pytest
from robots import Pinocchio
from rosbags import rosbag2
from rosbags.typesys import Stores, get_typestore
from runs import simulated, write_table

from ros_adaptive_observer import Estimator, InputError, design_observer, load_model
from ros_adaptive_observer.cli import main
from ros_adaptive_observer.estimation.learning.rigid_body.regression import Regression
from ros_adaptive_observer.estimation.learning.rigid_body.unknowns import Unknowns
from ros_adaptive_observer.model.loader import edit_model
from ros_adaptive_observer.model.robot.inertia import to_inertial
from ros_adaptive_observer.simulation.simulator import simulate, whole
from support import dataset

ARM = edit_model(load_model("six_joint_arm"), {"sample_rate": 200})
CALM = {"simulation.changes": None, "simulation.pushes": None}
GAINS = [10.0, 10.6956, 8.4566, 9.0029, 9.48, 10.1232]

pytestmark = pytest.mark.slow


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def ran(changes=None, seconds=None, spoil=lambda values: values):
    model = edit_model(ARM, changes or {})
    run, estimator = whole(simulate(model, seconds)), Estimator(design_observer(model))
    traces = [*estimator.process(run.t, spoil(run.values.copy())), *estimator.finish()]
    return estimator, run, traces


def named(estimator, what="values"):
    return dict(zip(estimator.model.parameters, getattr(estimator.learned, what), strict=True))


def never_confidently_wrong(run, traces, spared=(0, 0)):
    for trace in traces:
        learned, truth = trace.learned, run.parameters[np.searchsorted(run.t, trace.t[0])]
        wrong = np.abs(learned.values - truth) > np.maximum(5 * learned.std, 0.05 * np.abs(truth))
        sure = np.array(learned.status) == "converged"
        assert spared[0] <= trace.t[0] < spared[1] or not (wrong & sure).any(), trace.t[0]


def test_the_windows_are_triangular_averages_of_the_equation():
    model = edit_model(ARM, {**CALM, "simulation.noise": None, "robot.learn": ["friction", "links"]})
    run, unknowns = whole(simulate(model, 3)), Unknowns(model)
    rows, regression = np.column_stack([run.t, run.values]), Regression(model, unknowns)
    windows = regression.add(rows)
    theta = np.append(model.tree.numbers, run.parameters[0])
    assert np.sqrt(np.mean(windows.residuals(theta)[windows.moving] ** 2)) < 0.005
    triangle = np.maximum(1 - np.abs(run.t - windows.t[100] + 0.06) / 0.05, 0)
    assert windows.columns[100, :, -1] == pytest.approx(
        triangle @ run.values[:, 12:] / triangle.sum(), abs=0.1
    )
    regression.restart()
    singly = np.concatenate([regression.add(row[None]).columns for row in rows])
    np.testing.assert_allclose(singly, windows.columns, atol=1e-7)


@pytest.mark.parametrize("speeds", [1, np.nan, 0], ids=["with speeds", "without", "with zeros"])
def test_friction_a_push_and_a_payload(speeds):
    estimator, run, traces = ran(spoil=lambda values: values * np.repeat([1, speeds, 1], 6))
    (push, load), (change,) = estimator.engine.contacts.spans, estimator.learned.changes
    assert 12 < push[0] < 12.1 and 13 < push[1] < 13.2 and 16 < load[0] < load[1] < change + 0.1 < 20
    assert [one.learned.values[-4] for one in traces if one.t[0] > 20.5] == pytest.approx([2] * 19, rel=0.02)
    assert set(estimator.learned.status) == {"converged"} and not estimator.problems()
    assert estimator.learned.values == pytest.approx(run.parameters[-1], rel=0.02, abs=0.02)
    assert traces[-1].state[-1] == pytest.approx(run.states[-1], abs=0.08)
    never_confidently_wrong(run, traces, (16, 16.6))


def test_error_bars_hold_the_truth():
    errors = []
    for seed in range(4):
        model = edit_model(ARM, CALM)
        run, estimator = whole(simulate(model, 16, seed)), Estimator(design_observer(model))
        list(estimator.process(run.t, run.values))
        errors += list((np.abs(estimator.learned.values - run.parameters[-1]) / estimator.learned.std)[:-3])
    assert np.mean(np.array(errors) < 2) > 0.88 and np.median(errors) > 0.2


def test_live_gives_what_a_recording_gives():
    recorded, run, _ = ran(seconds=14)
    live, model, wrenches = Estimator(recorded.design), recorded.model, []
    assert isinstance(live, Estimator) and not live.advance(0).live
    for t, values in zip(run.t.tolist(), run.values.tolist(), strict=True):
        live.push_output(t, dict(zip(model.outputs, values, strict=True)))
        estimate = live.advance(t)
        live.learn()
        if 12.2 < t < 13:
            wrenches.append(np.linalg.norm(live.engine.wrench(live.engine.step(t))[:3]))
            assert estimate.derived["contact"] == 1
    assert np.median(wrenches) == pytest.approx(np.hypot(15, 10), rel=0.03)
    assert live.engine.contacts.spans == pytest.approx(np.array(recorded.engine.contacts.spans), abs=0.02)
    assert np.abs(live.learned.values - recorded.learned.values).max() < 0.01
    assert not live.advance(20).live


@pytest.mark.parametrize("force", [[20, 0, 0], [0, 15, -25]])
def test_a_long_push_on_a_moving_arm_is_not_learned(force):
    estimator, run, traces = ran(
        {**CALM, "simulation.pushes": [{"at": 12, "duration": 10, "force": force}]}, 24
    )
    assert estimator.learned.changes == () and estimator.engine.contacts.spans[0][0] < 12.1
    assert estimator.learned.values[:-3] == pytest.approx(run.parameters[-1, :-3], rel=0.02, abs=0.03)
    never_confidently_wrong(run, traces)


def test_at_rest_a_downward_push_stays_a_contact():
    stop = "(12 - sqrt((t - 12)**2 + 0.01) + t)/2"
    motion = {name: law.replace("*t", f"*{stop}") for name, law in ARM.simulation.motion.items()}
    push = [{"at": 14, "duration": 20, "force": [0, 0, -60]}]
    estimator, _, _ = ran({**CALM, "simulation.motion": motion, "simulation.pushes": push}, 25)
    assert estimator.engine.contacts.touching and abs(named(estimator)["payload_mass"]) < 0.02
    assert "contact has lasted" in estimator.problems()["learning_touched"]


@pytest.mark.parametrize(
    "change", [{"payload_mass": 0.1, "payload_z": 0.05}, {"shoulder_coulomb": 9, "elbow_viscous": 6}], ids=str
)
def test_other_changes_are_followed(change):
    estimator, run, _ = ran({**CALM, "simulation.changes": [{"at": 14, "parameters": change}]}, 32)
    assert 14 < estimator.learned.changes[0] <= estimator.learned.changes[-1] < 24
    assert estimator.learned.values[:-3] == pytest.approx(run.parameters[-1, :-3], rel=0.03, abs=0.02)


def test_links_are_learned_and_a_payload_is_told_from_them():
    true = {link: to_inertial(1.3 * ARM.tree.links[link]) for link in ("upper_arm", "forearm", "hand")}
    estimator, run, traces = ran({"robot.learn": ["friction", "links", "payload"], "simulation.links": true})
    assert named(estimator)["payload_mass"] == pytest.approx(2, rel=0.02)
    assert (
        named(estimator, "status")["waist_rotor"] == "confounded"
        and len(estimator.engine.contacts.spans) == 2
    )
    assert estimator.learned.details["link_combinations"] == 36
    never_confidently_wrong(run, traces, (16, 16.6))


def test_the_stack_keeps_the_motion_that_told_most():
    fading = {name: f"({law})*(1 - tanh(t - 12))/2" for name, law in ARM.simulation.motion.items()}
    motion = {**fading, "waist": "sin(t)"}
    estimator, _, _ = ran({**CALM, "simulation.motion": motion, "learning.stack_size": 9}, 60)
    assert estimator.learned.windows == 9 and named(estimator, "status")["elbow_viscous"] == "converged"
    assert named(estimator)["elbow_viscous"] == pytest.approx(3.5, rel=0.02)


@pytest.mark.parametrize(
    ("factor", "key", "says"),
    [
        (0.1, "effort_scale", "look like currents"),
        (1000, "effort_scale", "times what"),
        (0, "effort_zero", "exactly zero"),
        ([-1, 1, 1, 1, 1, 1], "effort_sign", "of waist has the other sign"),
        (-1, "effort_sign", "Every effort"),
    ],
)
def test_efforts_that_cannot_be_right_are_named(factor, key, says):
    estimator, _, _ = ran(CALM, 10, lambda values: values * np.append(np.ones(12), np.ones(6) * factor))
    assert list(estimator.problems()) == [key] and says in estimator.problems()[key]
    (problem,) = estimator.engine.problems()
    assert "`robot." in problem.remedy and "`robot." not in problem.cause
    assert set(estimator.learned.status) == {"misfit"}


@pytest.mark.parametrize("fault", ["lag", "rpm"])
def test_speeds_that_disagree_with_the_positions_are_set_aside(fault):
    def spoil(values):
        values[:, 6] = np.roll(values[:, 6], 4) if fault == "lag" else values[:, 6] * 30 / np.pi
        return values

    estimator, run, traces = ran(CALM, 16, spoil)
    assert list(estimator.problems()) == ["speeds"] and "of waist disagrees" in estimator.problems()["speeds"]
    assert estimator.learned.values[:-3] == pytest.approx(run.parameters[-1, :-3], rel=0.02, abs=0.03)
    assert traces[-1].state[-1] == pytest.approx(run.states[-1], abs=0.08)


@pytest.mark.parametrize("gravity", [[0, 0, 9.81], [9.81, 0, 0], [0, 9.81, 0]])
def test_an_arm_on_a_ceiling_or_a_wall_is_told_to_set_gravity(gravity):
    run = whole(simulate(edit_model(ARM, {**CALM, "robot.gravity": gravity}), 16))
    estimator = Estimator(design_observer(edit_model(ARM, {"robot.learn": ["friction", "links"]})))
    list(estimator.process(run.t, run.values))
    assert "robot.gravity" in str(estimator.problems()) and set(estimator.learned.status) == {"misfit"}


def test_an_early_push_and_a_wild_sample_do_not_blind_it():
    def spoil(values):
        values[600, 14] = 32767
        return values

    pushes = [{"at": at, "duration": 1, "force": [20, 20, 0]} for at in (5, 25)]
    estimator, run, _ = ran({**CALM, "simulation.pushes": pushes}, 28, spoil)
    assert 25 < estimator.engine.contacts.spans[-1][0] < 25.1
    assert estimator.learned.values[:-3] == pytest.approx(run.parameters[-1, :-3], rel=0.02, abs=0.03)


def test_live_one_piece_of_advice_mends_reversed_efforts_with_no_friction():
    estimator, _, _ = ran(
        {**CALM, "simulation.parameters": None}, 10, lambda values: values * np.repeat([1, 1, -1], 6)
    )
    assert list(estimator.problems()) == ["effort_sign"] and "by -1" in estimator.problems()["effort_sign"]


def test_exact_efforts_with_no_friction_raise_no_alarm():
    estimator, _, _ = ran({**CALM, "simulation.noise": None, "simulation.parameters": None}, 20)
    assert not (estimator.problems() or estimator.engine.contacts.spans or estimator.learned.changes)
    assert np.abs(estimator.learned.values[:-3]).max() < 0.01


def test_a_joint_with_no_effort_is_named():
    estimator, _, _ = ran(CALM, 1, lambda values: values * ([1] * 17 + [np.nan]))
    assert "no finite value of wrist_roll_effort" in estimator.problems()["effort_absent"]


def test_a_joint_with_no_position_is_named():
    estimator, _, _ = ran(CALM, 1, lambda values: values * ([np.nan] + [1] * 17))
    assert "no finite value of waist_position" in estimator.problems()["unheard"]


@pytest.mark.parametrize(
    ("columns", "says"),
    [
        (
            5,
            "no finite value anywhere. If that joint's position "
            "is not measured, leave it out of `robot.joints`.",
        ),
        (slice(12, None), "no joint has an effort, such as waist_effort. Record an effort or a current"),
    ],
)
def test_a_recording_that_lacks_a_position_or_all_efforts_is_refused_with_its_remedy(
    tmp_path, capsys, columns, says
):
    run = simulated("six_joint_arm", 1)
    run.values[:, columns] = np.nan
    table = write_table(tmp_path / "log.csv", load_model("six_joint_arm"), run)
    assert main(["estimate", "six_joint_arm", table]) != 0
    assert says in " ".join(capsys.readouterr().err.split())


def test_a_payload_beyond_its_range_is_on_its_bound():
    estimator, _, _ = ran({"parameters.payload_mass.range": [0, 1.5]}, 26)
    assert named(estimator, "status")["payload_mass"] == "at_bound" and len(estimator.learned.changes) == 1


def test_joints_in_separate_messages_with_gaps_and_wrapped_angles():
    model = edit_model(ARM, {**CALM, "simulation.motion.wrist_roll": "2*t + 3*sin(t)"})
    run, estimator = whole(simulate(model, 14)), Estimator(design_observer(model))
    values, late = np.repeat(run.values, 2, axis=0), np.arange(18) % 6 > 2
    values[:, 5] = np.angle(np.exp(1j * values[:, 5]))
    values[::2, late] = values[1::2, ~late] = values[2000:2100] = np.nan
    list(estimator.process(np.repeat(run.t, 2) + np.tile([0, 1e-4], len(run.t)), values))
    assert estimator.learned.values[:-3] == pytest.approx(run.parameters[-1, :-3], rel=0.03, abs=0.03)
    assert list(estimator.problems()) == ["silences"] and not estimator.engine.contacts.spans


@pytest.mark.parametrize("seconds", [0.01, 11, 17])
def test_a_restart_changes_nothing(seconds):
    before, _, _ = ran(seconds=seconds)
    after = Estimator(before.design)
    before.save("state")
    after.resume("state")
    assert after.learned.status == before.learned.status
    np.testing.assert_array_equal(after.learned.covariance, before.learned.covariance)
    with pytest.raises(InputError, match="another model"):
        Estimator(design_observer(edit_model(ARM, {"robot.learn": ["links"]}))).resume("state")


def estimate(*words):
    assert main(["estimate", *map(str, words), "--summary", "s.json", "-o", "out.csv"]) == 0
    return json.loads(Path("s.json").read_text()), np.genfromtxt("out.csv", delimiter=",", names=True)


def write_joint_states(names, run):
    store = get_typestore(Stores.ROS2_HUMBLE)
    Time, Header, JointState = (
        store.types[kind]
        for kind in ("builtin_interfaces/msg/Time", "std_msgs/msg/Header", "sensor_msgs/msg/JointState")
    )
    with rosbag2.Writer(Path("bag"), version=9) as bag:
        topic = bag.add_connection("/joint_states", JointState.__msgtype__, typestore=store)
        for t, values in zip(run.t, run.values, strict=True):
            stamp, (q, _, effort) = round((1.7e9 + t) * 1e6) * 1000, values.reshape(3, -1)[:, ::-1].copy()
            message = JointState(Header(Time(*divmod(stamp, 10**9)), ""), names[::-1], q, np.zeros(0), effort)
            bag.write(topic, stamp + 500_000, store.serialize_cdr(message, JointState.__msgtype__))


def test_a_bag_with_no_speeds_and_its_own_order(capsys):
    write_joint_states(ARM.joints, whole(simulate(ARM, 14)))
    summary, rows = estimate("six_joint_arm", "bag", "--set", "sample_rate=200", "--report", "r.html")
    assert summary["parameters"]["elbow_viscous"]["value"] == pytest.approx(3.5, rel=0.02)
    assert np.subtract(summary["contacts"], summary["start"]) == pytest.approx(np.array([[12, 13]]), abs=0.15)
    assert rows["contact"].sum() > 200 and not summary["problems"] and not summary["certified"]
    assert "External efforts" in Path("r.html").read_text()
    Path("other.urdf").write_text(ARM.tree.urdf.text.replace('"elbow"', '"knee"'))
    assert (
        main(
            [
                "estimate",
                "six_joint_arm",
                "bag",
                "--set",
                f"robot.urdf={Path.cwd()}/other.urdf",
                "--set",
                "simulation=",
            ]
        )
        == 2
    )
    assert "'knee' never arrives. Those that do: " in capsys.readouterr().err


def test_a_poor_calibration_of_a_urdf_with_no_masses_gives_no_false_contact():
    """The joints move one at a time, and the last not at all."""
    laws = list(ARM.simulation.motion.items())[:-1]
    singly = {name: f"({law})*exp(-((t - {3 + 6 * k})/2.5)**4)" for k, (name, law) in enumerate(laws)}
    Path("one.yaml").write_text(
        edit_model(ARM, {**CALM, "simulation.motion": singly, "robot.urdf": ARM.mechanics}).text
    )
    Path("bare.urdf").write_text(re.sub("(?s)<inertial>.*?</inertial>", "", ARM.tree.urdf.text))
    Path("bare.yaml").write_text("sample_rate: 200\nrobot: {urdf: bare.urdf}")
    assert main(["simulate", "one.yaml", "-o", "one.csv"]) == 0
    assert main(["simulate", "six_joint_arm", "-o", "all.csv", "--duration", "15"]) == 0
    summary, _ = estimate("bare.yaml", "one.csv", "--write-model", "known.yaml")
    assert (
        list(summary["problems"]) == ["uncalibrated"]
        and "on wrist_roll:" in summary["problems"]["uncalibrated"]
    )
    summary, _ = estimate("known.yaml", "all.csv", "--set", "robot.learn=[friction,payload]")
    assert summary["contacts"] == pytest.approx(np.array([[12, 13]]), abs=0.15)


def test_nothing_is_written_from_currents(capsys):
    assert main(["simulate", "six_joint_arm", "-o", "log.csv", "--duration", "6"]) == 0
    words = ["--set", "robot.effort_scale=0.1", "--write-urdf", "known.urdf"]
    assert main(["estimate", "six_joint_arm", "log.csv", *words]) == 2
    assert "look like currents" in capsys.readouterr().err and not Path("known.urdf").exists()


def test_odd_names_stay_text(capsys):
    Path("a.urdf").write_text(ARM.tree.urdf.text.replace('"waist"', '"=a.b,c/[1]"'))
    motion = "{'=a.b,c/[1]': sin(3*t)}"
    Path("a.yaml").write_text(f"sample_rate: 100\nrobot: {{urdf: a.urdf}}\nsimulation: {{motion: {motion}}}")
    assert main(["simulate", "a.yaml", "-o", "log.csv", "--duration", "3"]) == 0
    assert main(["estimate", "a.yaml", "log.csv", "-o", "out.csv", "--write-model", "b.yaml"]) == 0
    assert next(csv.reader(Path("out.csv").read_text().splitlines()))[1] == "'=a.b,c/[1]_position"
    assert load_model("b.yaml").parameters["=a.b,c/[1]_viscous"].std
    assert main(["estimate", "six_joint_arm", "log.csv"]) == 2
    assert "must name the joints as the data does" in capsys.readouterr().err
    assert main(["estimate", "a.yaml", "log.csv", "--write-urdf", "a.urdf"]) == 2
    assert main(["estimate", "two_state", "log.csv", "--write-urdf", "b.urdf"]) == 2


@pytest.fixture
def ur10e():
    urdf = dataset("ur10e/ur10e.urdf")
    Path("arm.yaml").write_text(
        f"sample_rate: 100\nrobot:\n  urdf: {urdf}\n  tip: wrist_3_link\n  effort_scale: {GAINS}\n"
    )
    return lambda name: dataset(f"ur10e/{name}.csv")


def validation_error(summary):
    return np.linalg.norm([score["rmse"] for score in summary["validation"].values()])


def test_ur10e_validates_and_gives_a_physical_urdf(ur10e):
    summary, _ = estimate(
        "arm.yaml", ur10e("train"), "--validate", ur10e("validation"), "--write-urdf", "k.urdf"
    )
    assert validation_error(summary) < 4.0 and not summary["contacts"] and not summary["problems"]
    model = load_model("arm.yaml")
    peer = Pinocchio(Path("k.urdf").read_text(), model)
    assert peer.least_moment() > 0
    viscous, coulomb, offset, rotor = np.reshape(
        [one["value"] for one in summary["parameters"].values()], (6, 4)
    ).T
    assert (peer.model.damping, peer.model.friction) == (pytest.approx(viscous), pytest.approx(coulomb))
    table = np.loadtxt(ur10e("validation"), delimiter=",", skiprows=1)
    middle, steps = (table[1:] + table[:-1]) / 2, np.diff(table[:, 0])
    q, v, a = middle[:, 1:7], middle[:, 7:13], np.diff(table[:, 7:13], axis=0) / steps[:, None]
    needed = (
        np.array(list(map(peer.efforts, q, v, a))) + viscous * v + coulomb * np.sign(v) + offset + rotor * a
    )
    weights = np.maximum(1 - np.abs(middle[10:-10:3, :1] - middle[:, 0]) / 0.05, 0) * steps
    errors = weights @ (middle[:, 13:] * GAINS - needed) / weights.sum(1, keepdims=True)
    assert np.sqrt(np.mean(errors**2, 0).sum()) == pytest.approx(validation_error(summary), rel=0.02)


def test_ur10e_without_speeds(ur10e):
    for name in ("train", "validation"):
        rows = [line.split(",") for line in ur10e(name).read_text().splitlines()]
        Path(f"{name}.csv").write_text("\n".join(",".join(row[:7] + row[13:]) for row in rows))
    assert validation_error(estimate("arm.yaml", "train.csv", "--validate", "validation.csv")[0]) < 4.3


def test_ur10e_payload(ur10e):
    Path("out").mkdir()
    estimate("arm.yaml", ur10e("unloaded"), "--write-model", "out/known.yaml")
    for name, (low, high) in {"loaded": (2.35, 2.95), "unloaded": (-0.15, 0.15)}.items():
        summary, rows = estimate("out/known.yaml", ur10e(name), "--set", "robot.learn=[payload]")
        rows, final = rows[rows["t"] > summary["start"] + 10], summary["parameters"]["payload_mass"]
        assert low < rows["payload_mass"].min() and rows["payload_mass"].max() < high
        assert (np.abs(rows["payload_mass"] - final["value"]) < 3 * rows["payload_mass_std"]).all()
        assert final["status"] == "converged" and not summary["changes"]


def test_ur10e_contacts(ur10e):
    """The recording has no labels. The pushes' times are model-labelled, read from the residuals.

    So this shows that the contacts stay where they were found, and not that they are true.
    """
    estimate("arm.yaml", ur10e("train"), "--write-model", "known.yaml")
    summary, _ = estimate("known.yaml", ur10e("pushes"))
    assert [start - summary["start"] for start, _ in summary["contacts"]] == pytest.approx(
        [4.9, 9.2, 12.3], abs=0.3
    )
    assert [estimate("known.yaml", ur10e(name))[0]["contacts"] for name in ("validation", "unloaded")] == [
        [],
        [],
    ]


def test_a_suspended_arm_learns_nothing_and_vouches_for_nothing():
    estimator, run = Estimator(design_observer(ARM)), whole(simulate(edit_model(ARM, CALM), 40))

    def feed(start, stop, effort_factor=1.0):
        rows = (start <= run.t) & (run.t < stop)
        factors = [effort_factor if name.endswith("_effort") else 1.0 for name in ARM.signals]
        list(estimator.process(run.t[rows], run.values[rows] * factors))
        return estimator.learned

    before = feed(0, 20)
    estimator.engine.suspend(True)
    during = feed(20, 30, effort_factor=1.02)
    estimator.engine.suspend(False)
    assert "converged" in before.status and "converged" not in during.status
    np.testing.assert_array_equal(during.values, before.values)
    assert feed(30, 40).status.count("converged") >= before.status.count("converged")


def test_a_subclass_of_the_estimator_works_for_a_robot():
    class Counting(Estimator):
        pushed = 0

        def push_output(self, t, values):
            self.pushed += 1
            super().push_output(t, values)

    estimator, run = Counting(design_observer(ARM)), whole(simulate(ARM, 0.5))
    for t, values in zip(run.t, run.values, strict=True):
        estimator.push_output(t, dict(zip(ARM.outputs, values, strict=True)))
    assert type(estimator) is Counting and estimator.pushed == len(run.t)
    assert estimator.advance(run.t[-1]).state["elbow_position"] == pytest.approx(run.states[-1, 2], abs=1e-3)
