"""The search for a model's missing terms: what it names, and the model that it writes."""

import json
import re
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st
from runs import SPRING, SPRING_TRUTH, designed, estimated, simulated, variant, windows_of, write_table

from benchmarks.imperfections import outcome
from benchmarks.samples import sound
from ros_adaptive_observer import Estimator, estimate, load_model, load_params
from ros_adaptive_observer.cli import main
from ros_adaptive_observer.estimation.advice import advice
from ros_adaptive_observer.estimation.data.corrections import Corrections, Corrector
from ros_adaptive_observer.estimation.data.retiming import Delays, Retimer
from ros_adaptive_observer.estimation.data.windows import window_layout
from ros_adaptive_observer.estimation.identification.effects import catalogue, search
from ros_adaptive_observer.estimation.identification.effects.term import Term
from ros_adaptive_observer.estimation.remedies import effect_problems, with_effects
from ros_adaptive_observer.estimation.results import Effect
from ros_adaptive_observer.model.loader import edit_model, parse_model

MODEL = parse_model(SPRING)
PULL = "stiffness*x - damping*v)/mass"


def adopted(learned):
    return {(effect.kind, effect.form): effect.value for effect in learned.effects if effect.adopted}


def polished(changes, seconds=20):
    """The spring's model, on a plant that has these changes."""
    return estimated(designed(SPRING), simulated(SPRING, seconds, changes), polish=True)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("plant", "missing", "kind"),
    [
        ("car", "dead band", "deadband"),
        ("heater", "saturation", "saturation"),
        ("base", "backlash", "backlash"),
        ("joint", "offset", "offset"),
        ("base", "u·|u|", "term"),
        ("base", "dry friction", "term"),
        ("spring", "Stribeck friction", "term"),
        ("joint", "drag", "term"),
        ("car", "a cube", "term"),
    ],
)
def test_each_kind_is_named_and_gives_the_truth(plant, missing, kind):
    found = outcome(plant, missing, 0, 0)
    assert found.effects == {kind} and found.converged.all() and found.error.max() < 0.01


@pytest.mark.slow
def test_the_written_model_has_the_terms_and_every_command_takes_it(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("model.yaml").write_text(SPRING)
    truth = {"dynamics.v": f"(deadband(u, 1.5) - {PULL} - 0.4*sign(v)", "outputs.y.backlash": 0.04}
    write_table("log.csv", MODEL, simulated(SPRING, 30, truth))
    files = ["--summary", "s.json", "--write-model", "known.yaml", "--save-state", "state"]
    assert main(["estimate", "model.yaml", "log.csv", *files]) == 0
    summary = json.loads(Path("s.json").read_text())
    sizes = {(one["kind"], one["signal"]): one["value"] for one in summary["effects"]}
    expected = {("term", "v"): 0.4, ("deadband", "u"): 1.5, ("backlash", "y"): 0.04}
    assert sizes == pytest.approx(expected, rel=0.01)
    assert "lacks dry friction: -0.4" in summary["problems"]["term v"]

    known = load_model("known.yaml")
    assert list(known.parameters) == ["mass", "stiffness", "damping", "u_deadband", "v_friction"]
    assert known.dynamics["v"].equation == (f"(deadband(u, u_deadband) + extra - {PULL} - v_friction*sign(v)")
    assert main(["design", "known.yaml", "-o", "known.params.yaml"]) == 0
    assert main(["simulate", "known.yaml", "-o", "again.csv", "--seed", "1"]) == 0
    live = Estimator(load_params("known.params.yaml"))
    live.resume("state")
    again = np.genfromtxt("again.csv", delimiter=",", names=True)
    traces = list(live.process(again["t"], np.column_stack([again["u"], again["y"]])))
    assert live.learned.values == pytest.approx([*SPRING_TRUTH, 1.5, 0.4], rel=0.01)
    assert set(live.learned.status) == {"converged"} and not live.learned.effects
    x = np.concatenate([trace.state[:, 0] for trace in traces])
    assert np.abs(x - again["x_true"][: len(x)])[500:].max() < 0.005  # the backlash is eight times that


@pytest.mark.slow
def test_a_term_makes_an_approximate_parameter_converged_and_outlives_a_restart(tmp_path):
    result = polished({"definitions.extra": "-0.8*sign(v)"}, 40)
    live = result.traces[-1].learned
    assert "approximate" in live.status and not adopted(live)
    assert "run `estimate`" in advice(MODEL, live, live=True)["damping"]
    assert adopted(result.learned) == pytest.approx({("term", "-sign(v)"): 0.4}, rel=0.01)
    assert set(result.learned.status) == {"converged"}
    result.estimator.save(tmp_path / "state")
    resumed = Estimator(designed(SPRING))
    resumed.resume(tmp_path / "state")
    assert resumed.learned.effects == result.learned.effects

    # The model as it is written still lacks the term, so a live fit cannot go on allowing for it.
    run = simulated(SPRING, 6, {"definitions.extra": "-0.8*sign(v)"}, seed=1)
    list(resumed.process(run.t, run.values))
    assert [effect.adopted for effect in resumed.learned.effects] == [False]
    assert resumed.learned.status[2] == "misfit"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("changes", "truth", "remedy"),
    [
        (
            {"definitions.extra": "2*u"},
            "9*tanh(2*u/9)",
            "definitions.extra: extra_limit*tanh((2*u)/extra_limit)",
        ),
        ({"constants.stiffness": 0}, "-4*sin(x)", "+ v_x_unbalance*sin(x)"),
    ],
    ids=["a definition that levels off", "an unbalanced wheel"],
)
def test_further_shapes(changes, truth, remedy):
    if "constants.stiffness" in changes:
        changes = changes | {"parameters.stiffness": None, "simulation.parameters.stiffness": None}
    model = edit_model(MODEL, changes | {"observer.certify": False})
    run = simulated(model.text, 20, {"definitions.extra": truth})
    (effect,) = estimate(model, {"t": run.t, "u": run.values[:, 0], "y": run.values[:, 1]}).summary["effects"]
    assert effect["adopted"] and effect["remedy"].endswith(remedy)


@pytest.mark.slow
def test_a_search_that_reaches_a_limit_says_so(monkeypatch):
    monkeypatch.setattr(search, "MAX_CANDIDATES", 8)
    problems = polished({"definitions.extra": "-4*x**3"}).estimator.problems()
    assert "left out" in problems["search_limit"]


def test_the_lines_can_be_added_in_the_order_in_which_they_are_told():
    effects = [
        Effect("term", "v", 0.4, 0.1, True, "-sign(v)"),
        Effect("term", "v", -2.0, 0.1, True, "x**3"),
        Effect("deadband", "u", 1.5, 0.1, True),
    ]
    in_order = [effect for _, effect in catalogue.with_candidates(MODEL, effects)]
    model = MODEL
    for line in re.findall("`(.*?)`", " ".join(one.sentence for one in effect_problems(MODEL, in_order))):
        pairs = (change.split(": ", 1) for change in re.split(r", (?=\w+\.[\w.]+: )", line))
        model = edit_model(model, {path: yaml.safe_load(value) for path, value in pairs})
    assert model.dynamics == with_effects(MODEL, effects).dynamics


@pytest.mark.slow
def test_a_drag_that_pushes_is_not_adopted():
    learned = polished({"definitions.extra": "0.3*v*abs(v)"}).learned
    assert all(effect.value >= 0 for effect in learned.effects if effect.form.startswith("-"))
    assert not [effect for effect in learned.effects if effect.form in ("v*abs(v)", "v**3", "v")]


@pytest.mark.slow
def test_the_points_of_a_curve_show_the_true_shape():
    """No candidate has this shape, so the points must leave the line towards it."""
    learned = polished({"definitions.extra": "-2*tanh(v/0.25)"}, 40).learned
    (curve,) = [curve for curve in learned.curves if curve.label.startswith("friction")]
    speeds = np.abs(curve.points[:, 0])
    v, shown = curve.points[(speeds > 0.02) & (speeds < 0.15)].T
    truth, line = np.tanh(np.abs(v) / 0.25), np.abs(np.interp(v, *curve.line.T))
    assert len(v) >= 2 and (truth < np.abs(shown)).all() and (np.abs(shown) < 0.9 * line).all()


class Cogging(Term):
    complexity = 9
    shape = "sin(12*{x})"
    name = "cogging"
    meaning = "cogging, 12 times in a turn of {x}"


@pytest.mark.slow
def test_a_kind_of_term_needs_one_short_class_and_no_other_edit(monkeypatch):
    monkeypatch.setattr(catalogue, "CLASSES", [*catalogue.CLASSES, Cogging])
    run = simulated(SPRING, 20, {"definitions.extra": "0.8*sin(12*x)"})
    data = {"t": run.t, "u": run.values[:, 0], "y": run.values[:, 1]}
    summary = estimate(designed(SPRING), data, validate=data).summary
    (effect,) = summary["effects"]
    assert effect["finding"] == "The equation of v lacks cogging, 12 times in a turn of x: 0.4*sin(12*x)."
    assert effect["remedy"].endswith("+ v_x_cogging*sin(12*x)")
    assert summary["validation"]["y"]["rmse"] < 1.1e-3


@pytest.mark.parametrize(
    ("effect", "acting"),
    [
        (Effect("deadband", "u", 2.0, 0.1, True), [-3, 0, 3]),
        (Effect("saturation", "u", 2.0, 0.1, True), [-2, 1, 2]),
        (Effect("saturation", "u", -4.0, 0.1, True, "both", (2.0,)), [-4, 1, 2]),
        (Effect("saturation", "u", 2.0, 0.1, True, "upper"), [-5, 1, 2]),
        (Effect("term", "u", 0.1, 0.1, True, "u*abs(u)"), [-7.5, 1.1, 7.5]),
    ],
)
@pytest.mark.parametrize("own_names", [[], ["clip", "deadband", "u_deadband", "u_limit", "u_max", "u_bend"]])
def test_a_bend_is_written_wherever_the_input_acts_and_takes_no_name_of_the_models(effect, acting, own_names):
    changes = {f"constants.{name}": 7 for name in own_names}
    changes |= {"definitions.extra": "1e-1*u", "outputs.y.equation": "x + 2/u**-1"}
    model = with_effects(edit_model(MODEL, changes), [effect])
    theta = [1, 0, 0, *effect.sizes]
    f, h = model.plant.function(model.plant.f, model.plant.h)([0, 0], np.array([[-5, 1, 5]]), theta)
    assert f.full()[1] == pytest.approx(1.1 * np.array(acting))
    assert h.full()[0] == pytest.approx(2 * np.array(acting))


def test_declared_backlash_is_the_play_of_a_gear():
    run = simulated(SPRING, 10, {"outputs.y.backlash": 0.1, "simulation.noise.y": 0})
    dragged = [run.states[0, 0]]
    for x in run.states[1:, 0]:
        dragged.append(np.clip(dragged[-1], x - 0.05, x + 0.05))
    assert run.values[:, 1] == pytest.approx(dragged, abs=1e-3)


def rows_of(values):
    run = SimpleNamespace(t=np.arange(len(values)) / 100, values=values)
    return np.concatenate([window.rows for window in windows_of(MODEL, run)])


@given(st.floats(-6, 6), st.floats(0, 6), st.integers(1, 40))
def test_retimed_rows_pair_each_sample_with_the_input_of_its_time(input_steps, output_steps, size):
    """Both signals are the time itself, so each row tells where it came from."""
    t = np.arange(100) / 100
    rows = rows_of(np.column_stack([t, t]))
    retimer = Retimer(
        MODEL, np.zeros(1), Delays(np.array([input_steps / 100]), np.array([output_steps / 100]))
    )
    retimed = np.concatenate([retimer(rows[k : k + size]) for k in range(0, len(rows), size)])
    u, _, lead, y = retimed[20:, -4:].T
    assert np.abs(lead).max() <= 0.005 + 1e-9
    assert y - lead - output_steps / 100 == pytest.approx(u + input_steps / 100, abs=1e-6)


@given(st.integers(1, 9))
def test_a_count_of_repeats_is_skipped_alike_in_slices_of_any_size(size):
    at = window_layout(MODEL)
    rows = np.zeros((14, at.size))
    rows[:, -1] = [1, 1, 1, 2, np.nan, 2, 2, 2, 2, 2, 2, 2, 3, 3]
    corrector = Corrector(MODEL, Corrections(np.zeros(1), np.array([2.0])))
    kept = np.concatenate([corrector(rows[k : k + size]) for k in range(0, len(rows), size)])[:, -1]
    assert np.flatnonzero(~np.isnan(kept)).tolist() == [0, 3, 7, 10, 12]


def test_the_published_filter_skips_as_many_repeats_as_are_declared():
    t = np.arange(12) / 100
    still = np.column_stack([0 * t, 0.5 + 0 * t])
    noise = {"outputs.y.noise": 0.01}
    skipping = estimated(
        variant(SPRING, noise | {"outputs.y.skip_repeats": 2}), SimpleNamespace(t=t, values=still)
    )
    assert np.flatnonzero(np.diff(skipping.state_std[:, 0]) < 0).tolist() == [2, 5, 8]


@pytest.mark.slow
def test_a_search_that_swaps_two_effects_on_part_of_the_data_goes_on_with_all_of_it():
    run = sound("circuit", "a pulsed command", rough=True)
    assert np.isfinite(run.offline.values).all() and not run.offline.is_named
