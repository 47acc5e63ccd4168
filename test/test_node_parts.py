"""The parts of the nodes that need no running graph."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ros_adaptive_observer.nodes.overload import Overload
from ros_adaptive_observer.nodes.recurring import Recurring

serialization = pytest.importorskip("rclpy.serialization", reason="rclpy is not installed")

from sensor_msgs.msg import JointState  # noqa: E402

from ros_adaptive_observer.nodes.serialised import ARRAYS, Reader, Writer  # noqa: E402

NAMES = st.lists(st.text("abé/", max_size=9), max_size=3)
NUMBERS = st.floats(allow_nan=False)
STAMPS = st.integers(0, 2 * 10**18)


def test_a_recurring_duty_keeps_its_grid_leaves_out_missed_periods_and_follows_a_clock_back():
    duty = Recurring(10e-9, 0)
    assert [now for now in (9, 12, 19, 20, 55, 56, 60) if duty.is_due(now)] == [12, 20, 55, 60]
    assert [now for now in (3, 12, 13) if duty.is_due(now)] == [13]


def test_one_backlog_is_taken_whole_and_a_lasting_one_is_skipped():
    overload = Overload()
    for start in (0, 10, 20):
        overload.fell_behind(start)
        overload.fell_behind(start + 1)
        assert not overload.must_skip
        overload.caught_up(start + 1.5)
    overload.fell_behind(30)
    overload.fell_behind(33)
    overload.caught_up(34)
    assert overload.must_skip
    overload.caught_up(37)
    assert not overload.must_skip


@given(NAMES, st.sampled_from(ARRAYS), st.data())
def test_written_bytes_are_the_message(names, field, data):
    writer = Writer(names, field)
    for _ in range(2):
        values = data.draw(st.lists(NUMBERS, min_size=len(names), max_size=len(names)))
        stamp = data.draw(STAMPS)
        expected = JointState(name=names, **{field: values})
        expected.header.stamp.sec, expected.header.stamp.nanosec = divmod(stamp, 10**9)
        serialised = writer.serialised(stamp, np.array(values))
        assert serialization.deserialize_message(serialised, JointState) == expected


@given(NAMES, st.lists(st.integers(0, 3), min_size=3, max_size=3), st.data())
def test_read_bytes_are_the_message_though_others_of_their_length_came_before(names, lengths, data):
    reader = Reader()
    forms = [
        (names, lengths, "a"),
        (names[::-1], lengths, "a"),
        (names, lengths[::-1], "a"),
        (names, lengths, "b"),
    ]
    for names, lengths, frame in [forms[0], forms[0], *forms, forms[0]]:
        message = JointState(name=names)
        message.header.frame_id = frame
        message.header.stamp.sec, message.header.stamp.nanosec = divmod(data.draw(STAMPS), 10**9)
        for field, length in zip(ARRAYS, lengths, strict=True):
            setattr(message, field, data.draw(st.lists(NUMBERS, min_size=length, max_size=length)))
        assert reader.message(serialization.serialize_message(message)) == message


def test_bytes_that_end_early_are_no_message():
    serialised = serialization.serialize_message(JointState(name=["a"], position=[1.0]))
    assert Reader().message(serialised[:-12]) is None
