"""Text as a terminal captures it: a serial port's lines, and the messages of `ros2 topic echo`."""

import numpy as np
import pytest
import yaml
from reading import EPOCH, ROWS, T, U, Y, assert_samples, read, wired, written
from test_spreadsheets import xlsx

from ros_adaptive_observer.logs.listing import list_recording
from ros_adaptive_observer.logs.options import ReadOptions
from ros_adaptive_observer.model.errors import InputError

BANNER = (
    "=~=~=~=~=~=~= PuTTY log 2024.03.04 10:20:00 =~=~=~=~=~=~=\nrst:0x1 (POWERON_RESET),boot:0x13\n"
    "load:0x3fff0030,len:1184\nTime: 12\nMotor test v1.2"
)
JOINTS = wired(
    {"topic": "/joints", "field": "effort[wheel]"}, {"topic": "/joints", "field": "velocity[wheel]"}
)


@pytest.fixture
def log(tmp_path):
    return tmp_path / "log.txt"


def ms(t):
    return round(1000 * t)


def clock(t):
    """It passes midnight."""
    minutes, seconds = divmod((86_399 + t) % 86_400, 60)
    return f"{minutes // 60:02.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"


def late(t):
    return clock(np.ceil(t / 0.033) * 0.033 + 0.01 * np.sin(t))


LABELLED = {
    "commas": lambda t, u, y: f"time_ms:{ms(t)},u:{u},y:{y}",
    "tabs and spaces": lambda t, u, y: f"millis: {ms(t)}\tu: {u}\ty: {y}\t",
    "equals signs": lambda t, u, y: f"t = {t} | u = {u} | y = {y}",
    "units": lambda t, u, y: f"Time: {ms(t)} ms, U: {u} V, Y: {y} rad/s",
    "units between spaces": lambda t, u, y: f"t={ms(t)}ms u={u}V y= {y} rad/s Motor state=RUN",
    "units in labels": lambda t, u, y: f"time (ms):{ms(t)};u [V]:{u};y:{y}",
    "a tag and a vector": lambda t, u, y: f"[INFO] t:{t} acc:1,2,3 u:{u} y:{y} flags:0x1F",
    "a remark": lambda t, u, y: f"t:{t} - u:{u} - y:{y},{'ok' if t < 1 else 'hot'}",
    "saved by a spreadsheet": lambda t, u, y: f'"{late(t)} -> t:{t}","u:{u}","y:{y}"',
    "a line each": lambda t, u, y: f">time_ms:{ms(t)}\n>u:{u}\n>y:{y}\n-------",
    "under a monitor": lambda t, u, y: f"{late(t)} -> time:{ms(t)},u:{u},y:{y}",
    "timed by a monitor": lambda t, u, y: f"{clock(t)} -> u:{u}\n{clock(t)} -> y:{y}",
    "after a bare time": lambda t, u, y: f"{clock(t)} u={u} y={y}",
}


@pytest.mark.parametrize("form", LABELLED)
def test_labelled_values_under_a_banner(log, form):
    assert_samples(read(written(log, BANNER, LABELLED[form])))


def test_messages_and_garbled_lines_among_labelled_values_are_left_out(log):
    lines = [LABELLED["commas"](*row) for row in ROWS]
    lines[0] = lines[0][-14:]
    lines[100:102] = [lines[100][:16] + lines[101], "Battery low!"]
    log.write_text("\n".join([*lines, "time_ms:3000,u:"]))
    result = read(log)
    assert_samples(result, np.delete(np.arange(T.size), [0, 100, 101]))
    assert "3 line(s) that are not rows of data, from line 101" in result.notes["other_lines"]


def test_the_unit_of_a_labelled_value_is_checked(log):
    with pytest.raises(InputError, match=r"is in mm, but outputs\.y is in m"):
        read(written(log, "", "t:{} u:{} y:{}mm".format), {"outputs.y.unit": "m"})
    with pytest.raises(InputError, match=r"line 101, column 'y': .* mV, after values in V"):
        read(written(log, "", lambda t, u, y: f"t:{t} u:{u} y:{y} {'V' if t < 1 else 'mV'}"))


PREFIXES = ["{} -> ", "{} > ", "[{}] ", "[2024-03-04 {}] ", "{}\t", "{} "]


@pytest.mark.parametrize(("prefix", "separator"), list(zip(PREFIXES, ",\t;\t,\t", strict=True)))
def test_the_devices_clock_wins_over_a_monitors(log, prefix, separator):
    def row(t, u, y):
        status = f"\n{prefix.format(late(t))}Calibration done" * (t == 1)
        return prefix.format(late(t + 5)) + separator.join(map(str, (ms(t), u, y))) + status

    head = f"{prefix.format(late(2))}Ready\n{prefix.format(late(2))}{separator.join('tuy')}"
    assert_samples(read(written(log, head, row)))


def test_a_devices_clock_is_known_by_its_pace_where_nothing_names_it(log):
    written(log, "", lambda t, u, y: f"{late(t)} -> {1000 * ms(t)},{u},{y}")
    assert_samples(read(log, {**wired({"column": 2}, {"column": 3}), "sample_rate": 150}))


def test_a_capture_that_was_pasted_into_a_workbook(tmp_path):
    rows = [(f"{late(0)} -> millis", "u", "y"), *((f"{late(t)} -> {ms(t)}", u, y) for t, u, y in ROWS)]
    assert_samples(read(xlsx(tmp_path / "log.xlsx", Log=rows)))


def test_a_monitor_times_a_device_that_has_no_clock(log):
    assert_samples(read(written(log, f"{clock(0)} -> u,y", lambda t, u, y: f"{clock(t)} -> {u},{y}")))
    written(log, "", lambda t, u, y: f"{clock(t)} -> {u} {y}")
    assert_samples(read(log, wired({"column": 1}, {"column": 2})))


@pytest.mark.parametrize(
    ("head", "row"),
    [
        ("t,u,y,remark", "{},{},{},mode=1".format),
        ("t u y", lambda t, u, y: f"{clock(t)} {u} {y}"),
        ("".join(f"setting{k}: {k}\n" for k in range(250)) + "t,u,y", "{},{},{}".format),
        ("---\nrig: 7\n---\nt,u,y", "{},{},{}".format),
    ],
    ids=["a remark", "times of day", "settings", "front matter"],
)
def test_a_table_is_not_taken_for_a_capture(log, head, row):
    assert_samples(read(written(log, head, row)))
    assert "table separated by" in list_recording(log, ReadOptions(), [], lambda share: None)[0]


def stamp(t, keys=("sec", "nanosec")):
    return dict(zip(keys, divmod(EPOCH * 10**9 + round(t * 1e9), 10**9), strict=True))


def echoed(message, flow=False):
    return yaml.dump(message, Dumper=yaml.CSafeDumper, sort_keys=False, default_flow_style=flow) + "---"


def joint_state(t, u, y, flow=False, keys=("sec", "nanosec")):
    order = slice(None, None, 1 if t < 2 else -1)
    fields = {"name": ["caster", "wheel"], "position": [], "velocity": [np.nan, y], "effort": [9.0, u]}
    header = {"stamp": stamp(t, keys), "frame_id": ""}
    return echoed({"header": header, **{key: value[order] for key, value in fields.items()}}, flow)


ECHOES = {
    "ros 2": joint_state,
    "flow style": lambda *row: joint_state(*row, flow=True),
    "ros 1": lambda *row: joint_state(*row, flow=None, keys=("secs", "nsecs")),
    "lost messages": lambda *row: (
        "A message was lost!!!\n\ttotal count change:1\n\ttotal count: 1---\n" + joint_state(*row)
    ),
}


@pytest.mark.parametrize("form", ECHOES)
def test_echoed_messages_are_wired_as_in_a_bag(log, form):
    head = "me@robot:~$ ros2 topic echo /joints\nWARNING: topic [/joints] does not appear to be published yet"
    result = read(written(log, head, ECHOES[form]), JOINTS)
    assert_samples(result)
    assert result.origin == EPOCH and not result.notes


def test_an_echoed_message_that_is_cut_off_is_left_out(log):
    log.write_text(written(log, "", joint_state).read_text()[:-14])
    result = read(log, JOINTS)
    assert_samples(result, slice(-1))
    assert "1 message(s) that are cut off" in result.notes["broken_messages"]


def test_echoed_messages_without_a_stamp_need_another_time(log):
    written(log, "", lambda t, u, y: echoed({"u": u, "y": y}))
    with pytest.raises(InputError, match="--time none"):
        read(log)
    assert read(log, time="none").values == pytest.approx(np.column_stack([U, Y]))

    def with_info(t, u, y):
        info = {"received_timestamp": EPOCH * 10**9 + round(t * 1e9), "source_timestamp": 0}
        return f"{echoed(info)}\n{echoed({'u': u, 'y': y})}"

    assert_samples(read(written(log, "", with_info)))


def test_a_folder_of_echoed_topics(tmp_path):
    written(tmp_path / "joints.yaml", "", joint_state)
    written(
        tmp_path / "cmd.yaml", "", lambda t, u, y: echoed({"header": {"stamp": stamp(t)}, "twist": {"x": u}})
    )
    (tmp_path / "model.yaml").write_text("name: motor\n")
    assert_samples(read(tmp_path, {**JOINTS, "inputs.u.topic": "/cmd", "inputs.u.field": "x"}))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("u: 1\n---\ndata:\n" + f"- {'x' * 999}\n" * 1001, "limit of 1,000,000 characters"),
        ("u: 1\n---\n" * 9 + f"data: {[0] * 10_001}\n---\n", "limit of 10,000 different fields"),
        (
            "u:1,y:1\n" * 1000 + "".join(f"k{k}:1" + ",\n"[k % 100 == 0] for k in range(10_001)),
            "limit of 10,000 different fields",
        ),
        ("u: " + "[" * 100_000 + "\n---\n", "no whole row"),
    ],
    ids=["a long message", "many fields", "many labels", "deep lists"],
)
def test_a_capture_past_the_limits_is_refused(log, text, words):
    log.write_text(text)
    with pytest.raises(InputError, match=words):
        read(log)
