"""From samples to windows: each part against an independent answer."""

from collections import Counter
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from runs import SPRING, simulated, windows_of

from ros_adaptive_observer.estimation.data.blocks import Block
from ros_adaptive_observer.estimation.data.noise import NoiseMeter
from ros_adaptive_observer.estimation.data.outliers import jumps, wild_samples
from ros_adaptive_observer.estimation.data.rest import resting
from ros_adaptive_observer.estimation.data.timeline import Timeline
from ros_adaptive_observer.estimation.data.windows import pooled
from ros_adaptive_observer.model.loader import parse_model

MODEL = parse_model(SPRING)


@pytest.mark.parametrize("kind", ["even", "jittered", "wild", "counted"])
def test_noise_is_measured_through_a_large_signal(kind):
    random = np.random.default_rng(0)
    t = 0.01 * (np.arange(2000) + (kind == "jittered") * random.uniform(-0.4, 0.4, 2000))
    y = np.sin(2 * t) + 1e-3 * random.standard_normal(2000)
    if kind == "wild":
        y[::100] = 50
    if kind == "counted":  # a slow signal, whose fourth difference is mostly zero
        y = np.round(1e-3 * t / 12**0.5 / 1e-3) * 12**0.5 * 1e-3
    meter, nothing = NoiseMeter(MODEL), np.zeros((2000, 1))
    meter.update([Block(False, t, t, nothing, nothing, nothing, y[:, None], nothing, nothing, nothing)])
    assert meter.sigma[0] == pytest.approx(1e-3, rel=0.1)


def test_the_screen_drops_wild_samples_and_keeps_a_step():
    t = 0.01 * np.arange(300)
    y = t + 1e-3 * np.random.default_rng(0).standard_normal(300) + (t > 2)
    assert jumps(t, y, 1e-3, 10).tolist() == [201]
    assert jumps(t, y, 1e-3, 200).tolist() == []
    y[[0, 50, 51, 52, 299]] += [9, -0.02, 3, 3, 0.05]
    assert wild_samples(t, y, 1e-3).tolist() == [0, 50, 51, 52, 299]


@given(st.permutations(range(12)))
def test_the_timeline_gives_rows_in_order_and_no_step_too_long(order):
    stamps, timeline = np.cumsum([0.01, 0.003, 0.05, 0.01, 0.025, 7] * 2), Timeline(MODEL, Counter())
    for k in order:
        timeline.push(1, stamps[k], 2 * stamps[k])
    rows, given, _ = timeline.take(100)
    steps = np.diff(rows[:, 0])
    np.testing.assert_array_equal(rows[given[:, 1], 0], stamps)
    assert np.all(((steps > 0) & (steps < 0.01251)) | (steps > 6.9))
    np.testing.assert_allclose(rows[:, timeline.layout["y_between"]].ravel(), 2 * rows[:, 0])


def test_a_sharp_corner_is_no_spike():
    t = 0.01 * np.arange(300)
    y = np.abs(t % 1 - 0.5) + 1e-4 * np.random.default_rng(0).standard_normal(300)
    assert wild_samples(t, y, 1e-4).tolist() == []


def test_the_windows_hold_each_row_once_and_grow_to_their_length():
    run = simulated(SPRING, 20)
    windows = windows_of(MODEL, run)
    np.testing.assert_array_equal(np.concatenate([window.rows for window in windows])[:, 3:], run.values)
    assert all(later.follows(window) for window, later in pairwise(windows))
    assert windows[0].duration < 0.2 and [len(window) for window in windows[-6:-1]] == [200] * 5
    np.testing.assert_allclose(pooled(windows), [[2001] * 2, run.values.mean(0), run.values.var(0)])


@pytest.mark.slow
def test_a_wild_sample_at_the_end_of_a_window_is_found():
    for place in range(990, 1010):
        run = simulated(SPRING, 14)
        run.values[place, 1] += 0.05
        outputs = np.concatenate([window.rows[:, -1] for window in windows_of(MODEL, run)])
        assert np.flatnonzero(np.isnan(outputs)).tolist() == [place]


def test_a_long_rest_is_left_out_but_not_a_slow_plant():
    run, random = simulated(SPRING, 200), np.random.default_rng(0)
    run.values[2000:] = np.cumsum(random.standard_normal((18001, 2)), axis=0) * [0, 1e-5]
    windows = windows_of(MODEL, run)
    kept = [window.end for window, idle in zip(windows, resting(windows, 200), strict=True) if not idle]
    assert len(kept) == sum(window.end <= kept[-1] for window in windows) and 20 < kept[-1] < 40
    run.values[:, 0], run.values[:, 1] = 1, 1 - np.exp(-run.t / 100) + 1e-3 * random.standard_normal(20001)
    assert not resting(windows_of(MODEL, run), 200).any()
