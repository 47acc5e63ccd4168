"""A robot's data that comes far faster or slower than `sample_rate` is named, live and in a recording."""

import re

import numpy as np
import pytest

from ros_adaptive_observer import Estimator, design_observer, estimate, load_model
from ros_adaptive_observer.estimation.robot.rate import rate_problems
from ros_adaptive_observer.model.loader import edit_model


def arm(sample_rate):
    return edit_model(load_model("six_joint_arm"), {"sample_rate": sample_rate})


@pytest.mark.parametrize(
    ("rate", "sample_rate", "is_named"),
    [(30, 500, True), (30, 100, True), (500, 30, True), (125, 100, False), (250, 500, False)],
)
def test_a_live_rate_is_named_where_it_is_far_off(rate, sample_rate, is_named):
    estimator = Estimator(design_observer(arm(sample_rate)))
    for t in np.arange(2 * rate) / rate:
        estimator.push_output(t, dict.fromkeys(estimator.model.outputs, np.sin(t)))
        estimator.advance(t)
    said = estimator.problems().get("rate", "")
    assert (f"come at {rate} Hz, but sample_rate is {sample_rate} Hz" in said) if is_named else not said


def test_a_recording_at_another_rate_is_named():
    model = arm(100)
    t = np.arange(90) / 30
    result = estimate(model, {"t": t, **{name: np.sin(t) for name in model.outputs}})
    assert "come at 30 Hz, but sample_rate is 100 Hz" in result.summary["problems"]["rate"]


def test_neither_a_pause_nor_bursts_are_another_rate():
    regular = np.arange(40) / 100
    paused = regular + 10 * (regular > 0.2)
    bursts = np.floor(np.arange(40) / 5) / 20 + regular / 1000
    assert rate_problems(paused, 100) == rate_problems(bursts, 100) == []


@pytest.mark.slow
@pytest.mark.parametrize(("rate", "sample_rate"), [(30, 200), (200, 30)])
def test_the_diagnostics_name_another_rate(graph, rate, sample_rate):
    graph.start("estimator", design_observer(arm(sample_rate)))
    graph.start("plant_simulator", design_observer(arm(rate)))
    said = graph.status("signals", says=f"but sample_rate is {sample_rate} Hz").message
    assert float(re.search(r"come at (\S+) Hz", said)[1]) == pytest.approx(rate, rel=0.05)
