"""Where a fit uses earlier work again, it gets what doing that work afresh would give."""

import dataclasses

import numpy as np
import pytest
from runs import SPRING, SPRING_TRUTH, simulated, windows_of

from ros_adaptive_observer.estimation.data.corrections import Corrections, Corrector
from ros_adaptive_observer.estimation.data.window_set import WindowSet
from ros_adaptive_observer.estimation.identification import reader
from ros_adaptive_observer.estimation.identification.effects.candidate import Size
from ros_adaptive_observer.estimation.identification.effects.kinds.friction import Coulomb, Drag
from ros_adaptive_observer.estimation.identification.effects.kinds.lag import Lag
from ros_adaptive_observer.estimation.identification.effects.trial import Bench, Variants
from ros_adaptive_observer.estimation.identification.prior import Prior
from ros_adaptive_observer.estimation.identification.problem import FitProblem
from ros_adaptive_observer.estimation.identification.replayer import Replayer, Silence
from ros_adaptive_observer.estimation.work import complete
from ros_adaptive_observer.model.loader import parse_model

MODEL = parse_model(SPRING)
R = np.array([1e-6])


def rows_read(windows, corrections):
    starts_afresh = [not follows for follows in windows.follows]
    one = reader.Reader(MODEL, windows, corrections, None, starts_afresh, None)
    return [complete(one.rows_of(number)) for number in range(len(windows))]


@pytest.mark.parametrize("values_per_batch", [35, 700, reader.VALUES_PER_BATCH])
@pytest.mark.parametrize("kept_values", [0, reader.MAX_KEPT_VALUES])
def test_rows_are_corrected_alike_in_batches_of_any_size(monkeypatch, values_per_batch, kept_values):
    monkeypatch.setattr(reader, "VALUES_PER_BATCH", values_per_batch)
    monkeypatch.setattr(reader, "MAX_KEPT_VALUES", kept_values)
    whole = windows_of(MODEL, simulated(SPRING, 6))
    before_a_break, after_it = whole[:-4], whole[-3:]
    windows = WindowSet([*before_a_break, *after_it])
    for delay in (0.025, 0.01, 0.025, 0.0, 0.04, 0.05, 0.025):
        corrections = Corrections(np.array([delay]), np.zeros(1))
        expected = []
        for stretch in (before_a_break, after_it):
            raw = np.concatenate([window.rows for window in stretch])
            raw[0, 0] = 0
            expected.append(Corrector(MODEL, corrections)(raw))
        found = rows_read(windows, corrections)
        assert list(map(len, found)) == list(map(len, windows))
        np.testing.assert_allclose(np.concatenate(found), np.concatenate(expected), atol=1e-9)


@pytest.fixture(scope="module")
def bench():
    windows = tuple(windows_of(MODEL, simulated(SPRING, 6, {"definitions.extra": "-0.5*v*abs(v)"})))
    silence = Silence(MODEL.plant.crossing_rate())
    problem = FitProblem(
        Replayer(MODEL), windows, Prior.of(MODEL), np.full(1, 1e-9), silence, Corrections.declared(MODEL)
    )
    sizes = {
        next(Lag.places(MODEL)): [Size(0.01, 0.5, (0.02,))],
        next(one for one in Coulomb.places(MODEL) if one.signal == "v"): [Size(0.0, 2.0)],
        next(one for one in Drag.places(MODEL) if one.signal == "v"): [Size(0.0, 2.0)],
    }
    return Bench(problem, 0.3, complete(Variants(MODEL).replayer(sizes)), sizes)


def assert_alike(fit, expected):
    assert fit.cost == pytest.approx(expected.cost, rel=1e-9)
    np.testing.assert_allclose(fit.total.information, expected.total.information, rtol=1e-7)
    np.testing.assert_allclose(fit.estimate, expected.estimate, atol=1e-7)


@pytest.mark.slow
def test_a_shared_replay_gives_each_candidate_its_own_start(bench):
    _, friction, drag = bench.sizes
    shared = complete(bench.started(SPRING_TRUTH, {friction: (0.0,), drag: (0.0,)}, R))
    alone = complete(bench.started(SPRING_TRUTH, {drag: (0.0,)}, R))
    assert alone.estimate[-1] > alone.z[-1]
    assert_alike(bench.taken_from(shared, SPRING_TRUTH, {drag: (0.0,)}), alone)


@pytest.mark.slow
def test_a_lean_kernel_gives_the_free_run_of_the_whole_one(bench):
    bench = bench.at_memory(np.inf)
    _, friction, drag = bench.sizes
    lean = dataclasses.replace(bench, lean_replayer=complete(Variants(MODEL).replayer([drag])))
    for values, is_lean in (({drag: (0.1,)}, True), ({friction: (0.1,)}, False)):
        fit = complete(lean.started(SPRING_TRUTH, values, R))
        assert (fit.problem.replayer.variant is lean.lean_replayer.variant) == is_lean
        assert_alike(fit, complete(bench.started(SPRING_TRUTH, values, R)))
