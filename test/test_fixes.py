"""What a message gives beside a plain field: a fix in metres, a stated variance, and a rate of change."""

import math
from types import SimpleNamespace as Message

import numpy as np
import pytest

from ros_adaptive_observer import Estimator, InputError, design_observer, estimate
from ros_adaptive_observer.model.loader import parse_model
from ros_adaptive_observer.signals.poses import Pose
from ros_adaptive_observer.signals.router import Router


def model_of(**outputs):
    lines = "".join(f"  {name}: {{equation: x, topic: t, {keys}}}\n" for name, keys in outputs.items())
    return parse_model(
        f"sample_rate: 10\nstates: {{x: {{range: [-1, 1]}}}}\ndynamics: {{x: 0}}\noutputs:\n{lines}"
    )


def header(t):
    return Message(stamp=Message(sec=int(t), nanosec=round(t % 1 * 1e9)))


def fix(latitude, longitude, altitude=0.0, status=0, kind=2):
    covariance = np.diag([1.0, 4.0, 9.0]).ravel()
    fields = {"position_covariance": covariance, "position_covariance_type": kind}
    return Message(
        status=Message(status=status), latitude=latitude, longitude=longitude, altitude=altitude, **fields
    )


def values(router, message):
    return [value for _, _, value, _ in router.read("t", message, 100.0)]


def test_a_fix_is_in_metres_from_the_first_valid_one():
    router = Router(model_of(east="field: east", north="field: north", up="field: up"))
    assert values(router, fix(10.0, 10.0, status=-1)) == values(router, fix(10.0, 10.0, status=-2)) == []
    assert values(router, fix(0.0, 0.0)) == values(router, fix(math.nan, math.nan)) == []
    assert "no message has had a fix" in router.problems()[0].sentence
    assert values(router, fix(45.0, 7.0)) == pytest.approx([0, 0, 0], abs=1e-6)
    # At 45°, a degree is 78,846.8 m to the east and 111,131.8 m to the north.
    assert values(router, fix(45.001, 7.001, 5.0)) == pytest.approx([78.8455, 111.1324, 4.9985], abs=2e-3)
    assert values(router, fix(45.001, 7.0, math.nan)) == pytest.approx([0, 111.1318], abs=2e-3)
    assert not router.problems() and not router.counts and router.datums() == {"t": [45.0, 7.0, 0.0]}


def test_one_datum_serves_all_the_signals_of_a_topic_also_across_the_date_line():
    router = Router(model_of(east="field: east, datum: [0, 179.9995, 0]", north="field: north"))
    assert values(router, fix(0.001, -179.9995)) == pytest.approx([111.3195, 110.5743], abs=2e-3)
    with pytest.raises(InputError, match="differ"):
        Router(model_of(east="field: east, datum: [0, 1, 0]", north="field: north, datum: [0, 2, 0]"))
    with pytest.raises(InputError, match=r"datum\[0\]"):
        model_of(east="field: east, datum: [120, 45, 0]")


def test_a_repeated_fix_is_no_sample_where_the_model_skips_repeats():
    router = Router(model_of(east="field: east, skip_repeats: true"))
    assert [len(values(router, fix(45.0, longitude))) for longitude in (7.0, 7.0, 7.1, 7.1)] == [1, 0, 1, 0]


VECTOR = Message(x=1.0, y=1.0, z=1.0)
ORIENTATION = Message(x=0.0, y=0.0, z=0.0, w=1.0)
SIX = np.diag(np.arange(1.0, 7)).ravel()
ODOMETRY = Message(
    pose=Message(pose=Message(position=VECTOR, orientation=ORIENTATION), covariance=SIX),
    twist=Message(twist=Message(linear=VECTOR, angular=VECTOR), covariance=10 * SIX),
)


def imu(first):
    return Message(angular_velocity=VECTOR, angular_velocity_covariance=np.eye(3).ravel() * first)


@pytest.mark.parametrize(
    ("field", "message", "variance"),
    [
        ("pose.pose.position.y", ODOMETRY, 2),
        ("pose.pose.orientation.yaw", ODOMETRY, 6),
        ("pose.pose.orientation.z", ODOMETRY, 0),
        ("twist.twist.angular.x", ODOMETRY, 40),
        ("twist.twist.linear.x, scale: -3", ODOMETRY, 90),
        ("angular_velocity.z", imu(0.5), 0.5),
        ("angular_velocity.z", imu(0.0), 0),
        ("angular_velocity.z", imu(1e12), 0),
        ("angular_velocity.z", imu(math.nan), 0),
        ("north", fix(45.0, 7.0), 4),
        ("north", fix(45.0, 7.0, kind=0), 0),
        ("temperature", Message(temperature=20.0, variance=0.25), 0.25),
        ("position.x", Message(header=header(100), pose=Message(position=VECTOR)), 0),
        ("pose.position.x", Message(pose=Message(position=VECTOR)), 0),
    ],
)
def test_the_variance_is_that_of_the_message_or_none(field, message, variance):
    router = Router(model_of(y=f"noise: from_message, field: {field}"))
    assert [sample[3] for sample in router.read("t", message, 100.0)] == [variance]


def test_a_derivative_is_dated_between_its_two_samples_and_an_angle_may_wrap():
    router = Router(
        model_of(plain="field: q, derivative: true", turn="field: q, derivative: angle, scale: -1")
    )
    assert router.read("t", Message(header=header(100), q=3.0), 100.0) == []
    samples = router.read("t", Message(header=header(100.5), q=-3.0), 100.5)
    assert np.array(samples) == pytest.approx(
        np.array([[0, 100.25, -12, 0], [1, 100.25, 12 - 4 * math.pi, 0]])
    )


def test_a_derivative_is_refused_where_there_are_no_messages():
    model = model_of(y="derivative: true")
    with pytest.raises(InputError, match="not to a table"):
        estimate(model, {"t": np.arange(50) / 10, "y": np.zeros(50)})
    with pytest.raises(InputError, match="push the rate"):
        Estimator(design_observer(model)).push_output(0.0, {"y": 1.0})


def test_a_pose_less_another_gives_the_transform_between_their_frames():
    in_map = Pose.from_axes(np.array([3.0, 4.0, 0, 0, 0, math.pi / 2]))
    in_odom = Pose.from_axes(np.array([1.0, 0.0, 0, 0, 0, 0]))
    between = in_map.followed_by(in_odom.inverse())
    assert between.position == pytest.approx([3, 3, 0]) and between.rotation == pytest.approx(in_map.rotation)
    tilted = Pose.from_axes(np.array([1.0, 2.0, 3.0, 0.1, -0.2, 2.0]))
    again = in_map.followed_by(tilted.inverse()).followed_by(tilted)
    assert again.position == pytest.approx(in_map.position) and again.rotation == pytest.approx(
        in_map.rotation
    )
