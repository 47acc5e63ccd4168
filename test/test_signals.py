"""From messages to samples: fields, defaults, and what is reported when they do not fit."""

import math
from types import SimpleNamespace as Message

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from ros_adaptive_observer.model.errors import InputError
from ros_adaptive_observer.model.loader import edit_model, load_model
from ros_adaptive_observer.problems import sentences
from ros_adaptive_observer.signals.router import Router

ARM = load_model("two_link_arm")  # columns: torque1, torque2, q1, q2
HEADER = Message(stamp=Message(sec=100, nanosec=250_000_000))


def router(**q1):
    return Router(edit_model(ARM, {f"outputs.q1.{key}": value for key, value in q1.items()}))


def joints(name, position=(), effort=()):
    return Message(header=HEADER, name=name, position=position, velocity=[], effort=effort)


def test_joints_are_picked_by_name_from_any_subset_in_any_order():
    wiring = router(field="position[arm/shoulder]")
    assert wiring.topics == {"input": None, "output": None}
    both = joints(["q2", "gripper", "arm/shoulder"], np.array([2.0, 9.0, 1.0]))
    assert wiring.read("output", both, 100.3) == [(2, 100.25, 1.0, 0.0), (3, 100.25, 2.0, 0.0)]
    assert wiring.read("output", joints(["q2"], [5.0]), 100.3) == [(3, 100.25, 5.0, 0.0)]
    assert wiring.read("output", joints(["gripper"], [5.0]), 100.3) == []
    assert list(sentences(wiring.problems())) == ["topic input"]
    assert not wiring.counts


@pytest.mark.parametrize(
    ("message", "t"),
    [
        (Message(data=[1.0, 2.0]), 100.5),
        (joints(["torque2", "torque1"], effort=[2.0, 1.0]), 100.25),
        (joints([], effort=[1.0, 2.0]), 100.25),
    ],
)
def test_default_inputs(message, t):
    assert router().read("input", message, 100.5) == [(0, t, 1.0, 0.0), (1, t, 2.0, 0.0)]


def test_scale_offset_and_delay():
    wiring = Router(
        edit_model(
            ARM,
            {
                "inputs.torque1": {"range": ["0", "1"], "topic": "amps", "scale": "3", "delay": "0.5"},
                "outputs.q1": {"equation": "q1", "topic": "deg", "scale": "2", "offset": "1", "delay": "0.5"},
            },
        )
    )
    assert wiring.read("amps", Message(data=2), 10.0) == [(0, 10.5, 6.0, 0.0)]
    assert wiring.read("deg", Message(data=np.float32(4)), 10.0) == [(2, 9.5, 9.0, 0.0)]
    assert wiring.read("input", Message(data=[7.0]), 10.0) == [(1, 10.0, 7.0, 0.0)]


def test_stamp_from_arrival_or_from_a_field():
    assert router(stamp="arrival").read("output", joints(["q1"], [1.0]), 100.5) == [(2, 100.5, 1.0, 0.0)]
    wiring = router(topic="px4", field="q[1]", stamp={"field": "timestamp", "scale": "1e-6"})
    assert wiring.read("px4", Message(timestamp=100_400_000, q=[0, 3]), 100.5) == [
        (2, pytest.approx(100.4), 3, 0)
    ]


@pytest.mark.parametrize(("angle", "expected"), [("roll", 0.3), ("pitch", -0.7), ("yaw", 2.9)])
def test_a_quaternion_has_euler_angles(angle, expected):
    x, y, z, w = Rotation.from_euler("xyz", [0.3, -0.7, 2.9]).as_quat()
    message = Message(orientation=Message(x=x, y=y, z=z, w=w))
    [(_, _, value, _)] = router(topic="imu", field=f"orientation.{angle}").read("imu", message, 1.0)
    assert value == pytest.approx(expected)


def test_a_transform_is_picked_by_its_frame_and_has_its_own_stamp():
    entries = [Message(header=HEADER, child_frame_id=name, x=x) for name, x in (("a", 1.0), ("b", 2.0))]
    wiring = router(topic="/tf", field="transforms[b].x")
    assert wiring.read("/tf", Message(transforms=entries), 100.5) == [(2, 100.25, 2.0, 0.0)]


def test_one_field_serves_a_type_and_its_stamped_form():
    wiring, twist = router(topic="cmd_vel", field="linear.x"), Message(linear=Message(x=0.5))
    assert wiring.read("cmd_vel", twist, 100.5) == [(2, 100.5, 0.5, 0.0)]
    assert wiring.read("cmd_vel", Message(header=HEADER, twist=twist), 100.5) == [(2, 100.25, 0.5, 0.0)]


def test_infinity_is_passed_on_as_nan():
    samples = router().read("output", joints(["q1", "q2"], [math.inf, math.nan]), 100.3)
    assert [math.isnan(value) for _, _, value, _ in samples] == [True, True]


@pytest.mark.parametrize(
    ("topic", "message", "cause", "words"),
    [
        ("output", joints(["elbow", "q_1"], [1.0, 2.0]), None, "Those that do: 'q_1', 'elbow'"),
        ("output", joints(["q1", "q2"], [1.0]), "wrong_length", "has 1 entries, where 2"),
        ("input", joints(["torque1", "torque2"], [1.0, 2.0]), "empty_field", "effort is empty"),
        ("input", Message(data=[1.0, 2.0, 3.0]), "wrong_length", "has 3 entries, but the model reads 2"),
        ("input", Message(data=1.0), "wrong_length", "is one number, but the model reads 2"),
        ("input", Message(linear=1, angular=2), "wrong_type", "needs a `field`"),
    ],
)
def test_a_message_that_does_not_fit_is_reported_until_one_does(topic, message, cause, words):
    wiring = router()
    assert wiring.read(topic, message, 100.3) == []
    assert list(wiring.counts) == ([cause] if cause else [])
    assert words in " ".join(sentences(wiring.problems()).values())
    wiring.read("output", joints(["q1", "q2"], [1.0, 2.0]), 100.3)
    wiring.read("input", Message(data=[1.0, 2.0]), 100.3)
    assert sentences(wiring.problems()) == {}


def test_a_missing_field_gets_the_nearest_names():
    wiring = router(topic="odom", field="twist.liner.x")
    wiring.read("odom", Message(twist=Message(angular=1, linear=2)), 1.0)
    problem = next(problem for problem in wiring.problems() if problem.key == "signal q1")
    assert problem.cause.endswith("twist has no field 'liner'.")
    assert problem.remedy == "Set `field` to one of its fields: 'linear', 'angular'."


@pytest.mark.parametrize("field", ["", "a..b", "data[", "data[]", "data[-1]", "__class__", "a b", "[0]"])
def test_a_malformed_field_is_refused(field):
    with pytest.raises(InputError, match=r"outputs\.q1\.field"):
        router(field=field)


def test_real_ros_messages():
    messages = pytest.importorskip("sensor_msgs.msg")
    message = messages.JointState(name=["q2", "q1"], position=[2.0, 1.0])
    message.header.stamp.sec = 100
    assert router().read("output", message, 100.1) == [(2, 100.0, 1.0, 0.0), (3, 100.0, 2.0, 0.0)]


ANYTHING = st.recursive(
    st.none() | st.floats() | st.integers() | st.sampled_from(["q1", "", b"x"]),
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.dictionaries(
            st.sampled_from(["header", "stamp", "sec", "nanosec", "name", "position", "effort", "data"]),
            inner,
        ).map(lambda fields: Message(**fields))
    ),
)


@given(st.lists(ANYTHING, max_size=5))
def test_no_message_raises(messages):
    wiring = router()
    for message in messages:
        for _, t, value, _ in wiring.read("output", message, 100.0):
            assert math.isfinite(t) and not math.isinf(value)
    assert all(isinstance(sentence, str) for sentence in sentences(wiring.problems()).values())
