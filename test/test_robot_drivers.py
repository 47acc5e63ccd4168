"""Arms whose drivers disagree with their URDF: conventions, delays, dead efforts, friction and gains."""

import functools
import json
import re
from pathlib import Path

import numpy as np
import pytest
import yaml
from robots import Pinocchio
from runs import write_table

from ros_adaptive_observer import Estimator, InputError, design_observer, estimate, load_model
from ros_adaptive_observer.cli import main
from ros_adaptive_observer.model.loader import edit_model
from ros_adaptive_observer.model.robot.inertia import to_inertial
from ros_adaptive_observer.simulation.simulator import Run, simulate, whole
from support import dataset

BUNDLED = load_model("six_joint_arm")
ARM = edit_model(
    BUNDLED,
    {
        "sample_rate": 100,
        "robot.urdf": str(BUNDLED.tree.urdf.files[0]),
        "robot.learn": None,
        "simulation.changes": None,
        "simulation.pushes": None,
    },
)
TRUTH = ARM.simulation.parameters
FRICTION = [f"{joint}_{term}" for joint in ARM.joints for term in ("viscous", "coulomb")]
POSITIONS, SPEEDS, EFFORTS = (slice(first, first + 6) for first in (0, 6, 12))
SECONDS = 20

pytestmark = pytest.mark.slow


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("arm.yaml").write_text(ARM.text)


@functools.cache
def _simulated(changes, seed):
    return whole(simulate(edit_model(ARM, json.loads(changes)), SECONDS, seed))


def samples(changes=None, seed=0):
    """The stamps, and values that the caller may change."""
    run = _simulated(json.dumps(changes or {}), seed)
    return run.t, run.values.copy()


def columns(t, values):
    return {"t": t, **dict(zip(ARM.signals, values.T, strict=True))}


def table(name, t, values):
    return write_table(name, ARM, Run(t, values, np.zeros((len(t), 12)), np.zeros((len(t), 24))))


def summary_of(t, values, **options):
    return estimate(ARM, columns(t, values), **options).summary


def friction(summary, names=FRICTION):
    return [summary["parameters"][name]["value"] / TRUTH[name] for name in names]


def advised(sentence):
    """The first line to add, as changes to a model."""
    return yaml.safe_load("{" + re.search("add `(.*?)`", sentence)[1] + "}")


def rough_links(seed, share):
    random, links = np.random.default_rng(seed), {}
    for link, inertia in ARM.tree.links.items():
        if inertia[3, 3] > 0:
            inertial = np.array(to_inertial(inertia * np.exp(share * random.normal())))
            inertial[1:4] += 0.15 * share * random.normal(size=3)
            links[link] = inertial.tolist()
    return {"simulation.links": links}


def times(factor, *places):
    def spoil(values):
        for place in places:
            values[:, place] *= factor

    return spoil


def plus(angle, place):
    def spoil(values):
        values[:, place] += angle

    return spoil


@pytest.mark.parametrize(
    ("truth", "spoils", "keys"),
    [
        ({"robot.gravity": [0, 0, 0]}, [], ["gravity_left_out"]),
        ({"robot.without_gravity": ["elbow"]}, [], ["gravity_left_out elbow"]),
        ({"robot.gravity": [0, 9.81, 0]}, [], ["effort_gravity"]),
        ({}, [times(-1, 0, 6, 12)], ["axis_reversed waist"]),
        ({}, [times(-1, 3, 9, 15)], ["axis_reversed forearm_roll"]),
        ({}, [times(-1, 2, 8)], ["position_sign elbow"]),
        ({}, [plus(0.3, 1)], ["zero_differs shoulder"]),
        ({}, [times(180 / np.pi, POSITIONS, SPEEDS)], ["position_unit"]),
        ({}, [times(0.5 / np.pi, 4, 10)], ["position_unit wrist_pitch"]),
        ({}, [times(0.3, 14)], ["effort_scale elbow"]),
        ({}, [times(180 / np.pi, POSITIONS), plus(90, 1)], ["position_unit", "zero_differs shoulder"]),
        ({}, [times(-1, 17)], ["effort_sign wrist_roll"]),
        ({"simulation.parameters": None}, [times(-1, EFFORTS)], ["effort_sign"]),
        (rough_links(0, 0.15), [plus(np.pi / 2, 2)], ["zero_differs elbow"]),
        (
            {},
            [times(-1, 0, 6, 12), plus(np.pi / 2, 2), times(180 / np.pi, POSITIONS, SPEEDS)],
            ["position_unit", "axis_reversed waist", "zero_differs elbow"],
        ),
    ],
    ids=lambda value: (
        " and ".join(value) if isinstance(value, list) and value and isinstance(value[0], str) else ""
    ),
)
def test_a_fault_is_named_and_its_line_mends_it(truth, spoils, keys):
    t, values = samples(truth)
    for spoil in spoils:
        spoil(values)
    summary = summary_of(t, values)
    found = list(summary["problems"])[: len(keys)]
    assert sorted(found) == sorted(keys)
    assert len({effect["finding"] for effect in summary["effects"]}) == len(keys)
    if not summary["effects"][0]["adopted"]:
        assert {one["status"] for one in summary["parameters"].values()} == {"misfit"}
    changes = {}
    for key in found:
        changes |= advised(summary["problems"][key])
    mended = summary_of(t, values, changes=changes)
    assert not mended["effects"]
    if "simulation.parameters" not in truth:
        assert mended["problems"].keys() <= {"speeds"}
        assert friction(mended) == pytest.approx([1] * 12, rel=0.04)


def test_a_fault_that_another_would_explain_as_well_names_both():
    t, values = samples()
    times(-1, 4, 10, 16)(values)
    sentence = summary_of(t, values)["problems"]["axis_reversed wrist_pitch"]
    assert "as well: The zero of forearm_roll is 180°" in sentence


@pytest.mark.parametrize("seed", range(3))
def test_a_rough_urdf_is_no_fault(seed):
    assert not summary_of(*samples(rough_links(seed, 0.2)))["effects"]


def test_coarse_encoders_with_no_speeds_give_no_delay_and_the_true_rotors():
    t, values = samples({"sample_rate": 50, "simulation.quantisation.position": 2 * np.pi / 4096})
    values[:, SPEEDS] = np.nan
    summary = summary_of(t, values, changes={"sample_rate": 100, "robot.learn": ["friction"]})
    assert not summary["effects"]
    rotors = [f"{joint}_rotor" for joint in ARM.joints[:3]]
    assert friction(summary, rotors) == pytest.approx([1] * 3, rel=0.05)


def test_noisy_speeds_in_slow_motion_leave_the_links_as_they_are():
    motion = {name: law.replace("*t", "*t/2") for name, law in ARM.simulation.motion.items()}
    summary = summary_of(*samples({"simulation.motion": motion, "simulation.noise.velocity": 0.02}))
    assert not [key for key in summary["problems"] if key.startswith("links")]


@pytest.mark.parametrize(("rows", "joints"), [(1, range(6)), (2, range(6)), (-2, range(6)), (3, [1])])
def test_a_lag_of_the_efforts_is_adopted_and_written(rows, joints, capsys):
    t, values = samples({"simulation.noise.effort": 0.05})
    for joint in joints:
        values[:, 12 + joint] = np.roll(values[:, 12 + joint], rows)
    log = table("log.csv", t[3:-3], values[3:-3])
    written = ["--write-model", "k.yaml", "--write-urdf", "k.urdf", "--summary", "s.json"]
    assert main(["estimate", "arm.yaml", log, *written]) == 0
    summary = json.loads(Path("s.json").read_text())
    assert [effect["signal"] for effect in summary["effects"]] == [f"{ARM.joints[k]}_effort" for k in joints]
    assert all(effect["adopted"] and effect["kind"] == "delay" for effect in summary["effects"])
    assert friction(summary) == pytest.approx([1] * 12, rel=0.02)
    assert load_model("k.yaml").effort_delays[1] == pytest.approx(rows / 100, abs=1e-3)
    assert main(["estimate", "k.yaml", log, "--summary", "s.json"]) == 0
    assert not json.loads(Path("s.json").read_text())["effects"]


def test_a_declared_delay_holds_live_and_leaves_the_state_current():
    t, values = samples()
    values[2:, EFFORTS] = values[:-2, EFFORTS].copy()
    model = edit_model(ARM, {f"outputs.{joint}_effort.delay": 0.02 for joint in ARM.joints})
    live = Estimator(design_observer(model))
    for stamp, row in zip(t.tolist(), values.tolist(), strict=True):
        live.push_output(stamp, dict(zip(ARM.outputs, row, strict=True)))
        assert live.advance(stamp).state["elbow_position"] == row[2]
        live.learn()
    learned = dict(zip(model.parameters, live.learned.values, strict=True))
    assert [learned[name] / TRUTH[name] for name in FRICTION] == pytest.approx([1] * 12, rel=0.04)
    with pytest.raises(InputError, match=r"elbow_position\.delay"):
        edit_model(ARM, {"outputs.elbow_position.delay": 0.02})


def mostly_zero(efforts):
    efforts[np.abs(efforts) < np.quantile(np.abs(efforts), 0.85)] = 0


def frozen(efforts):
    efforts[100:] = efforts[100]


@pytest.mark.parametrize(
    ("spoil", "key"),
    [
        (lambda efforts: efforts.fill(0), "effort_zero"),
        (mostly_zero, "effort_zero"),
        (frozen, "effort_frozen"),
        (lambda efforts: efforts.fill(np.nan), "effort_absent"),
    ],
)
def test_a_useless_effort_is_left_out_while_its_position_counts(spoil, key):
    t, values = samples()
    spoil(values[:, 14])
    result = estimate(ARM, columns(t, values))
    summary = result.summary
    assert list(summary["problems"]) == [key] and "elbow" in summary["problems"][key]
    assert not summary["contacts"] and not summary["changes"]
    assert summary["parameters"]["elbow_viscous"]["status"] != "converged"
    others = [name for name in FRICTION if not name.startswith("elbow")]
    assert friction(summary, others) == pytest.approx([1] * 10, rel=0.04)
    assert np.isnan(result.table["elbow_external"][-1]) and abs(result.table["shoulder_external"][-1]) < 1
    result.write_report("r.html")
    assert not summary_of(t, values, changes=advised(summary["problems"][key]))["problems"]


@pytest.mark.parametrize("speeds", [1, np.nan], ids=["with speeds", "without"])
def test_a_drivers_frozen_stretches_are_left_out(speeds):
    t, values = samples()
    values[:, SPEEDS] *= speeds
    for first in (300, 1300):
        values[first : first + 150] = values[first]
    summary = summary_of(t, values)
    assert "The driver freezes" in summary["problems"]["invalid_samples"]
    assert not summary["contacts"] and not summary["changes"]
    assert friction(summary) == pytest.approx([1] * 12, rel=0.04)


def test_coarse_sensors_that_rest_have_not_frozen():
    stop = "(12 - sqrt((t - 12)**2 + 1) + t)/2"
    motion = {name: law.replace("*t", f"*{stop}") for name, law in ARM.simulation.motion.items()}
    coarse = {"position": 1.5e-3, "velocity": 0.02, "effort": 0.1}
    changes = {"simulation.motion": motion, "simulation.noise": None, "simulation.quantisation": coarse}
    assert (
        not {"invalid_samples", "effort_zero", "effort_frozen", "silences"}
        & summary_of(*samples(changes))["problems"].keys()
    )


def test_a_speed_that_is_only_a_setting_is_taken_from_the_positions():
    t, values = samples()
    values[:, SPEEDS] = 0.6
    summary = summary_of(t, values)
    assert list(summary["problems"]) == ["speeds"]
    assert friction(summary) == pytest.approx([1] * 12, rel=0.04)


@pytest.mark.parametrize("learn", [["friction", "links"], ["friction", "payload"]], ids=str)
@pytest.mark.parametrize("kind", ["stribeck", "wide stribeck", "load"])
def test_friction_of_another_form_makes_nothing_confidently_wrong(kind, learn):
    t, values = samples()
    speeds = values[:, SPEEDS]
    coulomb = np.array([TRUTH[f"{joint}_coulomb"] for joint in ARM.joints])
    load = np.abs(samples({"simulation.noise": None, "simulation.parameters": None})[1][:, EFFORTS])
    extra = {
        "stribeck": 0.5 * coulomb * np.exp(-np.abs(speeds) / 0.5),
        "wide stribeck": 0.3 * coulomb * np.exp(-((speeds / 0.7) ** 2)),
        "load": 0.1 * load,
    }
    values[:, EFFORTS] += extra[kind] * np.sign(speeds)
    summary = summary_of(t, values, changes={"robot.learn": learn})
    assert max(friction(summary)) > 1.2 and not summary["effects"]
    for name in FRICTION:
        one = summary["parameters"][name]
        is_off = abs(one["value"] - TRUTH[name]) > max(5 * one["std"], 0.05 * TRUTH[name])
        assert not (is_off and one["status"] == "converged"), name


def test_a_range_that_was_not_declared_gives_way_and_a_declared_one_does_not():
    true = 3 * ARM.parameters["wrist_roll_viscous"].range[1]
    t, values = samples({"simulation.parameters.wrist_roll_viscous": true})
    assert main(["estimate", "arm.yaml", table("log.csv", t, values), "--write-model", "k.yaml"]) == 0
    assert load_model("k.yaml").parameters["wrist_roll_viscous"].initial == pytest.approx(true, rel=0.01)
    live = Estimator(design_observer(ARM))
    list(live.process(t, values))
    place = list(ARM.parameters).index("wrist_roll_viscous")
    assert live.learned.values[place] == pytest.approx(true, rel=0.01)
    assert live.learned.status[place] == "converged"
    declared = summary_of(t, values, changes={"parameters.wrist_roll_viscous.range": [0, 0.9 * true]})
    assert declared["parameters"]["wrist_roll_viscous"]["status"] == "at_bound"


def test_a_rotor_that_cannot_be_told_from_its_link_is_in_the_written_urdf(capsys):
    t, values = samples()
    log = table("log.csv", t, values)
    assert main(["estimate", "arm.yaml", log, "--write-urdf", "k.urdf", "--summary", "s.json"]) == 0
    summary = json.loads(Path("s.json").read_text())
    for joint in ("waist", "shoulder"):
        rotor = summary["parameters"][f"{joint}_rotor"]
        assert rotor["status"] == "confounded" and rotor["value"] == pytest.approx(0, abs=1e-6)
    exact = samples({"simulation.noise": None})[1][100:-100:10]
    accelerations = np.gradient(samples({"simulation.noise": None})[1][:, SPEEDS], t, axis=0)[100:-100:10]
    peer = Pinocchio(Path("k.urdf").read_text(), ARM)
    rigid = np.array(list(map(peer.efforts, exact[:, POSITIONS], exact[:, SPEEDS], accelerations)))
    needed = rigid + peer.model.damping * exact[:, SPEEDS] + peer.model.friction * np.sign(exact[:, SPEEDS])
    errors = np.sqrt(np.mean((exact[:, EFFORTS] - needed) ** 2, axis=0))
    assert errors[0] < 0.1 and peer.least_moment() > 0
    assert [one["alone"] for one in summary["urdf_error"].values()] == pytest.approx(errors, rel=0.1, abs=0.1)
    assert "URDF alone" in capsys.readouterr().out


def test_a_rotor_that_no_real_link_could_hold_stays_a_rotor():
    summary = summary_of(*samples({"simulation.parameters.shoulder_rotor": 8}))
    assert summary["urdf_error"]["shoulder_effort"]["fit"] < 0.3
    assert friction(summary) == pytest.approx([1] * 12, rel=0.04)


def test_a_line_that_is_pasted_with_its_dots_is_told_how_to_nest():
    Path("arm.yaml").write_text(f"{ARM.text}\nrobot.gravity: [0, 0, 0]")
    with pytest.raises(InputError, match="Put gravity under `robot:`"):
        load_model("arm.yaml")


def weighed(name, gains, mass, seed):
    payload = {"simulation.parameters.payload_mass": mass, "simulation.parameters.payload_z": 0.02 * mass}
    t, values = samples(payload, seed)
    values[:, EFFORTS] /= gains
    return table(name, t, values)


def test_one_known_weight_gives_the_gains_by_which_another_is_weighed(capsys):
    gains = np.array([1.15, 0.82, 1.2, 0.85, 0.8, 1.18])
    logs = [weighed(f"{mass}.csv", gains, mass, seed) for seed, mass in enumerate([0, 2, 3.5])]
    words = ["--payload", f"{logs[1]}=2", "--write-model", "k.yaml", "--summary", "s.json"]
    assert main(["estimate", "arm.yaml", *logs[:2], *words]) == 0
    summary = json.loads(Path("s.json").read_text())
    assert [one["log"] for one in summary["recordings"]] == ["0.csv"]
    assert [one["shown"] for one in summary["drive_gains"].values()] == [True] * 5 + [False]
    assert summary["parameters"]["wrist_roll_coulomb"]["status"] == "approximate"
    assert "gain of wrist_roll" in capsys.readouterr().err
    scales = [load_model("k.yaml").outputs[f"{joint}_effort"].scale for joint in ARM.joints]
    assert scales == pytest.approx([*gains[:5], 1], rel=0.02)
    other = estimate("k.yaml", logs[2], changes={"robot.learn": ["payload"]}).summary
    assert other["parameters"]["payload_mass"]["value"] == pytest.approx(3.5, rel=0.03)


@pytest.mark.parametrize(
    ("model", "log", "payload", "says"),
    [
        ("arm.yaml", "a.csv", "a.csv=2", "without the weight too"),
        ("arm.yaml", "a.csv", "b.csv=0", "above 0"),
        ("arm.yaml", "a.csv", "b.csv=nan", "above 0"),
        ("arm.yaml", "a.csv", "b.csv=2", "b.csv: has too little motion"),
        ("arm.yaml", "a.csv", "absent.csv=2", "absent.csv"),
        ("two_state", "a.csv", "b.csv=2", "is no robot"),
    ],
)
def test_a_weight_that_cannot_serve_is_refused(capsys, model, log, payload, says):
    t, values = samples()
    table("a.csv", t, values)
    table("b.csv", t[:50], values[:50])
    assert main(["estimate", model, log, "--payload", payload]) == 2
    assert says in capsys.readouterr().err


def test_the_ur10es_weight_reads_as_stated_with_the_gains_that_it_gives():
    """Its first half gives the gains, and its second is weighed. The published gains read it as 2.5 kg."""
    header, *rows = dataset("ur10e/loaded.csv").read_text().splitlines()
    for name, half in (("first.csv", rows[: len(rows) // 2]), ("second.csv", rows[len(rows) // 2 :])):
        Path(name).write_text("\n".join([header, *half]))
    urdf = dataset("ur10e/ur10e.urdf")
    Path("ur.yaml").write_text(
        f"sample_rate: 100\nrobot: {{urdf: {urdf}, tip: wrist_3_link, effort_scale: 10}}"
    )
    words = [str(dataset("ur10e/unloaded.csv")), "--payload", "first.csv=2.805", "--write-model", "k.yaml"]
    assert main(["estimate", "ur.yaml", *words]) == 0
    summary = estimate("k.yaml", "second.csv", changes={"robot.learn": ["payload"]}).summary
    assert summary["parameters"]["payload_mass"]["value"] == pytest.approx(2.805, rel=0.03)
