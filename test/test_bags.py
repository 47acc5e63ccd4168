"""Bags: each storage, each kind of clock, and damage."""

import re
import shutil
import sqlite3
from contextlib import closing

import numpy as np
import pytest
import yaml
from rosbags import rosbag1, rosbag2
from rosbags.rosbag2.storage_mcap import zstd
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from ros_adaptive_observer.logs.options import ReadOptions
from ros_adaptive_observer.logs.reader import read_recording
from ros_adaptive_observer.model.errors import InputError
from ros_adaptive_observer.model.loader import edit_model, load_model
from support import dataset

MODEL = load_model("two_state")
EPOCH = 1_700_000_000
STORAGES = ("sqlite3", "mcap", "ros1")
T = np.arange(1000) / 50


def write_bag(folder, storage, records, compression=None):
    """`records` are (topic, arrival, stamp, name, value), in seconds or as whole nanoseconds.

    One with a stamp becomes a JointState, and one with None a Float64MultiArray.
    """
    ros1 = storage == "ros1"
    store = get_typestore(Stores.ROS1_NOETIC if ros1 else Stores.ROS2_HUMBLE)
    path, types, connections = folder / (f"{storage}.bag" if ros1 else storage), store.types, {}
    if ros1:
        writer = rosbag1.Writer(path)
        writer.chunk_threshold = 50_000
    else:
        writer = rosbag2.Writer(path, version=9, storage_plugin=rosbag2.StoragePlugin[storage.upper()])
    if compression:
        writer.set_compression(rosbag2.CompressionMode[compression], rosbag2.CompressionFormat.ZSTD)
    with writer:
        for topic, arrival, stamp, name, value in records:
            data = np.array([value], float)
            if stamp is None:
                layout = types["std_msgs/msg/MultiArrayLayout"]([], 0)
                message = types["std_msgs/msg/Float64MultiArray"](layout, data)
            else:
                time = types["builtin_interfaces/msg/Time"](*divmod(nanoseconds(stamp), 10**9))
                header = types["std_msgs/msg/Header"](*[0] * ros1, time, "")
                message = types["sensor_msgs/msg/JointState"](header, [name], data, np.empty(0), data)
            if topic not in connections:
                connections[topic] = writer.add_connection(topic, message.__msgtype__, typestore=store)
            raw = (store.serialize_ros1 if ros1 else store.serialize_cdr)(message, message.__msgtype__)
            writer.write(connections[topic], nanoseconds(arrival), raw)
    return path


def nanoseconds(time):
    return time if isinstance(time, int) else round(time * 1e6) * 1000


def records(y_arrival, y_stamp, u_arrival, u_stamp=(None,) * T.size, space=""):
    """Both signals carry their true time as their value."""
    outputs = [(f"{space}/output", a, s, "y", t) for a, s, t in zip(y_arrival, y_stamp, T, strict=True)]
    inputs = [(f"{space}/input", a, s, "u", t) for a, s, t in zip(u_arrival, u_stamp, T, strict=True)]
    return sorted(inputs + outputs, key=lambda record: record[1])


def read(path, model=MODEL, **options):
    """For each signal, rows of (time, value); and the recording."""
    with read_recording(path, model, ReadOptions(**options)) as recording:
        t, values = map(np.concatenate, zip(*recording.chunks(), strict=True))
        t += recording.origin
    return *(np.column_stack([t, column])[~np.isnan(column)] for column in values.T), recording


def jitter(size):
    return np.random.default_rng(2).uniform(0, size, T.size)


PLAIN = records(EPOCH + T + 0.03 + jitter(0.05), EPOCH + T, EPOCH + T)


@pytest.fixture(scope="module", params=STORAGES)
def bag(request, tmp_path_factory):
    return write_bag(tmp_path_factory.mktemp("bag"), request.param, PLAIN)


def storage_file(bag):
    return bag if bag.is_file() else next(file for file in bag.iterdir() if file.suffix != ".yaml")


@pytest.mark.slow
def test_late_and_disordered_outputs_keep_their_stamps(bag):
    u, y, recording = read(bag)
    assert u == pytest.approx(np.column_stack([EPOCH + T, T]), rel=0, abs=1e-6)
    assert np.array_equal(u, y)
    assert set(recording.notes) == {"rate"}


@pytest.mark.slow
def test_a_bare_file_under_any_name_and_a_folder_without_metadata(bag, tmp_path):
    folder, file = tmp_path / "run #1 100%", storage_file(bag)
    folder.mkdir()
    for path in (shutil.copy(file, tmp_path / "renamed.csv"), shutil.copy(file, folder / file.name), folder):
        assert np.array_equal(read(path)[1], read(bag)[1])


@pytest.mark.parametrize("share", [0.0001, 0.5, 0.97])
def test_a_truncated_bag_is_refused(bag, tmp_path, share):
    copy = (shutil.copy if bag.is_file() else shutil.copytree)(bag, tmp_path / bag.name)
    content = storage_file(copy).read_bytes()
    storage_file(copy).write_bytes(content[: int(share * len(content))])
    with pytest.raises(InputError, match="truncated or damaged"):
        read(copy)


@pytest.mark.parametrize("speed", [1, 0.6, 2.5])
def test_an_input_without_a_header_is_brought_onto_simulated_time(tmp_path, speed):
    wall = EPOCH + T / speed + 0.05 * np.sin(T / 3) + 4 * (T > 9)  # the simulator wavers, and is paused once
    u, y, recording = read(write_bag(tmp_path, "mcap", records(wall + jitter(0.002), 5 + T, wall)))
    assert y[:, 0] == pytest.approx(5 + y[:, 1], abs=1e-6)
    away = np.abs(u[:, 1] - 9) > 0.12 * speed  # the offset is known once in 0.1 s of the recorder's time
    assert u[away, 0] == pytest.approx(5 + u[away, 1], abs=0.003 * speed)  # 2 ms of that is the jitter
    assert "recorder's clock" in recording.notes["clock:u"]


@pytest.mark.slow
@pytest.mark.parametrize(("y_start", "u_start"), [(EPOCH, 40), (40, EPOCH), (40, 900), (EPOCH, EPOCH + 0.3)])
def test_stamps_on_two_clocks_are_brought_together(tmp_path, y_start, u_start):
    u_stamps = u_start + T * (1 if u_start == EPOCH else 1.001)
    made = records(EPOCH + T + jitter(0.002), y_start + T, EPOCH + T + jitter(0.002), u_stamps)
    u, y, recording = read(write_bag(tmp_path, "mcap", made))
    assert u[:, 0] - y_start == pytest.approx(T, abs=0.002) and y[:, 0] - y_start == pytest.approx(
        T, abs=1e-6
    )
    assert "another clock" in recording.notes["clock:u"]


def test_a_backlog_moves_nothing(tmp_path):
    arrival = EPOCH + np.where((T > 5) & (T <= 10), 10 + T / 1000, T)
    for start in (EPOCH, 40):
        (tmp_path / str(start)).mkdir()
        u, y, _ = read(write_bag(tmp_path / str(start), "mcap", records(arrival, start + T, EPOCH + T)))
        assert u[:, 0] - start == pytest.approx(T, abs=1e-5) and y[:, 0] - start == pytest.approx(T, abs=1e-5)


def test_zero_stamps_give_way_to_arrival(tmp_path):
    _, y, recording = read(write_bag(tmp_path, "mcap", records(EPOCH + T, 0 * T, EPOCH + T)))
    assert y[:, 0] - EPOCH == pytest.approx(T, abs=1e-6)
    assert recording.counts["unset_stamps"] == T.size


NONSENSE = {
    "milliseconds in sec": 5000 + 1000 * T,
    "a count in sec": 1.0 + np.arange(T.size),
    "milliseconds for microseconds": 5 + T / 1000,
    "microseconds in nanosec": EPOCH + T // 1 + T % 1 / 1000,
    "no nanosec": EPOCH + T // 1,
    "no sec": 0.001 + T % 1,
    "all the time in nanosec too": EPOCH + T // 1 + T % 4.294967296,
    "backwards": EPOCH - T,
    "never set": np.random.default_rng(0).uniform(1, 2e9, T.size),
}
AT_50_HZ = edit_model(MODEL, {"sample_rate": 50})


@pytest.mark.parametrize("fault", NONSENSE)
def test_stamps_that_are_nonsense_give_way_to_arrival(tmp_path, fault):
    u, y, recording = read(
        write_bag(tmp_path, "mcap", records(EPOCH + T, NONSENSE[fault], EPOCH + T)), AT_50_HZ
    )
    assert y == pytest.approx(np.column_stack([EPOCH + T, T]), rel=0, abs=1e-6) and np.array_equal(u, y)
    assert "so the time of arrival is used" in recording.notes["clock:y"]


@pytest.mark.parametrize("speed", [0.002, 30, 5000])
def test_stamps_that_fit_the_model_hold_however_they_arrive(tmp_path, speed):
    stamps, arrival = 5 + T + T // 2, EPOCH + T / speed  # with a pause every two seconds
    _, y, _ = read(write_bag(tmp_path, "mcap", records(arrival, stamps, arrival, stamps)), AT_50_HZ)
    assert y[:, 0] == pytest.approx(stamps)


def test_a_loop_gives_two_runs_and_a_stray_stamp_none(tmp_path):
    stamps = 1 + T % 10
    made = records(EPOCH + T + 0.03, np.where(T == 4, 777, stamps), EPOCH + T, stamps)
    u, y, recording = read(write_bag(tmp_path, "mcap", made))
    assert u == pytest.approx(np.column_stack([stamps, T]))
    assert y == pytest.approx(u[T != 4])
    assert recording.counts == {"time_jumps": 1, "stray_stamps": 1}


def test_a_namespace_is_suggested_and_followed(tmp_path):
    path = write_bag(tmp_path, "mcap", records(EPOCH + T, EPOCH + T, EPOCH + T, space="/robot2"))
    with pytest.raises(InputError, match="Try --namespace /robot2"):
        read(path)
    assert read(path, namespace="robot2")[1][:, 1] == pytest.approx(T)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("key", "value", "words"),
    [
        ("topic", "outptu", "nearest topics are: '/output'"),
        ("field", "position[z]", "Those that do: 'y'"),
        ("field", "velocity", "velocity is empty"),
        ("field", "positon", "'position'"),
        ("type", "sensor_msgs/Imu", "holds sensor_msgs/msg/JointState"),
    ],
)
def test_wrong_wiring_is_named(bag, key, value, words):
    with pytest.raises(InputError, match=words):
        read(bag, edit_model(MODEL, {f"outputs.y.{key}": value}))


def test_a_custom_type_without_its_definition_is_found_in_the_workspace(tmp_path, monkeypatch):
    name, definition = "rig_msgs/msg/Sample", "uint64 timestamp\nfloat32 u\nfloat32 y\n"
    store = get_typestore(Stores.EMPTY)
    store.register(get_types_from_msg(definition, name))
    with rosbag2.Writer(tmp_path / "bag", version=8) as writer:
        connection = writer.add_connection("/rig", name, typestore=store)
        for k in range(1, 9):
            writer.write(
                connection,
                EPOCH * 10**9 + k * k,
                store.serialize_cdr(store.types[name](2000 * k, 1, k), name),
            )
    with closing(sqlite3.connect(storage_file(tmp_path / "bag"))) as database, database:
        database.execute("DELETE FROM message_definitions")
    wiring = {"topic": "rig", "stamp": {"field": "timestamp", "scale": "1e-6"}}
    changes = {
        f"{place}.{key}": value for place in ("inputs.u", "outputs.y") for key, value in wiring.items()
    }
    model = edit_model(MODEL, {**changes, "inputs.u.field": "u", "outputs.y.field": "y"})
    with pytest.raises(InputError, match="Source the workspace"):
        read(tmp_path / "bag", model)
    (tmp_path / "share/rig_msgs/msg").mkdir(parents=True)
    (tmp_path / "share/rig_msgs/msg/Sample.msg").write_text(definition)
    monkeypatch.setenv("AMENT_PREFIX_PATH", str(tmp_path))
    assert read(tmp_path / "bag", model)[1] == pytest.approx(np.arange(1, 9)[:, None] * [0.002, 1])


def test_a_real_ros_1_bag_is_timed_by_its_stamps():
    wiring = {"topic": "joint_states", "field": "position[arm_right_4_joint]"}
    model = edit_model(
        load_model("pendulum"), {f"outputs.angle.{key}": value for key, value in wiring.items()}
    )
    y, _ = read(dataset("wild/reem_wave.bag"), model)
    assert len(y) == 521 and np.diff(y[:, 0]) == pytest.approx(0.02, abs=0.002)


def edit_metadata(bag, change):
    metadata = yaml.safe_load((bag / "metadata.yaml").read_text())
    change(metadata["rosbag2_bagfile_information"])
    (bag / "metadata.yaml").write_text(yaml.safe_dump(metadata))


def other_qos(metadata):
    never = {"sec": 0, "nsec": 0}
    profile = {"history": 3, "depth": 0, "reliability": 1, "durability": 2, "liveliness": 1}
    profile |= {"deadline": never, "lifespan": never, "liveliness_lease_duration": never}
    for topic in metadata["topics_with_message_count"]:
        topic["topic_metadata"]["offered_qos_profiles"] = [
            {**profile, "avoid_ros_namespace_conventions": False}
        ]


STALE_METADATA = {
    "no storage": lambda metadata: metadata.update(storage_identifier=""),
    "another QoS": other_qos,
    "no topics": lambda metadata: metadata.update(topics_with_message_count=[], message_count=0),
    "renamed files": lambda metadata: metadata.update(relative_file_paths=["old_0.db3"]),
    "a later version": lambda metadata: metadata.update(version=99),
    "nothing": dict.clear,
}


@pytest.mark.slow
@pytest.mark.parametrize("storage", STORAGES[:2])
@pytest.mark.parametrize("fault", STALE_METADATA)
def test_the_files_count_where_the_metadata_is_at_odds_with_them(tmp_path, storage, fault):
    path = write_bag(tmp_path, storage, PLAIN)
    edit_metadata(path, STALE_METADATA[fault])
    assert read(path)[1][:, 1] == pytest.approx(T)


def test_a_part_that_is_listed_and_absent_is_named(tmp_path):
    path = write_bag(tmp_path, "mcap", PLAIN)
    edit_metadata(path, lambda metadata: metadata["relative_file_paths"].append("mcap_1.mcap"))
    with pytest.raises(InputError, match=r"lists mcap_1\.mcap, which the folder lacks"):
        read(path)


@pytest.mark.parametrize("storage", STORAGES[:2])
def test_a_topic_without_a_definition_spoils_no_other(tmp_path, storage):
    path, store = tmp_path / "bag", get_typestore(Stores.ROS2_HUMBLE)
    with rosbag2.Writer(path, version=9, storage_plugin=rosbag2.StoragePlugin[storage.upper()]) as writer:
        kind = "nav2_msgs/action/Spin_FeedbackMessage"
        action = writer.add_connection("/feedback", kind, msgdef="int8 a", rihs01="RIHS01_" + 64 * "0")
        speed = writer.add_connection("/speed", "std_msgs/msg/Float64", typestore=store)
        for k in range(9):
            writer.write(action, k + 1, bytes([0, 1, 0, 0, 0]))
            raw = store.serialize_cdr(store.types[speed.msgtype](k), speed.msgtype)
            writer.write(speed, (k + 1) * 10**6, raw)
    file = storage_file(path)
    unknown, count = re.subn(rb"(?s)(Spin_FeedbackMessage.{0,4})ros2msg", rb"\1unknown", file.read_bytes())
    assert count
    file.write_bytes(unknown)
    model = edit_model(load_model("pendulum"), {"outputs.angle.topic": "speed"})
    assert read(path, model)[0][:, 1].tolist() == list(range(9))
    with pytest.raises(InputError, match="no definition of nav2_msgs/action/Spin"):
        read(path, edit_model(model, {"outputs.angle.topic": "feedback"}))


@pytest.mark.slow
@pytest.mark.parametrize("storage", STORAGES[:2])
@pytest.mark.parametrize("mode", ["FILE", "MESSAGE"])
def test_a_compressed_bag_with_or_without_its_metadata(tmp_path, storage, mode):
    path = write_bag(tmp_path, storage, PLAIN, mode)
    assert read(path)[1][:, 1] == pytest.approx(T)
    (path / "metadata.yaml").unlink()
    for source in (path, storage_file(path)):
        assert read(source)[1][:, 1] == pytest.approx(T)


def test_a_recorder_that_died_while_compressing_its_last_part(tmp_path):
    (tmp_path / "bag").mkdir()
    for number, part in enumerate((PLAIN[:900], PLAIN[900:])):
        (tmp_path / str(number)).mkdir()
        content = storage_file(write_bag(tmp_path / str(number), "sqlite3", part)).read_bytes()
        (tmp_path / f"bag/run_{number}.db3.zstd").write_bytes(
            zstd.compress(content)[: 99 if number else None]
        )
    with pytest.raises(InputError, match=r"run_1\.db3\.zstd: the bag is truncated"):
        read(tmp_path / "bag")
    (tmp_path / "bag/run_1.db3").write_bytes(content)
    assert read(tmp_path / "bag")[1][:, 1] == pytest.approx(T)


@pytest.mark.parametrize(("start", "speed", "latency"), [(EPOCH, 1, 0), (EPOCH, 1, 0.2), (40, 0.5, 0)])
def test_a_command_that_repeats_its_stamp_is_renewed_as_it_arrives(tmp_path, start, speed, latency):
    wall, since = EPOCH + T / speed, np.floor(T / 2) * 2
    outputs = [("/output", a, start + t, "y", t) for a, t in zip(wall, T, strict=True)]
    inputs = [("/input", a + latency, start + t, "u", t) for a, t in zip(wall, since, strict=True)]
    u, _, recording = read(
        write_bag(tmp_path, "mcap", sorted(outputs + inputs, key=lambda record: record[1]))
    )
    assert u == pytest.approx(np.column_stack([start + T, since]), rel=0, abs=1e-5)
    assert not recording.counts


@pytest.mark.parametrize("stamped", [True, False])
def test_messages_that_are_dated_in_bursts_are_spaced_evenly(tmp_path, stamped):
    dates = EPOCH + np.ceil(T / 0.128 + 1e-9) * 0.128 + T / 1000
    stamps = dates if stamped else [None] * T.size
    model = edit_model(MODEL, {"sample_rate": 50})
    u, y, recording = read(write_bag(tmp_path, "mcap", records(dates + 1e-4, stamps, dates, stamps)), model)
    assert np.diff(y[:, 0]) == pytest.approx(0.02, rel=0.01) and u == pytest.approx(y, rel=0, abs=2e-4)
    assert "spaced evenly, 0.02 s apart" in recording.notes["bursts:y"]
