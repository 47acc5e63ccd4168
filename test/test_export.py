"""`export`: the C that it writes against the engine, what it refuses, and the node's ~/tuning."""

import functools
import os
import re
import shutil
import subprocess
from types import SimpleNamespace

import numpy as np
import pytest
from runs import SPRING, SPRING_TRUTH, designed, simulated, variant

from ros_adaptive_observer import Estimator, load_model
from ros_adaptive_observer.cli import main
from ros_adaptive_observer.model.bundled import bundled_models
from ros_adaptive_observer.model.expressions import FUNCTIONS
from ros_adaptive_observer.model.loader import edit_model, parse_model
from ros_adaptive_observer.storage.params_file import params_text
from support import ROOT

TOLERANCE = 1e-9
STRICT = ["-std=c99", "-pedantic", "-Wall", "-Wextra", "-Werror"]
SANITIZED = ["-fsanitize=address,undefined", "-fno-sanitize-recover=all"]
COMPILER = shutil.which("cc") or shutil.which("gcc") or shutil.which("clang")
needs_a_compiler = pytest.mark.skipif(not COMPILER, reason="there is no C compiler on PATH")

PLANTS = [name for name in bundled_models() if load_model(name).has_equations]
SIMULATIONS = {
    "emps": """
simulation:
  parameters: {mass: 95, viscous: 200, coulomb: 20, offset: -3}
  initial: {position: 0, velocity: 0}
  inputs: {force: 60*cos(3*t) + 40*sin(11*t)}
  noise: {position: 1e-5}
""",
    "pendulum": """
simulation:
  parameters: {gravity: 64, damping: 0.1}
  initial: {angle: 1, velocity: 0}
  noise: {angle: 1e-3}
""",
    "tclab": """
simulation:
  parameters: {U: 5, Us: 20, alpha1: 0.01, alpha2: 0.006, tau: 20}
  initial: {H1: 23, H2: 23, T1: 23, T2: 23}
  inputs: {Q1: 40 + 30*sign(sin(0.03*t)), Q2: 40 + 30*sin(0.05*t)}
  noise: {T1: 0.05, T2: 0.05}
""",
}
"""For the bundled plants that have no simulation of their own."""

HEADING = """
sample_rate: 50
states:
  x: {range: [-50, 50]}
  y: {range: [-50, 50]}
  heading: {range: [-pi, pi], angle: true}
inputs: {speed: {range: [-2, 2]}, turning: {range: [-2, 2]}}
parameters: {gain: {range: [0.5, 1.5]}}
dynamics: {x: gain*speed*cos(heading), y: gain*speed*sin(heading), heading: turning}
outputs: {east: {equation: x}, north: {equation: y}}
observer: {certify: false}
simulation:
  parameters: {gain: 0.9}
  initial: {x: 0, y: 0, heading: 2.5}
  inputs: {speed: 1 + 0.3*sin(t), turning: 0.5 + sin(0.7*t)}
  noise: {east: 0.01, north: 0.01}
"""


class Exported:
    """A design as the command exports it, built with the sanitizers into the program exported_driver.c."""

    def __init__(self, folder, design, state=None):
        self.model = design.model
        self.program = folder / "program"
        (folder / "params.yaml").write_text(params_text(design))
        options = ["--state", str(state)] if state else []
        assert main(["export", str(folder / "params.yaml"), "-o", str(folder / "code"), *options]) == 0
        self.source, self.header = sorted((folder / "code").iterdir())
        names = [f"-DNAME={self.header.stem}", f'-DHEADER="{self.header}"']
        driver = ROOT / "test" / "exported_driver.c"
        run(COMPILER, *STRICT, *SANITIZED, *names, driver, self.source, "-lm", "-o", self.program)

    def call(self, *calls):
        """Returns what the program writes for the calls, which are from `steps` and `tuning`."""
        written = run(self.program, stdin=b"".join(calls))
        states = len(self.model.states)
        rows = np.frombuffer(written).reshape(-1, 1 + 2 * states + len(self.model.derived))
        flag, state, std, derived = np.hsplit(rows, [1, 1 + states, 1 + 2 * states])
        return SimpleNamespace(flag=flag[:, 0], state=state, state_std=std, derived=derived)


def run(*words, stdin=b""):
    """Runs a program, which must succeed and complain of nothing. Returns its output."""
    # The exported code allocates nothing, and the search for leaks needs a right that containers lack.
    variables = {**os.environ, "ASAN_OPTIONS": "detect_leaks=0"}
    done = subprocess.run(list(map(str, words)), input=stdin, capture_output=True, env=variables, timeout=300)
    assert (done.returncode, done.stderr) == (0, b""), done.stderr.decode()[:3000]
    return done.stdout


def steps(t, values):
    return np.column_stack([np.zeros(len(t)), np.diff(t, prepend=0), values]).tobytes()


def tuning(values):
    return np.append(len(values), values).tobytes()


def learn(design, samples, path):
    """Learns from a run, and saves the state at that path."""
    estimator = Estimator(design)
    for _ in (*estimator.process(samples.t, samples.values), *estimator.finish()):
        pass
    estimator.save(path)
    return path


def holding(design, state):
    estimator = Estimator(design)
    if state:
        estimator.resume(state)
    estimator.learning_enabled = False
    return estimator


def live(design, state, t, values):
    """Returns what the node's engine publishes after each row of raw samples, with θ̂ and the noise held."""
    estimator = holding(design, state)
    model = design.model
    estimates = []
    for stamp, row in zip(t, values, strict=True):
        estimator.push_input(stamp, dict(zip(model.inputs, row, strict=False)))
        estimator.push_output(stamp, dict(zip(model.outputs, row[len(model.inputs) :], strict=True)))
        estimates.append(estimator.advance(stamp))
        estimator.learn()
    parts = {
        name: np.array([list(getattr(estimate, name).values()) for estimate in estimates])
        for name in ("state", "state_std", "derived")
    }
    return SimpleNamespace(flag=np.array([estimate.live for estimate in estimates]), **parts)


def assert_alike(found, expected, rows=slice(None)):
    assert np.array_equal(found.flag[rows], expected.flag[rows])
    assert expected.flag[rows].mean() > 0.5
    for name in ("state", "state_std", "derived"):
        difference = np.abs(getattr(found, name)[rows] - getattr(expected, name)[rows])
        assert difference.max(initial=0) < TOLERANCE, name


def assert_alike_in_hindsight(code, design, state, t, values, rows):
    """Compares those rows with the filter on a recording, which knows each signal's next sample."""
    estimator = holding(design, state)
    traces = [*estimator.process(t, values), *estimator.finish()]
    stamps = np.concatenate([trace.t for trace in traces])
    places = np.searchsorted(stamps, t[rows])
    assert np.array_equal(stamps[places], t[rows])
    assert len(places) > 50
    found = code.call(steps(t, values))
    assert found.flag[rows].all()
    for name in ("state", "state_std"):
        expected = np.concatenate([getattr(trace, name) for trace in traces])[places]
        assert np.abs(getattr(found, name)[rows] - expected).max() < TOLERANCE, name


@functools.cache
def spring_run():
    return simulated(SPRING, 30)


@pytest.fixture(scope="module")
def spring_state(tmp_path_factory):
    return learn(designed(SPRING), spring_run(), tmp_path_factory.mktemp("spring") / "state.npz")


@pytest.fixture(scope="module")
def spring_code(tmp_path_factory, spring_state):
    return Exported(tmp_path_factory.mktemp("code"), designed(SPRING), spring_state)


# The same states as the engine.


@needs_a_compiler
@pytest.mark.slow
@pytest.mark.parametrize("name", PLANTS)
def test_a_bundled_plant_gives_the_engines_states(name, tmp_path):
    design = designed(name)
    model = design.model
    text = f"{model.text}\n{SIMULATIONS.get(name, '')}"
    samples = simulated(text, min(4 * model.window, 5000 / model.sample_rate))
    state = learn(design, samples, tmp_path / "state.npz")
    assert not np.allclose(holding(design, state).learned.values, holding(design, None).learned.values)
    code = Exported(tmp_path, design, state)
    t, values = samples.t[:2000], samples.values[:2000]
    assert_alike(code.call(steps(t, values)), live(design, state, t, values))
    # Some warnings come only from the optimiser.
    run(COMPILER, *STRICT, "-O2", "-c", code.source, "-o", tmp_path / "optimised.o")


@needs_a_compiler
def test_it_needs_only_two_headers_and_keeps_no_global_state(spring_code, tmp_path):
    text = spring_code.source.read_text() + spring_code.header.read_text()
    assert set(re.findall(r"#include <(.*)>", text)) == {"math.h", "string.h"}
    if not shutil.which("nm"):
        pytest.skip("nm is not on PATH")
    run(COMPILER, *STRICT, "-fno-stack-protector", "-c", spring_code.source, "-o", tmp_path / "code.o")
    symbols = [line.split()[-2:] for line in run("nm", tmp_path / "code.o").decode().splitlines()]
    assert {kind for kind, _ in symbols} <= set("TtRrU")  # code, constants, and what it calls
    assert {name for kind, name in symbols if kind == "U"} <= {
        *("memcpy", "memmove", "memset", "_GLOBAL_OFFSET_TABLE_"),
        *("ceil", "exp", "expm1", "floor", "log", "pow", "remainder", "sqrt"),
    }
    interface = ("init", "step", "state", "state_std", "derived", "is_live", "tune")
    own = {f"{spring_code.header.stem}_{function}" for function in interface}
    assert {name for kind, name in symbols if kind == "T"} == own


@needs_a_compiler
def test_fast_math_is_refused(spring_code):
    with pytest.raises(AssertionError, match="without -ffast-math"):
        run(COMPILER, "-ffast-math", "-fsyntax-only", spring_code.source)


@needs_a_compiler
@pytest.mark.slow
def test_every_function_of_a_model_is_exported(tmp_path):
    calls = {1: "{}(0.2 + x/20)", 2: "{}(x, 0.3)", 3: "{}(x, -0.2, 0.4)", 0: "{}(x, v, 0.1)"}
    derived = {f"derived.of_{name}": calls[count].format(name) for name, (_, count) in FUNCTIONS.items()}
    design = variant(SPRING, {**derived, "derived.powers": "(4 + x)**1.5 + 2**v + x**3 + 1/(4 + x)"})
    t, values = spring_run().t[:300], spring_run().values[:300]
    assert_alike(Exported(tmp_path, design).call(steps(t, values)), live(design, None, t, values))


@needs_a_compiler
@pytest.mark.slow
@pytest.mark.parametrize(
    "wiring",
    [
        {"inputs.u.delay": 0.03},
        {"inputs.u.delay": 0.0437, "outputs.y.delay": 0.0213},
        {"inputs.u.delay": -0.015, "outputs.y.delay": 0.25},
        {"inputs.u.scale": 0.5, "inputs.u.offset": 1, "outputs.y.scale": -2, "outputs.y.offset": 0.1},
    ],
    ids=["whole steps", "between steps", "backdated", "scaled"],
)
def test_declared_wiring_holds(wiring, spring_state, spring_code, tmp_path):
    design = variant(SPRING, wiring)
    t, values = spring_run().t[:600], spring_run().values[:600]
    found = Exported(tmp_path, design, spring_state).call(steps(t, values))
    assert_alike(found, live(design, spring_state, t, values))
    assert np.abs(found.state - spring_code.call(steps(t, values)).state)[100:].max() > 0.01


@needs_a_compiler
@pytest.mark.slow
@pytest.mark.parametrize("hold", ["zero", "linear"])
def test_an_adopted_delay_holds(hold, tmp_path):
    design = designed(edit_model(parse_model(SPRING), {"inputs.u.hold": hold}).text)
    samples = spring_run()
    late = SimpleNamespace(
        t=samples.t[:-4], values=np.column_stack([samples.values[4:, 0], samples.values[:-4, 1]])
    )
    state = learn(design, late, tmp_path / "state.npz")
    assert holding(design, state).engine.tracker.delays == pytest.approx([0.04], abs=0.007)
    code = Exported(tmp_path, design, state)
    t, values = late.t[:900], late.values[:900].copy()
    assert_alike(code.call(steps(t, values)), live(design, state, t, values))
    values[300:390] = np.nan
    assert_alike_in_hindsight(code, design, state, t, values, ~np.isnan(values[:, 1]))


@needs_a_compiler
def test_missing_samples_wild_ones_and_gaps(spring_code, spring_state):
    t, values = spring_run().t[:1500], spring_run().values[:1500].copy()
    random = np.random.default_rng(0)
    values[random.random(values.shape) < 0.2] = np.nan
    values[:5, 0] = np.nan  # the outputs wait for the first input
    values[[100, 110, 120], 1] = [np.inf, 1e35, 2.5]
    values[300:450, 1] = np.nan
    values[:, 0] = np.where(np.isnan(values).all(axis=1), spring_run().values[:1500, 0], values[:, 0])
    kept = np.r_[0:800, 1000:1500]
    found = spring_code.call(steps(t[kept], values[kept]))
    assert_alike(found, live(designed(SPRING), spring_state, t[kept], values[kept]))
    assert found.flag[[350, 440, 460]].tolist() == [1, 0, 1]


@needs_a_compiler
@pytest.mark.slow
def test_slow_signals_and_uneven_steps_reach_the_observer(tmp_path):
    changes = {"observer.refine": False, "inputs.u.hold": "linear"}
    design = designed(edit_model(parse_model(SPRING), changes).text)
    assert design.certified
    state = learn(design, spring_run(), tmp_path / "state.npz")
    rows = np.flatnonzero(np.random.default_rng(0).random(1500) < 0.7)
    t, values = spring_run().t[rows], spring_run().values[rows]
    values[np.arange(len(t)) % 2 > 0, 0] = np.nan
    values[np.arange(len(t)) % 6 > 0, 1] = np.nan
    assert_alike_in_hindsight(Exported(tmp_path, design, state), design, state, t, values, slice(0, None, 6))


@needs_a_compiler
@pytest.mark.slow
def test_a_slow_angle_is_interpolated_across_its_wrap(tmp_path):
    design = variant("dc_motor", {"observer.refine": False})
    samples = simulated("dc_motor", 2)
    values = samples.values.copy()
    values[:, 1] = (values[:, 1] + np.pi) % (2 * np.pi) - np.pi
    values[np.arange(len(values)) % 4 > 0, 1] = np.nan
    assert np.abs(np.diff(values[::4, 1])).max() > np.pi
    assert_alike_in_hindsight(Exported(tmp_path, design), design, None, samples.t, values, slice(0, None, 4))


@needs_a_compiler
@pytest.mark.slow
def test_invalid_readings_are_left_out_and_inputs_time_out(tmp_path):
    text = SPRING.replace("outputs: {", "outputs: {force: {equation: u - stiffness*x, noise: 0.1}, ")
    wiring = {"inputs.u.valid": [-20, 20], "inputs.u.timeout": 0.105, "outputs.y.valid": {"not": [0.3]}}
    design = variant(text, wiring)
    samples = simulated(text, 6)
    values = samples.values.copy()
    values[[100, 150], 2] = [0.3, np.float32(0.3)]
    values[[200, 250, 251, 252], 0] = 21
    values[300:330, 0] = np.nan
    code = Exported(tmp_path, design)
    assert_alike_in_hindsight(code, design, None, samples.t, values, slice(None))


@needs_a_compiler
@pytest.mark.slow
def test_an_error_that_persists_keeps_its_measured_jitter(tmp_path):
    design = designed(SPRING.replace("{equation: x}", "{equation: x, correlation_time: 1}"))
    samples = spring_run()
    state = learn(design, samples, tmp_path / "state.npz")
    assert holding(design, state).engine.output_noise == pytest.approx([1e-3], rel=0.2)
    t, values = samples.t[:500], samples.values[:500]
    assert_alike(Exported(tmp_path, design, state).call(steps(t, values)), live(design, state, t, values))


@needs_a_compiler
def test_odd_steps_do_no_harm(spring_code):
    t, values = spring_run().t[:1000], spring_run().values[:1000]
    odd = [[0, dt, 1, 0.5] for dt in (0, -1, np.nan, np.inf, 1e20, *[1e-6] * 1000, 1e4)]
    odd += [[0, 1e-5, 1, np.nan]] * 1000  # more rows than there is room for
    found = spring_code.call(np.array(odd).tobytes(), steps(t, values))
    assert np.isfinite(found.state).all()
    assert found.state[-1] == pytest.approx(spring_run().states[999], abs=0.02)


@needs_a_compiler
@pytest.mark.slow
def test_a_hidden_angle_is_followed_from_a_known_start(tmp_path):
    start = {"states.heading.initial": 2.4, "states.heading.std": 0.2}
    design = designed(edit_model(parse_model(HEADING), start).text)
    assert design.model.plant.hidden_angles.any()
    samples = simulated(HEADING, 15)
    state = learn(design, samples, tmp_path / "state.npz")
    code = Exported(tmp_path, design, state)
    assert_alike(code.call(steps(samples.t, samples.values)), live(design, state, samples.t, samples.values))
    assert "Finding heading from any direction" in code.header.read_text()


# Tuning.


@needs_a_compiler
def test_a_wrong_tuning_is_refused_and_changes_nothing(spring_code):
    own = holding(designed(SPRING), None).engine.tracker.tuning()
    other = holding(designed(SPRING.replace("damping*v", "2*damping*v")), None).engine.tracker.tuning()
    assert len(other) == len(own)
    wrong = [other, own[:-1], np.append(own, 0), np.where(np.arange(len(own)) == 3, np.nan, own)]
    wrong += [np.append(own[:-1], delay) for delay in (-0.01, 10)]
    samples = steps(spring_run().t[:200], spring_run().values[:200])
    found = spring_code.call(*map(tuning, wrong), samples)
    assert found.flag[: len(wrong)].tolist() == [1] * len(wrong)
    assert np.array_equal(found.state[len(wrong) :], spring_code.call(samples).state)
    accepted = spring_code.call(tuning(own), samples)
    assert accepted.flag[0] == 0
    assert not np.allclose(accepted.state[1:], found.state[len(wrong) :])


@needs_a_compiler
@pytest.mark.slow
def test_the_node_tunes_the_code(request, tmp_path):
    pytest.importorskip("rclpy", reason="rclpy is not installed")
    from std_msgs.msg import Float64MultiArray
    from std_srvs.srv import SetBool, Trigger

    graph = request.getfixturevalue("graph")
    design = designed(SPRING)
    code = Exported(tmp_path, design)
    state = tmp_path / "node.npz"
    messages = graph.listen("adaptive_observer/tuning", Float64MultiArray)
    graph.pair(design, {"state_file": state}, speed=3)
    assert graph.converged() == pytest.approx(SPRING_TRUTH, rel=0.005)
    assert graph.call("adaptive_observer/enable_learning", SetBool, data=False).success

    def saved_tuning_has_come():
        assert graph.call("adaptive_observer/save", Trigger).success
        tracker = holding(design, state).engine.tracker
        is_equal = np.array(messages[-1].data) == tracker.tuning()
        is_equal[1:][tracker.settings["jitter_variance"]] = True  # it is measured afresh, and unused here
        return is_equal.all()

    graph.until(lambda: len(messages) > 1)
    graph.until(saved_tuning_has_come)
    late_listener = graph.listen("adaptive_observer/tuning", Float64MultiArray)
    graph.until(lambda: late_listener)

    t, values = spring_run().t[:1000], spring_run().values[:1000]
    tuned = code.call(tuning(late_listener[-1].data), steps(t, values))
    assert tuned.flag[0] == 0
    tuned = SimpleNamespace(**{name: rows[1:] for name, rows in vars(tuned).items()})
    assert_alike(tuned, live(design, state, t, values))
    untuned = code.call(steps(t, values))
    errors = [np.std(one.state[200:, 1] - spring_run().states[200:1000, 1]) for one in (tuned, untuned)]
    assert errors[0] < errors[1] / 5


# The command.


@pytest.mark.parametrize(
    ("source", "says"),
    [
        ("six_joint_arm", "a robot from a URDF cannot be exported"),
        (SPRING.replace("{equation: x}", "{equation: x, derivative: true}"), "y: `derivative` cannot be"),
        (SPRING.replace("{equation: x}", "{equation: x, delay: 3000}"), "its delays would keep"),
        (HEADING, "states.heading: only the node can find a hidden angle"),
    ],
    ids=["robot", "derivative", "long delay", "hidden angle"],
)
def test_what_only_the_node_can_do_is_refused_by_name(source, says, tmp_path, capsys):
    if "\n" in source:
        (tmp_path / "plant.yaml").write_text(source)
        source = str(tmp_path / "plant.yaml")
    assert main(["export", source, "-o", str(tmp_path / "code")]) == 2
    assert says in capsys.readouterr().err
    assert not (tmp_path / "code").exists()


def test_another_models_state_is_refused(spring_state, tmp_path, capsys):
    assert main(["export", "two_state", "-o", str(tmp_path / "code"), "--state", str(spring_state)]) == 2
    assert "saved from another model" in capsys.readouterr().err
    assert not (tmp_path / "code").exists()


@pytest.mark.parametrize("edited", ["two_state.h", "two_state.c"])
def test_only_an_unedited_export_is_replaced(edited, tmp_path, capsys):
    words = ["export", "two_state", "-o", str(tmp_path)]
    assert main(words) == 0
    assert "With no --state" in capsys.readouterr().err
    assert main(words) == 0
    (tmp_path / edited).write_text("/* mine */\n" + (tmp_path / edited).read_text())
    before = {path.name: path.read_text() for path in tmp_path.iterdir()}
    assert main(words) == 2
    assert "it was edited after it was written" in capsys.readouterr().err
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == before


@needs_a_compiler
@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "stem"),
    [
        ("../3 µ-arm */ {{ 7*7 }}", "model_3_arm_7_7"),
        ("math", "model_math"),
        ("quad", "model_quad"),
        ("size", "model_size"),
    ],
)
def test_awkward_names_and_units_stay_text(name, stem, tmp_path):
    text = re.sub(r"\bx\b", "double", re.sub(r"\bv\b", "NAN", SPRING))
    units = {
        "states.double.unit": "*/ m /* ??/",
        "inputs.u.unit": "N\\",
        "parameters.mass.unit": "{{ 7*7 }} °C */",
    }
    design = variant(text, {"name": name, **units})
    code = Exported(tmp_path, design)
    assert code.header.name == f"{stem}.h"
    header = code.header.read_text(encoding="utf-8")
    assert f"{stem}_STATE_double, /* * / m / * ? ?/ */" in header
    assert "{{ 7*7 }} °C" in header
    t, values = spring_run().t[:100], spring_run().values[:100]
    assert_alike(code.call(steps(t, values)), live(design, None, t, values))
