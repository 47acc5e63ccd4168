"""`inspect`, against what the publishers of each recording say that it holds."""

import re

import numpy as np
import pytest
from reading import CASES, read

from ros_adaptive_observer.cli import main
from ros_adaptive_observer.logs.reader import read_recording
from ros_adaptive_observer.model.document import parse_document
from ros_adaptive_observer.model.loader import edit_model, load_model
from support import dataset


@pytest.fixture
def inspect(capsys):
    def inspect(*words):
        assert main(["inspect", *map(str, words)]) == 0
        return re.sub(" +", " ", capsys.readouterr().out)

    return inspect


def counts(listing):
    return {
        name: int(n.replace(",", ""))
        for name, n in re.findall(r"(?m)^(/\S+) \S+/msg/\S+ ([\d,]+) mess", listing)
    }


def test_a_table_with_a_gap_and_two_rates(inspect, tmp_path):
    rows = [f"{10 * k};{k},5;{'' if k % 10 else 7};ok" for k in range(300) if not 100 < k < 150]
    (tmp_path / "log.csv").write_text("\n".join(["Time (ms);Angle [deg];slow;\x1b[2Jnote", *rows]))
    listing = inspect(tmp_path / "log.csv")
    assert "251 rows; time is 'Time (ms)', in ms, over 2.99 s" in listing
    assert (
        '{column: "Angle [deg]"} 0.5 to 299.5 deg 251 samples, 100 Hz, 1 gap (longest 0.5 s, 1.0 s in)'
        in listing
    )
    assert "{column: slow} constant 7 26 samples, 10 Hz" in listing
    assert "no numbers" in listing and "\x1b" not in listing


def test_a_gazebo_bag_in_sqlite(inspect):
    listing = inspect(dataset("wild/turtlebot3_sqlite"))
    assert "rosbag2, 2,925 messages in 10.6 s" in listing
    assert counts(listing) == {
        **{"/cmd_vel": 32, "/joint_states": 240, "/odom": 242, "/imu": 1649, "/tf": 402, "/rosout": 134},
        **{"/clock": 84, "/parameter_events": 57, "/performance_metrics": 42, "/scan": 41},
        **{"/robot_description": 1, "/tf_static": 1, "/events/write_split": 0},
    }
    assert re.search(r"32 messages, (5|4\.9\d) Hz, 3 gaps \(longest 0\.999 s", listing)
    assert "242 messages, 29.4 Hz, no gaps\n time: header, on another clock" in listing
    assert "effort: empty" in listing and "no definition of gazebo_msgs" in listing


def test_a_robot_at_rest_in_mcap(inspect):
    listing = inspect(dataset("wild/turtlebot3_mcap"))
    assert "4,013 messages in 28.9 s" in listing
    assert counts(listing).items() >= {"/odom": 575, "/battery_state": 576, "/tf": 862, "/scan": 257}.items()
    assert "JointState 575 messages, 20 Hz, no gaps\n time: header; messages arrive 3 to 20 ms" in listing
    assert '"position[wheel_left_joint]"} constant 0' in listing


def test_a_humanoid_in_a_ros_1_bag(inspect):
    listing = inspect(dataset("wild/reem_wave.bag"))
    assert "ROS 1 bag, 521 messages in 15.3 s" in listing and "521 messages, 50 Hz" in listing
    assert [listing.count(f'"{field}[') for field in ("position", "velocity", "effort")] == [42, 42, 42]


def test_a_matlab_workspace(inspect):
    listing = inspect(dataset("wild/emps_workspace.mat"))
    assert re.findall(r"column: (\w+).* 24,841 samples, 1000 Hz, no gaps", listing) == ["qg", "qm", "vir"]
    assert "gtau 35.15065" in listing


@pytest.mark.slow
def test_a_simulink_dataset(inspect):
    pytest.importorskip("matio")
    listing = inspect(dataset("wild/pendulum_simulink_dataset.mat"))
    assert re.findall(r'column: "(.*)".* 97,265 samples, 1000 Hz', listing) == [
        "data.Add2:1",
        "data.Product1:1",
    ]


def test_frames_that_share_tf_each_have_their_rate(inspect):
    listing = inspect(CASES / "tf_rate" / "bag")
    assert "base_link: 200 messages, 50 Hz" in listing and "odom: 20 messages, 5 Hz" in listing
    assert "55 Hz" not in listing


def test_a_px4_log(inspect):
    path = dataset("wild/px4_sample.ulg")
    listing = inspect(path)
    assert len(re.findall(r"(?m)^\w+ [\d,]+ rows", listing)) == 15 and "lost data 4 time(s)" in listing
    assert re.search(r'{topic: sensor_combined, field: "gyro_rad\[0\]"} .* 17,070 samples', listing)
    assert re.search(r"{topic: vehicle_attitude, field: rollspeed} .* 6,461 samples", listing)
    assert "sensor_combined" not in inspect(path, "--topic", "vehicle_attitude")


@pytest.mark.slow
@pytest.mark.parametrize(
    "log",
    [
        "file_per_topic/run",
        "scope_numbered_channels/log.csv",
        "ros2_echo_csv/log.csv",
        "rigol_start_increment/log.csv",
    ],
)
def test_the_columns_that_are_listed_can_be_pasted_into_a_model(inspect, log):
    listed = re.findall(r"(\{.*\}) (-\S+) to (\S+) .*Hz", inspect(CASES / log))
    assert len(listed) >= 2
    for keys, low, high in listed:
        wiring = {"sample_rate": 100, "outputs.angle": {"equation": "angle", **parse_document(keys)}}
        values = read(CASES / log, wiring, load_model("pendulum")).values
        assert (values.min(), values.max()) == pytest.approx((float(low), float(high)), rel=1e-3)


@pytest.mark.parametrize("topic", ["imu", "tf", "joint_states", "cmd_vel"])
def test_what_is_listed_can_be_pasted_into_a_model(inspect, topic):
    path = dataset("wild/turtlebot3_sqlite")
    listed = re.findall(r"(\{.*\}) (\S+) to (\S+)", inspect(path, "--topic", topic))
    assert listed
    for keys, low, high in (listed[0], listed[-1]):
        model = edit_model(
            load_model("pendulum"), {"outputs.angle": {"equation": "angle", **parse_document(keys)}}
        )
        with read_recording(path, model) as recording:
            values = np.concatenate([values for _, values in recording.chunks()])
        assert (values.min(), values.max()) == pytest.approx((float(low), float(high)), rel=1e-3)
