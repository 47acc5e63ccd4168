import zipfile
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from runs import SPRING, SPRING_TRUTH, TRUTH, designed, estimated, simulated, variant

from ros_adaptive_observer import Estimator, InputError, load_params
from ros_adaptive_observer.storage.saved import to_arrays

RELEASED = Path(__file__).with_name("released")


def assert_equal_arrays(found, expected):
    assert set(found) == set(expected)
    for key, array in expected.items():
        np.testing.assert_array_equal(found[key], array, key)


@pytest.fixture(scope="module")
def taught():
    return estimated(variant(SPRING, {"learning.stack_size": 3}), simulated(SPRING, 60)).estimator


@pytest.fixture
def path(tmp_path, taught):
    taught.save(tmp_path / "state")
    return tmp_path / "state"


def test_a_restart_goes_on_where_it_stopped(path, taught):
    estimator = Estimator(variant(SPRING, {"learning.stack_size": 3, "outputs.y.column": "renamed"}))
    estimator.resume(path)
    np.testing.assert_array_equal(estimator.learned.values, taught.learned.values)
    assert estimator.learned.std == pytest.approx(taught.learned.std, rel=0.02)
    assert estimator.learned.status == taught.learned.status
    run = simulated(SPRING, 60, seed=1)
    for trace in (*estimator.process(run.t, run.values), *estimator.finish()):
        assert np.all(np.abs(trace.learned.values - SPRING_TRUTH) < 4 * taught.learned.std)
    assert np.all(estimator.learned.std < 0.85 * taught.learned.std)


def test_a_plant_that_changed_while_the_node_was_off_is_noticed(path, taught):
    estimator, run = Estimator(taught.design), simulated(SPRING, 16, {"simulation.parameters.mass": 3})
    estimator.resume(path)
    list(estimator.process(run.t, run.values))
    assert len(estimator.learned.changes) == 1
    assert estimator.learned.values == pytest.approx([3, 10, 1.5], rel=0.005)


def test_a_new_derived_quantity_keeps_the_state(path, taught):
    estimator = Estimator(variant(SPRING, {"learning.stack_size": 3, "derived.energy": "mass*v^2/2"}))
    estimator.resume(path)
    assert (estimator.learned.status, estimator.problems()) == (("converged",) * 3, {})
    np.testing.assert_array_equal(estimator.learned.values, taught.learned.values)


@pytest.mark.parametrize("factor", [1, 2], ids=["confirmed", "overruled"])
def test_a_new_scale_keeps_the_state_in_doubt_until_the_plant_moves(path, taught, factor):
    estimator = Estimator(variant(SPRING, {"learning.stack_size": 3, "inputs.u.scale": 2}))
    estimator.resume(path)
    np.testing.assert_array_equal(estimator.learned.values, taught.learned.values)
    assert estimator.learned.status == ("learning",) * 3 and "wiring of u" in estimator.problems()["rewired"]
    estimator.save(path)
    estimator.resume(path)
    assert estimator.learned.status == ("learning",) * 3
    run = simulated(SPRING, 16, seed=1)
    for trace in estimator.process(run.t, run.values * [factor, 1]):
        wrong = np.abs(trace.learned.values - factor * SPRING_TRUTH) > 5 * trace.learned.std
        assert "converged" not in np.array(trace.learned.status)[wrong]
    assert estimator.learned.values == pytest.approx(factor * SPRING_TRUTH, rel=0.002)
    assert (estimator.learned.status, estimator.problems()) == (("converged",) * 3, {})
    assert np.all(estimator.learned.std < taught.learned.std) == (factor == 1)


@pytest.mark.parametrize(
    "change", [{"outputs.y.topic": "other"}, {"outputs.y.field": "position[left]"}], ids=str
)
def test_another_topic_or_field_keeps_the_state_in_doubt(path, taught, change):
    estimator = Estimator(variant(SPRING, {"learning.stack_size": 3, **change}))
    estimator.resume(path)
    np.testing.assert_array_equal(estimator.learned.values, taught.learned.values)
    assert estimator.learned.status == ("learning",) * 3 and "wiring of y" in estimator.problems()["rewired"]


def test_a_delay_that_is_written_into_the_model_is_not_allowed_for_twice(tmp_path):
    run = simulated(SPRING, 30)
    late = SimpleNamespace(t=run.t[:-3], values=np.column_stack([run.values[3:, 0], run.values[:-3, 1]]))
    before = estimated(designed(SPRING), late).estimator
    assert "delay u" in before.problems()
    before.save(tmp_path / "state")
    after = Estimator(variant(SPRING, {"inputs.u.delay": 0.03}))
    after.resume(tmp_path / "state")
    list(after.process(run.t, run.values))
    assert after.learned.values == pytest.approx(SPRING_TRUTH, rel=0.002)
    assert (after.problems(), after.learned.changes) == ({}, ())


def test_another_model_is_refused(path):
    with pytest.raises(InputError, match="another model"):
        Estimator(designed(SPRING)).resume(path)


@pytest.mark.slow
def test_no_damage_passes_for_a_whole_file(path, taught):
    whole, estimator, random = path.read_bytes(), Estimator(taught.design), np.random.default_rng(0)
    for place in random.integers(len(whole), size=60):
        flipped = bytearray(whole)
        flipped[place] ^= 0xFF
        for content in (whole[:place], flipped):
            path.write_bytes(content)
            estimator.reset_learning()
            try:
                estimator.resume(path)
            except InputError as error:
                assert str(path) in str(error)
                assert estimator.learned.windows == 0
            else:  # the byte was one that zip does not use
                assert content is flipped
                assert estimator.learned.std == pytest.approx(taught.learned.std, rel=0.02)


@pytest.mark.parametrize(
    ("change", "says"),
    [
        ({"format_version": [99.0]}, "later release"),
        ({"values": np.array([{}], object)}, "damaged"),
        ({"solution.fit.problem.windows.0.rows": np.zeros((5, 7))}, "damaged"),
        ({"assessment.values": np.full(3, np.nan)}, "not finite"),
    ],
)
def test_a_wrong_member_is_refused(path, taught, change, says):
    arrays = {**np.load(path), **change}
    with path.open("wb") as file:
        np.savez(file, **arrays)
    assert zipfile.is_zipfile(path)
    with pytest.raises(InputError, match=says):
        Estimator(taught.design).resume(path)


@pytest.mark.parametrize(
    "change", [{"window0.rows": np.zeros((5, 7))}, {"values": np.full(3, np.nan)}, {"memory": np.ones(3)}]
)
def test_a_wrong_member_of_format_1_is_refused(tmp_path, change):
    with (tmp_path / "state").open("wb") as file:
        np.savez(file, **{**np.load(RELEASED / "spring_v1.state"), **change})
    with pytest.raises(InputError, match="damaged"):
        Estimator(load_params(RELEASED / "spring_v1.params.yaml")).resume(tmp_path / "state")


@pytest.mark.slow
@pytest.mark.parametrize("seconds", [0, 1.3, 9, 22.5, 27])
def test_a_restart_changes_no_status_and_loses_nothing(tmp_path, seconds):
    run = simulated(SPRING, 27, {"simulation.changes": [{"at": 20.5, "parameters": {"stiffness": 13}}]})
    before, after, rows = Estimator(designed(SPRING)), Estimator(designed(SPRING)), run.t < seconds
    list(before.process(run.t[rows], run.values[rows]))
    before.save(tmp_path / "state")
    after.resume(tmp_path / "state")
    assert (after.learned.status, after.learned.changes) == (before.learned.status, before.learned.changes)
    assert ("converged" in after.learned.status) == (seconds == 9)
    assert_equal_arrays(to_arrays(after.engine.snapshot()), to_arrays(before.engine.snapshot()))


def test_files_of_format_1_still_open():
    estimator = Estimator(load_params(RELEASED / "spring_v1.params.yaml"))
    estimator.resume(RELEASED / "spring_v1.state")
    assert estimator.design.certified
    assert estimator.learned.values == pytest.approx(SPRING_TRUTH, rel=0.002)
    assert (estimator.learned.windows, estimator.learned.status) == (5, ("converged",) * 3)
    np.testing.assert_array_equal(estimator.learned.values, np.load(RELEASED / "spring_v1.state")["values"])
    std, run = estimator.learned.std, simulated(SPRING, 10, seed=5)
    list(estimator.process(run.t, run.values))
    assert np.all(estimator.learned.std < 0.85 * std) and estimator.learned.changes == ()


def test_a_state_of_format_1_opens_with_a_bundled_model_that_has_since_been_certified():
    estimator = Estimator(designed("battery"))
    estimator.resume(RELEASED / "battery_v1.state")
    assert estimator.design.certified and estimator.learned.windows
    np.testing.assert_array_equal(estimator.learned.values, np.load(RELEASED / "battery_v1.state")["values"])
    with pytest.raises(InputError, match="another model"):
        Estimator(variant("battery", {"constants.slow_time": 31})).resume(RELEASED / "battery_v1.state")


@pytest.mark.slow
@pytest.mark.parametrize("regression", ["printed", "sensitivity"])
def test_a_state_of_the_papers_law_in_format_1_opens_under_either_regression(regression):
    estimator = Estimator(variant("two_state_paper", {"learning.regression": regression}))
    estimator.resume(RELEASED / "two_state_paper_v1.state")
    saved = np.load(RELEASED / "two_state_paper_v1.state")
    for name in ("theta", "inverse_gain", "main", "transient", "history", "progress"):
        np.testing.assert_array_equal(to_arrays(estimator.engine.snapshot())[name], saved[name], name)
    run = simulated("two_state_paper", 70 if regression == "sensitivity" else 10)
    list(estimator.process(run.t, run.values))
    if regression == "sensitivity":
        assert estimator.learned.values == pytest.approx(TRUTH, abs=0.01)
    else:
        assert estimator.learned.details["purges"] > saved["progress"][2]


@pytest.mark.parametrize("version", [2, 3, 4])
def test_a_state_of_a_later_format_still_opens(version):
    estimator = Estimator(load_params(RELEASED / "spring_v1.params.yaml"))
    estimator.resume(RELEASED / f"spring_v{version}.state")
    assert estimator.learned.values == pytest.approx(SPRING_TRUTH, rel=0.002)
    assert estimator.learned.status == ("converged",) * 3
    std, run = estimator.learned.std, simulated(SPRING, 10, seed=5)
    list(estimator.process(run.t, run.values))
    assert np.all(estimator.learned.std < 0.85 * std) and estimator.learned.changes == ()


def test_a_robots_files_still_open():
    estimator = Estimator(load_params(RELEASED / "robot_v1.params.yaml"))
    estimator.resume(RELEASED / "robot_v2.state")
    estimate = estimator.advance(0)
    assert estimate.parameters["shoulder_viscous"] == pytest.approx(7, rel=0.01)
    assert estimate.status["shoulder_viscous"] == "converged"


def test_a_read_only_state_is_not_replaced(path, taught):
    before = path.read_bytes()
    path.chmod(0o444)
    with pytest.raises(InputError, match="read-only"):
        Estimator(taught.design).save(path)
    assert path.read_bytes() == before


@pytest.mark.parametrize(("params", "state"), [("spring_v1", "spring_v5"), ("gripper_v3", "gripper_v5")])
def test_a_released_state_is_saved_again_under_the_same_keys(params, state, tmp_path):
    estimator = Estimator(load_params(RELEASED / f"{params}.params.yaml"))
    estimator.resume(RELEASED / f"{state}.state")
    estimator.save(tmp_path / "again")
    assert_equal_arrays(np.load(tmp_path / "again"), np.load(RELEASED / f"{state}.state"))


@pytest.mark.parametrize(("params", "state"), [("spring_v1", "spring_v4"), ("gripper_v3", "gripper_v4")])
def test_a_state_of_format_4_opens_whole(params, state):
    estimator = Estimator(load_params(RELEASED / f"{params}.params.yaml"))
    estimator.resume(RELEASED / f"{state}.state")
    opened = to_arrays(estimator.engine.snapshot())
    opened = {key.replace("most_skipped", "skip"): value for key, value in opened.items()}
    saved = np.load(RELEASED / f"{state}.state")
    assert_equal_arrays(opened, {key: saved[key] for key in opened})


def test_the_effects_of_a_released_state_are_kept():
    estimator = Estimator(load_params(RELEASED / "spring_v1.params.yaml"))
    estimator.resume(RELEASED / "spring_v5.state")
    assert [(one.kind, one.form, len(one.sizes)) for one in estimator.learned.effects] == [
        ("repeats", "", 1),
        ("saturation", "both", 2),
    ]


@pytest.mark.slow
def test_the_keys_of_lists_that_the_released_states_leave_empty(tmp_path):
    pushed = {
        "simulation.changes": [{"at": t, "parameters": {"stiffness": k}} for t, k in ((12, 13), (77, 9))]
    }
    run = simulated(SPRING, 81, pushed | {"definitions.extra": "-0.05*x^3"})
    estimator = Estimator(variant(SPRING, {"learning.stack_size": 2}))
    list(estimator.process(run.t[3:], np.column_stack([run.values[3:, 0], run.values[:-3, 1]])))
    expected = {
        "changes.0": [""],
        "held.0": [".rows", ".first", ".run", ".end", ".duration", ".first_state", ".moments", ".noise"],
        "findings.effects.0": [
            ".kind",
            ".signal",
            ".value",
            ".std",
            ".adopted",
            ".form",
            ".other_sizes",
            ".at_limit",
        ],
        "solution.rungs.0": [".memory", ".z"],
        "solution.fit.problem.links.0": [".first", ".z", ".filter"],
    }
    arrays = to_arrays(estimator.engine.snapshot())
    for prefix, ends in expected.items():
        assert [key.removeprefix(prefix) for key in arrays if key.startswith(prefix)] == ends
    estimator.save(tmp_path / "state")
    resumed = Estimator(estimator.design)
    resumed.resume(tmp_path / "state")
    assert_equal_arrays(to_arrays(resumed.engine.snapshot()), arrays)


def test_save_replaces_no_other_file(tmp_path, taught):
    (tmp_path / "log.csv").write_text("t,u,y")
    with pytest.raises(InputError, match="not a saved state"):
        taught.save(tmp_path / "log.csv")
    assert [file.read_text() for file in tmp_path.iterdir()] == ["t,u,y"]
