"""A plant that never moves shows its sensors' biases, and nothing else."""

import numpy as np
import pytest

from ros_adaptive_observer import estimate
from ros_adaptive_observer.model.loader import edit_model, parse_model

pytestmark = pytest.mark.slow

GYRO = parse_model("""
sample_rate: 100
states: {yaw: {range: [-4, 4]}}
inputs: {gyro: {range: [-3, 3]}}
parameters: {bias: {range: [-0.05, 0.05]}, scale: {range: [0.7, 1.3]}}
dynamics: {yaw: scale*(gyro - bias)}
outputs: {heading: yaw}
observer: {certify: false}
""")
BIAS = 0.01


def at_rest(changes, noise=0.005):
    random = np.random.default_rng(0)
    t = np.arange(6000) / 100
    data = {"t": t, "gyro": random.normal(BIAS, noise, len(t)), "heading": random.normal(0.3, 0.002, len(t))}
    return estimate(edit_model(GYRO, changes), data).summary["parameters"]


@pytest.mark.parametrize("prior", [{}, {"parameters.bias.initial": 0.02, "parameters.bias.std": 1e-4}])
def test_a_gyro_that_rests_for_a_minute_fixes_its_bias(prior):
    found = at_rest(prior)
    assert (found["bias"]["status"], found["scale"]["status"]) == ("converged", "unexcited")
    assert abs(found["bias"]["value"] - BIAS) < 3 * found["bias"]["std"] < 0.1 * BIAS


@pytest.mark.parametrize(
    "rate",
    ["scale*gyro - bias", "scale*(gyro - bias) - yaw + 0.3"],
    ids=["it rests on the unknown scale", "it is a load, which friction could hold"],
)
def test_another_constant_stays_unexcited(rate):
    assert at_rest({"dynamics.yaw": rate})["bias"]["status"] == "unexcited"


def test_a_constant_beside_a_command_is_a_load_and_no_bias():
    assert at_rest({}, noise=0)["bias"]["status"] == "unexcited"
