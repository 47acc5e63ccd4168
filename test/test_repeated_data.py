"""The same samples again never narrow an error bar, and new ones are never taken for old."""

import json
import shutil
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from runs import SPRING, SPRING_TRUTH, designed, estimated, simulated, stream, write_table
from test_bags import EPOCH, STORAGES, write_bag
from test_priors import ARM

from ros_adaptive_observer import Estimator, design_observer
from ros_adaptive_observer.cli import main
from ros_adaptive_observer.estimation.data.seen import SeenSamples
from ros_adaptive_observer.model.loader import parse_model
from support import dataset

PLANTS = {"spring": SPRING, "arm": ARM.text}
MODEL = parse_model(SPRING)

pytestmark = pytest.mark.slow


def std(summary):
    return np.array([one["std"] for one in summary["parameters"].values()])


def part(run, rows):
    return SimpleNamespace(t=run.t[rows], values=run.values[rows])


def looped(run, times, restamped):
    period = run.t[-1] + run.t[1] if restamped else 0
    t = np.concatenate([run.t + k * period for k in range(times)])
    return SimpleNamespace(t=t, values=np.tile(run.values, (times, 1)))


@pytest.fixture(scope="module", params=PLANTS)
def calibration(request, tmp_path_factory):
    folder, text = tmp_path_factory.mktemp("once"), PLANTS[request.param]
    model, run = parse_model(text), simulated(text, 16)
    (folder / "model.yaml").write_text(text)
    words = [folder / "model.yaml", write_table(folder / "log.csv", model, run)]
    words += ["--write-model", folder / "known.yaml", "--summary", folder / "summary.json"]
    assert main(["estimate", *map(str, words)]) == 0
    summary = json.loads((folder / "summary.json").read_text())
    return SimpleNamespace(model=model, text=text, run=run, std=std(summary), summary=summary, folder=folder)


@pytest.fixture
def once(calibration, estimate):
    """A plant's recording of 16 s, and what that gives. Its files are in the test's folder."""
    shutil.copytree(calibration.folder, ".", dirs_exist_ok=True)
    return calibration


def assert_as_once(summary, once):
    assert np.all(std(summary) > 0.9 * once.std) and np.median(std(summary) / once.std) < 1.2


def test_a_written_model_on_its_own_recording(estimate, once):
    assert_as_once(estimate("known.yaml", "log.csv"), once)
    assert np.all(std(estimate("known.yaml", "log.csv", "--start", 7)) > 0.9 * once.std)


def test_a_written_model_that_names_no_samples_is_taken_to_know_these(estimate, once):
    assert_as_once(estimate("known.yaml", "log.csv", "--set", "learning.learned_from="), once)


def test_a_model_that_was_written_twice_knows_both_recordings(estimate, once):
    second = write_table("second.csv", once.model, simulated(once.text, 16, seed=1))
    both = std(estimate("known.yaml", second, "--write-model", "again.yaml"))
    assert np.median(both / once.std) < 0.8
    for log in ("log.csv", second):
        assert np.all(std(estimate("again.yaml", log)) > 0.9 * both)


def test_a_copy_with_other_stamps_and_fewer_digits(estimate, once):
    table = np.column_stack([once.run.t + 100, once.run.values])
    np.savetxt("copy.csv", table, "%.7g", ",", header=",".join(["t", *once.model.signals]), comments="")
    summary = estimate("model.yaml", "log.csv", "copy.csv")
    assert_as_once(summary, once)
    assert "In copy.csv: About 100% of its samples" in summary["problems"]["overlap"]
    assert [one["samples"] for one in summary["recordings"]] == [1601, 1601]


def test_recordings_that_overlap(estimate, once):
    cuts = [part(once.run, slice(1200)), part(once.run, slice(200, None))]
    logs = [write_table(f"cut{k}.csv", once.model, cut) for k, cut in enumerate(cuts)]
    assert_as_once(estimate("model.yaml", *logs), once)


@pytest.mark.parametrize("restamped", [False, True])
def test_a_recording_of_a_loop(estimate, once, restamped):
    summary = estimate("model.yaml", write_table("loop.csv", once.model, looped(once.run, 3, restamped)))
    if restamped:  # the seam costs an arm a few windows, which moves each of its jackknife's error bars
        assert np.median(std(summary) / once.std) == pytest.approx(1, abs=0.1)
    else:
        assert std(summary) == pytest.approx(once.std, rel=0.03)
    assert "seen_before" in summary["problems"] and not summary["changes"]
    assert summary["parameters"][next(iter(once.model.parameters))]["status"] == "converged"


def test_a_loop_shorter_than_it_takes_to_converge_never_does(estimate):
    clip = simulated(SPRING, 3)
    Path("model.yaml").write_text(SPRING)
    summary = estimate("model.yaml", write_table("loop.csv", MODEL, looped(clip, 10, restamped=True)))
    assert {one["status"] for one in summary["parameters"].values()} == {"learning"}
    assert np.all(std(summary) > 0.9 * std(estimate("model.yaml", write_table("clip.csv", MODEL, clip))))


def test_a_loop_and_a_copy_that_have_lost_rows(estimate, once):
    random, loop = np.random.default_rng(0), looped(once.run, 3, restamped=False)
    lossy = write_table("loop.csv", once.model, part(loop, random.random(len(loop.t)) > 0.05))
    assert np.median(std(estimate("model.yaml", lossy)) / once.std) > 0.9
    copy = write_table("copy.csv", once.model, part(once.run, random.random(len(once.run.t)) > 0.1))
    assert np.median(std(estimate("model.yaml", "log.csv", copy)) / once.std) > 0.9


def test_a_bag_beside_its_export(estimate):
    run, records = simulated(SPRING, 12), []
    for t, (u, y) in zip(EPOCH + run.t, run.values, strict=True):
        records += [("/input", t, None, "u", u), ("/output", t + 0.001, t, "y", y)]
    Path("model.yaml").write_text(SPRING)
    logs = write_bag(Path(), STORAGES[0], records), write_table("log.csv", MODEL, run)
    assert std(estimate("model.yaml", *logs)) == pytest.approx(std(estimate("model.yaml", logs[1])), rel=0.01)


@pytest.mark.parametrize("rig", ["dryer", "hot_end"])
def test_a_measured_rig_with_effects_on_its_own_recording(estimate, rig):
    log = dataset(f"{rig}/train.csv")
    first = estimate(dataset(f"{rig}/model.yaml"), log, "--write-model", "known.yaml")
    again = std(estimate("known.yaml", log))[: len(first["parameters"])]  # a term's own parameter follows
    assert np.all(again > 0.9 * std(first))


@pytest.mark.parametrize("plant", PLANTS)
def test_a_looped_bag_that_loses_samples_and_outlasts_a_restart(plant, tmp_path):
    design, run = design_observer(parse_model(PLANTS[plant])), simulated(PLANTS[plant], 12)
    estimator, random = Estimator(design), np.random.default_rng(0)
    stream(estimator, run)
    first = estimator.learned.std
    for loop in range(8):
        if loop == 4:
            estimator.save(tmp_path / "state")
            estimator = Estimator(design)
            estimator.resume(tmp_path / "state")
        stream(estimator, run, random.random(len(run.t)) > 0.005)
    assert np.median(estimator.learned.std / first) > 0.88 and estimator.learned.status[0] == "converged"


def test_the_node_learns_a_looped_bag_once(graph):
    graph.start("estimator", designed(SPRING), {"use_sim_time": True})
    deviations = graph.listen("adaptive_observer/parameter_std")
    alone = estimated(designed(SPRING), simulated(SPRING, 14)).learned.std
    for _ in range(3):
        settings = {"publish_clock": True, "speed": 4, "start_timeout": 100}
        simulator = graph.start("plant_simulator", designed(SPRING), settings)
        truth = graph.listen("plant_simulator/true_state", qos=1)
        graph.until(lambda truth=truth: truth and 13 <= truth[-1].header.stamp.sec < 100)
        simulator.terminate()
        simulator.wait()
    graph.status("learning", says="not learned from again")
    assert np.all(deviations[-1].position > 0.9 * alone)


def test_the_same_commands_with_new_noise_are_new(estimate):
    Path("model.yaml").write_text(SPRING)
    logs = [write_table(f"{seed}.csv", MODEL, simulated(SPRING, 12, seed=seed)) for seed in range(2)]
    both = estimate("model.yaml", *logs)
    assert not both["problems"] and np.all(std(both) < 0.75 * std(estimate("model.yaml", logs[0])))


def test_the_same_motion_with_another_force_is_new():
    run, seen = simulated(SPRING, 4), SeenSamples(MODEL)
    assert not seen.repeats(run.values)
    seen.commit()
    assert seen.repeats(run.values) and not seen.repeats(run.values * [1.01, 1])


def test_a_count_that_flickers_at_rest_is_no_repeat():
    seen, flicker = SeenSamples(MODEL), np.column_stack([np.zeros(400), np.arange(400) % 2 * 0.003])
    for _ in range(3):
        assert not seen.repeats(flicker)
        seen.commit()


def test_a_simulation_that_truly_repeats_itself_converges_and_follows_a_change():
    changes = {
        "simulation.noise": None,
        "simulation.inputs.u": "6*sin(pi*t) + 5*sin(2*pi*t)",
        "simulation.changes": [{"at": 100, "parameters": {"stiffness": 13}}],
    }
    run = simulated(SPRING, 200, changes)
    result = estimated(designed(SPRING), part(run, run.t >= 50))
    before = next(trace.learned for trace in result.traces if trace.t[0] > 95)
    assert before.values == pytest.approx(SPRING_TRUTH, rel=1e-3) and set(before.status) == {"converged"}
    assert result.theta == pytest.approx([2, 13, 1.5], rel=1e-3) and set(result.learned.status) == {
        "converged"
    }
    assert result.estimator.counts["seen_before"]
