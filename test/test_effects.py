"""What a rig does that its model lacks is named, and never leaves a parameter confidently wrong."""

import json
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from runs import SPRING, SPRING_TRUTH, designed, estimated, simulated, variant, windows_of

from benchmarks.imperfect import recording
from benchmarks.imperfections import outcome
from benchmarks.plants import PLANTS
from ros_adaptive_observer import Estimator, load_model
from ros_adaptive_observer.cli import main
from ros_adaptive_observer.design import design_or_warn
from ros_adaptive_observer.estimation.data.corrections import Corrections, Corrector
from ros_adaptive_observer.estimation.data.repeats import repeats
from ros_adaptive_observer.estimation.data.windows import window_layout
from ros_adaptive_observer.model.loader import parse_model

PLANT = PLANTS["spring"]

pytestmark = pytest.mark.slow


def imperfect(kind, size, seed=0):
    t, values = recording(designed(PLANT).model, kind, size, seed)
    return SimpleNamespace(t=t, values=values)


@pytest.fixture
def estimate(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("plant.yaml").write_text(PLANT)

    def estimate(model, run, *words):
        np.savetxt(
            "log.csv", np.column_stack([run.t, run.values]), delimiter=",", header="t,u,y", comments=""
        )
        assert main(["estimate", model, "log.csv", "--summary", "s.json", *words]) == 0
        summary = json.loads(Path("s.json").read_text())
        values, status = ([one[key] for one in summary["parameters"].values()] for key in ("value", "status"))
        return SimpleNamespace(**summary, theta=values, status=set(status))

    return estimate


@pytest.mark.parametrize(
    ("plant", "kind", "size"),
    [
        ("joint", "delay", 0.5),
        ("heater", "delay", 5),
        ("motor", "lag", 3),
        ("car", "repeats", 5),
        ("tanks", "constant", 0.2),
        ("ship", "coloured", 0.95),
        ("joint", "quantised", 0.1),
        ("cell", "clean", 0),
    ],
)
def test_plants_of_several_fields(plant, kind, size):
    found = outcome(plant, kind, size, 0)
    assert found.effects == {kind} - {"coloured", "quantised", "clean"}
    assert found.converged.all() and found.error.max() < 0.03 and not found.wrong_live.any()


@pytest.mark.parametrize(
    ("kind", "size", "signal", "value", "line"),
    [
        ("delay", 2, "u", 0.02, "inputs.u.delay: 0.0"),
        ("lag", 3, "y", 0.03, "outputs.y.lag: 0.0"),
        ("repeats", 5, "y", 5, "outputs.y.skip_repeats: true"),
        ("constant", 0.2, "v", 0.62, "dynamics.v: (u - stiffness*x - damping*v)/mass + 0.6"),
    ],
)
def test_an_effect_is_adopted_and_written_into_the_model(estimate, kind, size, signal, value, line):
    first = estimate(
        "plant.yaml", imperfect(kind, size), "--write-model", "known.yaml", "--save-state", "state"
    )
    (effect,) = [effect for effect in first.effects if effect["adopted"]]
    assert [one["kind"] for one in first.effects] == [kind] + ["offset"] * (kind == "constant")
    assert (effect["kind"], effect["signal"], effect["adopted"]) == (kind, signal, True)
    assert effect["value"] == pytest.approx(value, rel=0.02) and effect["remedy"].startswith(line)
    assert effect["remedy"] in first.problems[f"{kind} {signal}"]
    assert first.theta == pytest.approx(SPRING_TRUTH, rel=0.002) and first.status == {"converged"}

    second = estimate("known.yaml", imperfect(kind, size, seed=1))
    assert second.effects == [] and second.theta == pytest.approx(SPRING_TRUTH, rel=0.002)
    resumed = Estimator(design_or_warn(load_model("known.yaml"), lambda _: None))
    resumed.resume("state")
    assert resumed.learned.values == pytest.approx(SPRING_TRUTH, rel=0.002) and not resumed.learned.effects


@pytest.mark.parametrize(("kind", "size"), [("lag", 10), ("constant", 0.2)])
def test_live_a_lag_and_a_constant_are_only_reported(kind, size):
    live = estimated(designed(PLANT), imperfect(kind, size))
    assert [effect.adopted for effect in live.learned.effects if effect.kind == kind] == [False]
    off = np.abs(live.theta - SPRING_TRUTH)
    assert (off < 3 * live.learned.std).all()


def test_a_reversed_sign_names_both_signals_that_it_could_be(estimate):
    summary = estimate("plant.yaml", imperfect("sign", -1))
    remedies = [effect["remedy"] for effect in summary.effects]
    assert remedies == ["inputs.u.scale: -1", "outputs.y.scale: -1"] and "converged" not in summary.status
    assert "Reverse only one" in summary.problems["sign u"]


def test_a_command_that_times_out_is_named_and_its_line_mends_the_fit(estimate):
    run = imperfect("timeout", 10)
    (effect,) = estimate("plant.yaml", run).effects
    assert effect["remedy"].startswith("inputs.u.timeout: ") and effect["value"] == pytest.approx(
        0.1, rel=0.1
    )
    mended = estimate("plant.yaml", run, "--set", "inputs.u.timeout=0.1")
    assert mended.effects == [] and mended.theta == pytest.approx(SPRING_TRUTH, rel=0.002)


def test_a_lag_that_could_be_the_plants_own_is_a_misfit():
    found = outcome("base", "lag", 10, 0)
    assert found.effects == {"lag"} and found.converged.tolist() == [True, False] and found.sigmas.max() < 3


def test_the_search_can_be_turned_off(estimate):
    summary = estimate("plant.yaml", imperfect("delay", 2), "--set", "learning.effects=false")
    assert summary.effects == [] and summary.theta != pytest.approx(SPRING_TRUTH, rel=0.01)


def test_a_declared_lag_is_simulated_and_the_state_is_found_behind_it():
    run, prompt = simulated(SPRING, 20, {"outputs.y.lag": 0.08}), simulated(SPRING, 20)
    assert np.abs(run.states - prompt.states).max() < 1e-6
    reading = run.values[:, 1] + 0.08 * np.gradient(run.values[:, 1], run.t)
    assert np.std(reading - run.states[:, 0]) < 0.01 < 0.05 < np.std(run.values[:, 1] - run.states[:, 0])
    result = estimated(variant(SPRING, {"outputs.y.lag": 0.08}), run)
    assert result.theta == pytest.approx(SPRING_TRUTH, rel=0.002) and not result.learned.effects
    assert np.abs(result.state - run.states)[-500:].max() < 0.003


@pytest.mark.parametrize("name", ["two_state", "battery", "dc_motor", "diff_drive", "two_link_arm"])
def test_the_bundled_simulations_warn_of_nothing(name):
    result = estimated(designed(name), simulated(name, seed=2), polish=True)
    assert result.estimator.problems() == {} and set(result.learned.status) == {"converged"}


@given(st.floats(0, 6), st.integers(1, 40), st.sampled_from(["zero", "linear"]))
def test_a_delayed_input_is_the_shifted_signal_in_slices_of_any_size(samples, size, hold):
    model = parse_model(SPRING.replace("30]}}\nparameters", f"30], hold: {hold}}}}}\nparameters"))
    run, at = simulated(SPRING, 1), window_layout(model)
    rows = np.concatenate([window.rows for window in windows_of(model, run)])
    corrector = Corrector(model, Corrections(np.array([samples / 100]), np.zeros(1)))
    rows = np.concatenate([corrector(rows[k : k + size]) for k in range(0, len(rows), size)])
    # The mean of a held signal over a step is its interpolation, one step back.
    for column, back in (("u", 0), ("before", 1)):
        shifted = np.interp(run.t - (samples + back) / 100, run.t, run.values[:, 0])
        assert rows[8:, at.index(column)] == pytest.approx(shifted[8:], abs=1e-6)


@pytest.mark.parametrize("count", [0, 1e-3, 0.05])
@pytest.mark.parametrize("times", [1, 2, 7])
def test_repeats_are_told_from_a_quantised_signal_that_stands_still(times, count):
    t = np.arange(4000) / 100
    y = np.sin(3 * t) * (t < 25) + 0.03 * np.random.default_rng(0).standard_normal(len(t))
    y = np.round(y / count) * count if count else y
    assert repeats(y[np.arange(len(t)) // times * times]) in ([0] if times == 1 else [times, 2 * times])
