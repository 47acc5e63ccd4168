"""The two ways to run a kernel, the integrators, and the simulator."""

import shutil

import casadi as ca
import numpy as np
import pytest
from runs import SPRING, designed, estimated, simulated
from scipy.integrate import solve_ivp

from benchmarks.plants import chain
from ros_adaptive_observer import Estimator, InputError
from ros_adaptive_observer.cli import main
from ros_adaptive_observer.kernels import Evaluator, Scan, compiler
from ros_adaptive_observer.model.integrator import integrate


def running_sum():
    carry, row, factor = ca.SX.sym("carry"), ca.SX.sym("row"), ca.SX.sym("factor")
    return Scan(carry, row, factor, carry + factor * row)


@pytest.mark.parametrize(
    "variables",
    [{}, {"ADAPTIVE_OBSERVER_COMPILE": "0"}, {"CC": "false"}, {"CC": "absent"}, {"CC": "'unclosed"}],
)
def test_a_scan_runs_with_and_without_a_compiler(monkeypatch, tmp_path, variables):
    for name, value in {"ADAPTIVE_OBSERVER_CACHE": str(tmp_path), **variables}.items():
        monkeypatch.setenv(name, value)
    scan, rows = running_sum(), np.arange(203.0)[:, None]
    if variables:
        assert (scan.path, bool(scan.trouble)) == ("interpreted", "CC" in variables)
    np.testing.assert_array_equal(
        scan.run(np.ones(1), rows, np.full(1, 2.0))[1:], 1 + 2 * rows.cumsum(axis=0)
    )
    with pytest.raises(ValueError, match="do not fit"):
        scan.run(np.ones(2), rows, np.ones(1))


def test_an_evaluator_gives_a_row_for_each_point():
    x, nothing, gain = ca.SX.sym("x", 2), ca.SX(0, 1), ca.SX.sym("gain")
    evaluate = Evaluator(ca.Function("f", [x, nothing, gain], [ca.vertcat(gain * x[1], ca.SX(1, 1), x[0])]))
    found = evaluate(np.array([[1.0, 2.0], [3.0, 4.0]]), np.zeros((2, 0)), np.array([10.0]))
    np.testing.assert_array_equal(found, [[20, 0, 1], [40, 0, 3]])


def test_the_cache_serves_without_a_compiler_and_an_unwritable_one_is_no_obstacle(monkeypatch, tmp_path):
    monkeypatch.setenv("ADAPTIVE_OBSERVER_CACHE", str(tmp_path))
    if running_sum().path != "compiled":
        pytest.skip("no C compiler")
    (library,) = tmp_path.iterdir()
    with monkeypatch.context() as patch:
        patch.setenv("CC", "absent")
        assert running_sum().path == "compiled"
    monkeypatch.setenv("ADAPTIVE_OBSERVER_CACHE", str(library / "not a folder"))
    assert running_sum().path == "compiled"


def test_a_library_serves_only_the_compiler_that_built_it(monkeypatch, tmp_path):
    def libraries_after(command):
        monkeypatch.setenv("CC", command)
        assert running_sum().path == "compiled"
        return len(list(tmp_path.iterdir()))

    if not shutil.which("cc"):
        pytest.skip("no C compiler")
    monkeypatch.setenv("ADAPTIVE_OBSERVER_CACHE", str(tmp_path))
    tuned = "cc -DTUNED=native"
    assert [libraries_after(command) for command in (tuned, tuned, "cc -g", "", tuned)] == [1, 1, 2, 3, 3]
    features = [*compiler._processor_features(), "another"]
    monkeypatch.setattr(compiler, "_processor_features", lambda: features)
    assert [libraries_after(command) for command in ("cc -g", tuned)] == [3, 4]


def test_a_compiler_that_fails_is_named(monkeypatch, tmp_path):
    monkeypatch.setenv("ADAPTIVE_OBSERVER_CACHE", str(tmp_path))
    monkeypatch.setenv("CC", "no-such-compiler -O9")
    assert "CC is 'no-such-compiler -O9'" in Estimator(designed(SPRING)).problems()["compiler"]


@pytest.mark.parametrize(
    "damage", [lambda whole: whole[:5000], lambda whole: whole[:4096] + bytes(4096) + whole[8192:]]
)
def test_a_damaged_library_is_compiled_again(monkeypatch, tmp_path, damage):
    monkeypatch.setenv("ADAPTIVE_OBSERVER_CACHE", str(tmp_path / "first"))
    if running_sum().path != "compiled":
        pytest.skip("no C compiler")
    (library,), cache = (tmp_path / "first").iterdir(), tmp_path / "second"
    cache.mkdir()
    (cache / library.name).write_bytes(broken := damage(library.read_bytes()))
    monkeypatch.setenv("ADAPTIVE_OBSERVER_CACHE", str(cache))
    scan = running_sum()
    assert scan.path == "compiled" and scan.run(np.ones(1), np.ones((3, 1)), np.ones(1))[-1] == 4
    assert [path.read_bytes() == broken for path in cache.iterdir()] == [False]


@pytest.mark.slow
def test_the_loops_and_their_twins_agree_on_a_chain_of_twelve_states(monkeypatch):
    text = chain(6, 200) + "observer: {certify: false}\nderived: {pull: k1*x1 + c1*v1}\n"
    run = simulated(text, 0.6)
    run.values[40:50, 2] = np.nan
    compiled = estimated(designed(text), run)
    if compiled.estimator.engine.path != "compiled":
        pytest.skip("no C compiler")
    monkeypatch.setenv("ADAPTIVE_OBSERVER_COMPILE", "0")
    interpreted = estimated(designed(text), run)
    assert len(np.unique(compiled.history, axis=0)) > 1
    for name in ("history", "state", "state_std", "derived_std"):
        np.testing.assert_allclose(getattr(interpreted, name), getattr(compiled, name), rtol=1e-9, atol=1e-12)


@pytest.mark.slow
def test_the_loops_and_their_twins_agree_through_a_surprise(monkeypatch):
    run = simulated(SPRING, 3)
    run.values[250:, 1] += 0.05 * np.arange(51)
    compiled = estimated(designed(SPRING), run)
    if compiled.estimator.engine.path != "compiled":
        pytest.skip("no C compiler")
    monkeypatch.setenv("ADAPTIVE_OBSERVER_COMPILE", "0")
    interpreted = estimated(designed(SPRING), run)
    assert compiled.state_std[255, 1] > 10 * compiled.state_std[245, 1]
    np.testing.assert_allclose(interpreted.state_std[:260], compiled.state_std[:260], rtol=1e-6)


@pytest.mark.slow
def test_the_result_does_not_depend_on_the_number_of_cores(monkeypatch):
    run, results = simulated(SPRING, 20, {"definitions.extra": "-x^3"}), []
    for cores in (1, 4):
        monkeypatch.setattr("os.cpu_count", lambda cores=cores: cores)
        results.append(estimated(designed(SPRING), run, polish=True).learned)
    np.testing.assert_array_equal(results[0].values, results[1].values)
    np.testing.assert_array_equal(results[0].covariance, results[1].covariance)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "duration"), [("two_state", 9), ("battery", 400)])
def test_both_paths_give_the_same_answer(monkeypatch, name, duration):
    run = simulated(name, duration)
    compiled = estimated(designed(name), run)
    if compiled.estimator.engine.path != "compiled":
        pytest.skip("no C compiler")
    monkeypatch.setenv("ADAPTIVE_OBSERVER_COMPILE", "0")
    interpreted = estimated(designed(name), run)
    assert interpreted.estimator.engine.path == "interpreted"
    np.testing.assert_allclose(interpreted.history, compiled.history, rtol=1e-7, atol=1e-10)
    np.testing.assert_allclose(interpreted.state, compiled.state, rtol=1e-6, atol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize(("substeps", "order"), [(1, 4), (100, 3)], ids=["Runge-Kutta", "Rosenbrock"])
def test_the_integrators_have_their_order(substeps, order):
    exact = solve_ivp(lambda t, x: -(x**3) + np.sin(3 * t), (0, 1), [1.0], rtol=1e-12, atol=1e-14).y[0, -1]
    errors = [
        float(integrate(lambda x, s: -(x**3) + ca.sin(3 * s), ca.SX(1), 1, substeps, refinement)) - exact
        for refinement in (32, 64)
    ]
    assert np.log2(errors[0] / errors[1]) == pytest.approx(order, abs=0.3)


def test_the_stiff_integrator_lands_on_a_fast_mode():
    assert float(integrate(lambda x, s: -1e9 * (x - 2), ca.SX(5), 1, 10**9)) == pytest.approx(2, abs=1e-9)


def test_the_simulator_agrees_with_scipy():
    run = simulated(SPRING, 2, {"simulation.changes": [{"at": 1, "parameters": {"mass": 4}}]})
    x = np.array([0.5, 0.0])
    for k, t in enumerate(run.t):
        assert run.states[k] == pytest.approx(x, abs=1e-8)
        u, mass = 6 * np.sin(1.1 * t) + 5 * np.sin(3.7 * t) + 4 * np.sin(7.9 * t), 2 if t < 1 else 4
        assert run.values[k, 0] == pytest.approx(u)
        x = solve_ivp(
            lambda _, x, u, m: [x[1], (u - 10 * x[0] - 1.5 * x[1]) / m], (0, 0.01), x, args=(u, mass)
        ).y[:, -1]
    assert np.std(run.values[:, 1] - run.states[:, 0]) == pytest.approx(1e-3, rel=0.15)


def test_a_simulation_that_blows_up_says_when():
    with pytest.raises(InputError, match=r"blows up or is undefined at t = \d"):
        simulated(SPRING, 100, {"simulation.parameters.damping": -50})


def test_simulate_writes_a_seeded_log(tmp_path):
    logs = [tmp_path / f"{k}.csv" for k in range(3)]
    for log, seed in zip(logs, "112", strict=True):
        assert main(["simulate", "two_state", "-o", str(log), "--duration", "12", "--seed", seed]) == 0
    first, again, other = (log.read_text() for log in logs)
    assert first.splitlines()[0] == "t,u,y,x1_true,x2_true"
    assert first.count("\n") == 6002
    assert first == again != other
    assert main(["simulate", "two_state", "-o", str(logs[0]), "--duration", "1e9"]) == 2
    assert logs[0].read_text() == first
