"""Tables as instruments, ROS's echo commands and PlotJuggler write them, and folders of them."""

import numpy as np
import pytest
from reading import EPOCH, MOTOR, ROWS, T, U, Y, assert_samples, read, wired, written

from ros_adaptive_observer.cli import main
from ros_adaptive_observer.model.errors import InputError
from ros_adaptive_observer.model.loader import parse_model

KEPT = np.random.default_rng(0).random(T.size) > 0.35
LOSSY = [row for row, kept in zip(ROWS, KEPT, strict=True) if kept]
JOINTS = wired(*({"topic": "/joint_states", "field": f"{field}[wheel]"} for field in ("effort", "velocity")))
TWO_TOPICS = wired(
    {"topic": "/robot/cmd_vel", "field": "linear.x"}, {"topic": "/odom", "field": "twist.twist.linear.x"}
)


@pytest.fixture
def log(tmp_path):
    return tmp_path / "log.csv"


def late(t):
    """A time of arrival, 5 to 13 ms after `t`."""
    return t + 0.005 + round(100 * t) * 7 % 9 / 1000


def stamp(t, start=EPOCH):
    return "{},{}".format(*divmod(start * 10**9 + round(t * 1e9), 10**9))


@pytest.mark.parametrize(
    "head", ["x-axis,1,2\nsecond,Volt,Volt", "Time,1,2", "0,1,2", "#Scope 4\nt,1,2\n(s),(V),(V)"]
)
def test_digits_in_quotes_are_a_heading_and_otherwise_a_number(log, head):
    written(log, head, lambda t, u, y: f"{t},{u},{y}")
    text = MOTOR.text.replace("[-2, 2]", "[-2, 2]\n    column: '1'").replace(
        "speed}\n", "speed, column: '2'}\n"
    )
    quoted = parse_model(text.replace("a*speed, column: '2'", "a*speed"))
    assert_samples(read(log, {"outputs.y.unit": "V"}, quoted))
    assert_samples(read(log, wired({"column": '"1"'}, {"column": "'2'"})))
    counted = read(log, wired({"column": "2"}, {"column": 3}))
    assert_samples(counted)
    assert 'write "2" in quotes' in counted.notes["column:2"]


@pytest.mark.parametrize(
    ("head", "row"),
    [
        ("X,u,y,Start,Increment,\nSequence,Volt,Volt,-6e0,1e-2", "{k},{u},{y},"),
        ("X,u,y,Start,Increment\nSequence,Volt,Volt,-6e0,1e-2", "{k},{u},{y}"),
        ("u,y,t0 = -6.0e+00s, tInc = 1.0e-02,", "{u},{y},,"),
        ("X Origin;-6\nSample Interval;10 ms\n\nu;y", "{u};{y}"),
        ("Start: -6000 ms\nSampling rate: 0.1 kSa/s\nIndex,u,y", "{k},{u},{y}"),
        ("X0\t-6\t-6\nDelta_X\t0.01\t0.01\n***End_of_Header***\nu\ty", "{u}\t{y}"),
    ],
)
def test_time_as_a_start_and_an_increment(log, head, row):
    written(log, head, lambda t, u, y: row.format(k=round(100 * t), u=u, y=y))
    result = read(log, {"sample_rate": 130})
    assert_samples(result)
    assert result.t[0] == -6


@pytest.mark.parametrize(
    "head",
    [
        "step time/ms,time/ms,u/mA,y/m/s",
        "Time(ms),Total Time(ms),u / mA,y/mA.h",
        "t/ms,Run time/ms,u/mA.cm-2,y/ml/min",
    ],
)
def test_units_after_a_slash_and_a_clock_that_starts_again_with_each_step(log, head):
    assert_samples(
        read(written(log, head, lambda t, u, y: f"{round(1000 * t) % 700},{round(1000 * t)},{u},{y}"))
    )


def test_a_unit_after_a_slash_is_checked(log):
    with pytest.raises(InputError, match=r"scale: 0\.001"):
        read(written(log, "t/s,u/mA,y", "{},{},{}".format), {"inputs.u.unit": "A"})


@pytest.mark.parametrize("options", [{}, {"time": "1"}])
@pytest.mark.parametrize("start", [0, EPOCH])
def test_ros2_topic_echo_with_lost_messages(log, start, options):
    lost = "A message was lost!!!\n\ttotal count change:1\n\ttotal count: 1---\n"
    head = "WARNING: topic [/joint_states] does not appear to be published yet"
    written(log, head, lambda t, u, y: f"{lost * (t % 0.5 == 0)}{stamp(t, start)},,wheel,{y},{u}", LOSSY)
    assert_samples(read(log, wired({"column": 6}, {"column": 5}), **options), KEPT)


@pytest.mark.parametrize(
    "time",
    [
        lambda t: t,
        lambda t: round((EPOCH + t) * 1000),
        lambda t: f"{t // 1},{round(t % 1 * 1e6)}",
    ],
)
def test_lost_rows_show_in_a_time_that_has_no_name(log, time):
    written(log, "", lambda t, u, y: f"{u},{y},{time(t)}", LOSSY)
    assert_samples(read(log, wired({"column": 1}, {"column": 2})), KEPT)


def test_a_counter_is_no_time_but_shows_lost_rows(log):
    written(log, "n,u,y", lambda t, u, y: f"{round(100 * t)},{u},{y}", LOSSY)
    with pytest.raises(InputError, match="--time none"):
        read(log)
    assert_samples(read(log, time="none"), KEPT)


@pytest.mark.parametrize("start", [5, EPOCH])
def test_rostopic_echo_with_names_that_change_places(log, start):
    def row(t, u, y):
        order = slice(None, None, 1 if round(100 * t) % 3 else -1)
        cells = [cell for pair in (("caster", "wheel"), (9, y), (9, u)) for cell in pair[order]]
        return ",".join(map(str, [*(start * 10**9 + round(time * 1e9) for time in (late(t), t)), *cells]))

    fields = [f"field.{field}{k}" for field in ("name", "velocity", "effort") for k in (0, 1)]
    written(log, ",".join(["%time", "field.header.stamp", *fields]), row)
    assert_samples(read(log, JOINTS))
    log.write_text(log.read_text().replace("field.", "FIELD.").replace("%time", "%TIME"))
    assert_samples(read(log, JOINTS))
    with pytest.raises(InputError, match="y has no finite value"):
        read(log, {**JOINTS, "outputs.y.field": "velocity[elbow]"})


def test_rostopic_echo_of_frames_that_take_turns(log):
    fields = ("header.stamp", "child_frame_id", "transform.translation.x", "transform.translation.y")

    def rows(t, u, y):
        own, arrival = (EPOCH * 10**9 + round(time * 1e9) for time in (t, t + 0.004))
        return f"{arrival},{own},base,{u},{y}\n{arrival + 1000},{own - 10**8},odom,9,9"

    written(log, ",".join(["%time", *(f"field.transforms0.{field}" for field in fields)]), rows)
    frames = ({"topic": "/tf", "field": f"transforms[base].transform.translation.{axis}"} for axis in "xy")
    assert_samples(read(log, wired(*frames)))


def test_a_table_of_one_topic_does_not_pass_for_two(log):
    written(log, "%time,field.data", lambda t, u, y: f"{round(t * 1e9)},{y}")
    with pytest.raises(InputError, match="holds one topic, but the model reads both /input and /output"):
        read(log)


def test_plotjuggler_frames(log):
    head = "__time,/tf/map/odom/translation/x,/tf/odom/base/translation/x,"
    head += ",".join(f"/tf/odom/base/rotation/{axis}" for axis in "wxyz")
    written(log, head, lambda t, u, y: f"{t},9,{u},{np.cos(y / 2)},0,0,{np.sin(y / 2)}")
    fields = ("translation.x", "rotation.yaw")
    assert_samples(
        read(log, wired(*({"topic": "/tf", "field": f"transforms[base].transform.{f}"} for f in fields)))
    )


@pytest.mark.parametrize("entry", ["[{}]", ".{}"])
def test_plotjuggler_dynamic_joint_states(log, entry):
    first, second = entry.format(0), entry.format(1)
    wheel = f"interface_values{second}"
    fields = [f"interface_values{first}/values{first}", f"{wheel}/values{first}", f"{wheel}/values{second}"]
    fields += [
        f"joint_names{first}",
        f"joint_names{second}",
        *(f"{wheel}/interface_names{k}" for k in (first, second)),
    ]
    head = ",".join(["time", *(f"/states/{field}" for field in fields)])
    written(log, head, lambda t, u, y: f"{t},9,{y},{u},caster,wheel,velocity,effort")
    for paths in ([("wheel", "effort"), ("wheel", "velocity")], [(1, 1), (1, 0)]):
        wiring = ({"topic": "/states", "field": f"interface_values[{a}].values[{b}]"} for a, b in paths)
        assert_samples(read(log, wired(*wiring)))


@pytest.mark.parametrize(
    ("rate", "lost", "tolerance"), [(1000, 0, 1e-4), (30, 0, 1e-4), (250, 0.1, 5e-4), (100, 0.1, 1e-6)]
)
def test_plotjuggler_stamps_with_twelve_digits(log, rate, lost, tolerance):
    random, t = np.random.default_rng(0), np.arange(2000) / rate
    t = t[random.random(t.size) >= lost]
    rows = zip(EPOCH + t + 0.03 + random.uniform(0, 5e-4, t.size), EPOCH + t, t, strict=True)
    head = "time,/joint_states/header/stamp,/joint_states/wheel/effort,/joint_states/wheel/velocity"
    result = read(written(log, head, "{:.6f},{:.12g},1,{}".format, rows), {**JOINTS, "sample_rate": rate})
    error = result.t + (result.origin - EPOCH) - t
    assert np.ptp(error) < 2 * tolerance + 1e-4 * (rate == 1000) and abs(error.mean()) < 1e-3


@pytest.mark.slow
@pytest.mark.parametrize(
    ("every", "within"), [(0.016, 5e-5), (0.0237, 1e-4), (0.064, 0), (0.05, 0), (0.25, 5e-5)]
)
def test_rows_that_are_dated_in_bursts_are_spaced_evenly(log, every, within):
    t = np.delete(np.arange(45_000) / 100, range(5000, 5300))
    burst = np.ceil(t / every + 1e-3)
    dates = burst * every + within * (np.arange(t.size) - np.searchsorted(burst, burst))
    result = read(written(log, "t,u,y", "{:.6f},1,{:.4f}".format, zip(dates, np.sin(3 * t), strict=True)))
    errors = np.delete(result.t - t, range(4975, 5025))
    assert np.abs(errors - np.median(errors)).max() < 0.002
    assert "spaced evenly, 0.01 s apart" in result.notes["bursts:u"]


def test_rows_that_are_truly_uneven_keep_their_times(log):
    k = np.arange(2000)
    for t in (
        k // 10 * 0.1 + k % 10 * 1e-3,
        np.cumsum(1e-6 + np.random.default_rng(0).exponential(0.01, k.size)),
    ):
        result = read(written(log, "t,u,y", "{},1,{}".format, zip(t, np.sin(3 * t), strict=True)))
        assert result.t == pytest.approx(t, abs=1e-8)


def test_rows_of_several_sources_are_no_bursts(log):
    with pytest.raises(InputError, match="mix several sources"):
        read(written(log, "t,u,y", lambda t, u, y: f"{1.1 * t},{u},{y}\n{1.1 * t},{u},7"))


@pytest.mark.parametrize(
    "names",
    [
        ("robot-cmd_vel", "odom"),
        ("run1-robot-cmd_vel", "run1-odom"),
        ("_slash_robot_slash_cmd_vel", "_slash_odom"),
    ],
)
def test_a_folder_with_a_table_per_topic(tmp_path, names):
    written(tmp_path / f"{names[0]}.csv", "Time,linear.x", lambda t, u, y: f"{EPOCH + t},{u}")
    head = "Time;header.stamp.secs;header.stamp.nsecs;twist.twist.linear.x"
    written(
        tmp_path / f"{names[1]}.txt",
        head,
        lambda t, u, y: f"{EPOCH + late(t)},{stamp(t)},{y}".replace(",", ";"),
    )
    (tmp_path / "README.txt").write_text("Recorded on the second rig.")
    assert_samples(read(tmp_path, TWO_TOPICS))
    with pytest.raises(InputError, match=r"(?s)no table for the topic '/imu'.*README\.txt: no rows"):
        read(tmp_path, {**TWO_TOPICS, "outputs.y.topic": "/imu"})


def test_bagpy_keeps_the_names_in_one_cell(tmp_path):
    head = "Time,name,velocity_0,velocity_1,effort_0,effort_1"
    written(tmp_path / "joint_states.csv", head, lambda t, u, y: f"{t},\"['caster', 'wheel']\",9,{y},9,{u}")
    assert_samples(read(tmp_path, JOINTS))


def test_a_folder_by_column_by_any_heading_and_by_file(tmp_path):
    written(tmp_path / "drive.csv", "t,u,Motor current (A)", lambda t, u, y: f"{t},{u},{u}")
    written(tmp_path / "y.csv", "Time (ms),reading", lambda t, u, y: f"{round(1000 * t)},{y}")
    assert_samples(read(tmp_path))
    assert_samples(
        read(tmp_path, wired({"topic": "drive.csv", "field": "Motor current (A)"}, {"column": "reading"}))
    )
    written(tmp_path / "spare.csv", "t,u", "{},{}".format)
    with pytest.raises(InputError, match="'u' is a column of each of 'drive', 'spare'"):
        read(tmp_path)
    assert_samples(read(tmp_path, {"inputs.u.topic": "drive"}))


def test_tables_without_a_time_must_be_of_one_length(tmp_path):
    written(tmp_path / "a.csv", "u", lambda t, u, y: u)
    written(tmp_path / "b.csv", "y", lambda t, u, y: y)
    assert read(tmp_path, time="none").values == pytest.approx(np.column_stack([U, Y]))
    written(tmp_path / "b.csv", "y", lambda t, u, y: y, ROWS[::2])
    with pytest.raises(InputError, match="differ in length"):
        read(tmp_path, time="none")


def test_no_output_replaces_a_table_of_the_folder(tmp_path, capsys):
    log = written(tmp_path / "run" / "log.csv", "t,u,y", "{},{},{}".format)
    assert main(["estimate", MOTOR.source, str(log.parent), "-o", str(log)]) == 2
    assert "would overwrite an input" in capsys.readouterr().err
