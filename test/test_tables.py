"""Tables as people save them: each gives the clean samples, or a message that names the cause."""

import gzip
import io
from datetime import datetime, timedelta

import h5py
import numpy as np
import pytest
from scipy.io import savemat

from ros_adaptive_observer.logs.options import ReadOptions
from ros_adaptive_observer.logs.reader import read_recording
from ros_adaptive_observer.logs.tables.text import open_lines
from ros_adaptive_observer.model.errors import InputError
from ros_adaptive_observer.model.loader import edit_model, load_model

MODEL = load_model("emps")  # force and position, at 1 kHz
T = np.arange(60) / 1000
VALUES = np.round(np.random.default_rng(0).normal(size=(60, 2)) * [100, 0.1], 4)
EPOCH = 1_700_000_000


def table(head="t,force,position", time=lambda k: f"{k / 1000}", row="{},{},{}"):
    return "".join([head + "\n" * bool(head), *(row.format(time(k), *VALUES[k]) + "\n" for k in range(60))])


def iso(k, separator="T"):
    return (datetime(2023, 12, 31, 23, 59, 59, 970_000) + timedelta(milliseconds=k)).isoformat(separator)


CLEAN = table()
LINES = CLEAN.splitlines(keepends=True)
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")


def with_line(number, text):
    return "".join([*LINES[: number - 1], text + "\n", *LINES[number:]])


@pytest.fixture
def read(tmp_path):
    def read(content, changes=None, name="log.csv", span=(), **options):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        with read_recording(path, edit_model(MODEL, changes or {}), ReadOptions(**options)) as recording:
            t, values = map(np.concatenate, zip(*recording.chunks(*span), strict=True))
            return t, values, recording

    return read


def assert_clean(result):
    t, values, _ = result
    assert t - t[0] == pytest.approx(T, abs=1e-9)
    assert values == pytest.approx(VALUES, abs=1e-12)


SAME = {
    "clean": CLEAN,
    "semicolons and decimal commas": EUROPEAN,
    "tabs and decimal commas": EUROPEAN.replace(";", "\t"),
    "quoted decimal commas": "".join(f'"{line}"\n' for line in EUROPEAN.split()).replace(";", '","'),
    "spaces": table("  Time (s)   force  position", row="  {}   {}  {}"),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace("\n", "\r\n").encode("utf-16"),
    "utf-16 with no mark": CLEAN.encode("utf-16-be"),
    "windows-1252": ("Prüfstand 3\n" + CLEAN).encode("cp1252"),
    "utf-32": CLEAN.encode("utf-32"),
    "zeros after a loss of power": CLEAN.encode() + bytes(32768),
    "gzip": gzip.compress(CLEAN.encode()),
    "title and details": "Rig 7,,\nSample rate,1000,\nDate,2024-01-02,\nOperator,A,B\n,,\n" + CLEAN,
    "labelled numbers above": "Samples,60,60\nX0,0,0\nDelta_X,0.001,0.001\n***End_of_Header***\n" + CLEAN,
    "a remark in no row": table("X_Value,force,position,Comment").replace(",", "\t"),
    "comments": "# made by hand\n" + "".join(LINES[:9]) + "# pause\n\n" + "".join(LINES[9:]),
    "headings in a comment": "# " + CLEAN,
    "group names": "clock,drive,encoder\n" + CLEAN,
    "repeated headings": "".join(LINES[:30] + LINES[:1] + LINES[30:]),
    "footer": CLEAN + ",,\nTotal,12,13\n",
    "cut-off last row": CLEAN + "0.06,1.",
    "letter case": table("TIME, Force , POSITION"),
    "unit in the heading": table("Time (ms),force [N],position (m)", str),
    "a longer heading": table("Relative Time (us),force,position", lambda k: 1000 * k),
    "unit in the name": table("TimeUS,force,position", lambda k: 1000 * k),
    "unit row": table("time,force,position\n[ms],[N],[m]", str),
    "epoch seconds": table(time=lambda k: f"{EPOCH}.{k:03}"),
    "epoch nanoseconds": table("%time,force,position", lambda k: EPOCH * 10**9 + k * 10**6),
    "sec and nanosec": table("sec,nanosec,force,position", lambda k: f"{EPOCH},{k * 10**6}"),
    "iso dates": table("when,force,position", lambda k: iso(k) + "+01:00"),
    "date and time over midnight": table("Date,Time,force,position", lambda k: iso(k, ",")),
    "time by another name": table("czas,force,position"),
    "settings above": "kp,1,2\n" + "1\n2\n3\n" + CLEAN,
    "remarks": table("t,force,position,remark").replace("\n0.005,", ',"a, b"\n0.005,'),
    "newest first": "".join(LINES[:1] + LINES[:0:-1]),
    "rows swapped": "".join([*LINES[:5], LINES[7], LINES[6], LINES[5], *LINES[8:]]),
    "a row twice": "".join(LINES[:9] + LINES[8:]),
    "truth beside the output": table("t,force,position_true,position", row="{},{},9,{}"),
}


@pytest.mark.parametrize("name", SAME)
def test_a_saved_form_gives_the_clean_samples(read, name):
    assert_clean(read(SAME[name]))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "cp1252"])
@pytest.mark.parametrize("heading", ["Temp (°C)", "t (µs)", "Stellgröße", "y ±1,€"])
def test_a_heading_keeps_its_letters(tmp_path, heading, encoding):
    (tmp_path / "log.csv").write_bytes(table(f"t,force,{heading}").encode(encoding))
    with open_lines(tmp_path / "log.csv", "log.csv") as (lines, _):
        assert next(lines) == f"t,force,{heading}\n"


def test_a_letter_that_comes_late_in_a_long_table_is_read_as_utf_8(tmp_path):
    (tmp_path / "log.csv").write_bytes(("t,y\n" + "1,2\n" * 50_000 + "2,−3\n").encode())
    with open_lines(tmp_path / "log.csv", "log.csv") as (lines, _):
        assert list(lines)[-1] == "2,−3\n"


UNTIMED = {
    "no time": table("force,position", row="{1},{2}"),
    "a counter and no time": table(",force,position", str),
    "a temperature called T": table("T,force,position", lambda k: 20 + k % 3),
}


@pytest.mark.parametrize("name", UNTIMED)
def test_rows_are_spaced_by_sample_rate_only_on_request(read, name):
    with pytest.raises(InputError, match=r"nothing gives the time.*1/1000 s apart.*--time none"):
        read(UNTIMED[name])
    assert_clean(read(UNTIMED[name], time="none"))


REFUSED = {
    "empty": ("", "the file is empty"),
    "binary": (np.random.default_rng(0).bytes(5000), "binary file"),
    "only zeros": (bytes(4096), "binary file"),
    "spreadsheet": (b"PK\x03\x04" + bytes(99), "Save it as CSV"),
    "cut gzip": (gzip.compress(CLEAN.encode())[:300], "truncated"),
    "headings alone": (LINES[0], "no rows of numbers"),
    "misspelt": (table("t,force,postion"), "nearest columns are: 'postion'"),
    "truth alone": (table("t,force,position_true"), "no column 'position'"),
    "twice": (table("t,force,position,position", row="{},{},{},1"), "any of the columns 3"),
    "text in a cell": (with_line(7, "0.005,about 3,1"), "line 7, column 'force': 'about 3' is not a number"),
    "text in the first row": (with_line(2, "0,about 3,1"), "line 2, column 'force'"),
    "text for a time": (with_line(7, "soon,3,1"), "line 7, column 't'"),
    "a cell too few": (with_line(7, "0.005,1"), "line 7 has 2 cells"),
    "a cell too many": (with_line(7, "0.005,1,5,2"), "line 7 has 4 cells"),
    "open quote": (with_line(7, '0.005,1,"2'), "line 7"),
    "open quote in a remark": (table("t,force,position,n").replace("\n0.055,", ',"a\n0.055,'), "quote"),
    "commas for both": (CLEAN.replace(".", ","), "Decimal commas need semicolons"),
    "thousands or decimals": (with_line(7, '0.005,"1,234",1'), "decimal mark or a thousands separator"),
    "milliseconds unsaid": (table(time=str), "--time-unit"),
    "days unsaid": (table(time=lambda k: 45000 + k / 864e5), "--time-unit"),
    "unknown unit": (table("t (ticks),force,position"), "no unit of time"),
    "time by another name": (table("czas,force,position", lambda k: k / 250), "give --time 1."),
    "time that is a duration": (table(time=lambda k: 0.001 + k * 7 % 11 / 1e5), "falls about as often"),
    "coarse time": (table(time=lambda k: f"{k / 1000:.2f}"), "too few digits"),
    "day or month": (table(time=lambda k: f"01/02/2024 10:00:00.{k:03}"), "day or the month first"),
    "another unit": (table("t,force,position (mm)"), "scale: 0.001"),
    "no values": (table(row="{},{},NaN"), "position has no finite value"),
}


@pytest.mark.parametrize("name", REFUSED)
def test_a_doubtful_table_is_refused_with_its_cause(read, name):
    content, words = REFUSED[name]
    with pytest.raises(InputError, match=r"log\.csv") as error:
        read(content)
    assert words in str(error.value)


def test_each_remedy_works(read):
    assert_clean(read(table(time=str), time_unit="ms"))
    assert_clean(read(table("czas,force,position", str), time="1", time_unit="ms"))
    assert_clean(read(table(time=lambda k: f"{k / 1000:.2f}"), time="none"))
    assert_clean(read(table(""), {"inputs.force.column": "2", "outputs.position.column": "3"}, time="1"))
    stamp = {"field": "ticks", "scale": "1e-4"}
    changes = {"inputs.force.stamp": stamp, "outputs.position.stamp": stamp}
    assert_clean(read(table("ticks,force,position", lambda k: 10 * k), changes))
    _, values, _ = read(table("t,force,position (mm)"), {"outputs.position.scale": "0.001"})
    assert values == pytest.approx(VALUES * [1, 0.001])


@pytest.mark.parametrize("second", ["Time", "Time_1"])
def test_each_signal_has_the_time_to_its_left(read, second):
    rows = "".join(f"{k / 1000},{k},{(k + 5) / 1000},{k + 5}\n" for k in range(60))
    t, values, _ = read(f"Time,force,{second},position\n{rows}")
    assert t[0] == 0.005
    assert values[:55, 0] == pytest.approx(1000 * t[:55]) and values[:, 1] == pytest.approx(1000 * t)


def test_two_clocks_that_disagree_get_a_remark(read):
    notes = read(table("timestamp,time,force,position", lambda k: f"{k / 700},{k / 1000}"))[2].notes
    assert "taken from 'time', but 'timestamp'" in notes["time"]
    assert not read(table("millis,time,force,position", lambda k: f"{k},{k / 1000}"))[2].notes


def test_truth_is_refused_even_by_name(read):
    with pytest.raises(InputError, match="simulated truth"):
        read(table("t,force,x_true"), {"outputs.position.column": "x_true"})


@pytest.mark.parametrize("cell", ["NaN", "-inf", "n/a", "#DIV/0!"])
def test_a_cell_marked_as_missing_is_left_out_and_counted(read, cell):
    _, values, recording = read(with_line(7, f"0.005,{cell},1"))
    assert np.argwhere(np.isnan(values)).tolist() == [[5, 0]]
    assert recording.counts == {"missing_values": 1}


@pytest.mark.parametrize(("cell", "value"), [("1.234,5", 1234.5), ("1 234,5", 1234.5), ("−1,234", -1.234)])
def test_thousands_beside_decimal_commas(read, cell, value):
    assert read(EUROPEAN + f"0,06;{cell};1\n")[1][-1, 0] == value


def test_a_stray_time_is_left_out_and_a_second_run_is_kept_apart(read):
    t, _, recording = read(with_line(7, "900,1,1"))
    assert t == pytest.approx(np.delete(T, 5)) and recording.counts == {"stray_stamps": 2}
    slow = table(time=lambda k: k / 10)
    t, values, recording = read(slow + slow)
    assert t == pytest.approx(np.tile(100 * T, 2)) and values == pytest.approx(np.tile(VALUES, (2, 1)))
    assert recording.counts["time_jumps"] == 1


def test_delay_moves_inputs_later_and_outputs_earlier(read):
    t, values, _ = read(CLEAN, {"inputs.force.delay": "0.002", "outputs.position.delay": "0.001"})
    assert t == pytest.approx(np.arange(-1, 62) / 1000)
    assert values[3:, 0] == pytest.approx(VALUES[:, 0]) and values[:-3, 1] == pytest.approx(VALUES[:, 1])


def test_start_keeps_the_input_that_still_holds(read):
    text = "t,force,position\n" + "".join(f"{100 + k / 1000},{'' if k % 20 else k},1\n" for k in range(60))
    t, values, _ = read(text, span=(0.03, 0.035))
    assert t == pytest.approx(100 + np.array([20, 30, 31, 32, 33, 34, 35]) / 1000)
    assert values[0, 0] == 20 and np.isnan(values[0, 1])


def test_a_long_table_comes_in_order_and_whole(read):
    k = np.arange(70_000)
    text = "t,force,position\n" + "".join(f"{n / 1000},{n},{-n}\n" for n in k.tolist())
    t, values, _ = read(text, {"inputs.force.delay": "30"})
    assert np.array_equal(np.round(t * 1000), np.arange(100_000))
    assert np.array_equal(values[30_000:, 0], k) and np.array_equal(values[:70_000, 1], -k)


@pytest.mark.parametrize(
    ("joint", "array"), [("/arm/output/rail/position", "data[0]"), ("/arm/output/position/rail", "data.0")]
)
def test_a_sparse_plotjuggler_export_uses_the_wiring_and_the_header_stamps(read, joint, array):
    text = f"__time,/arm/input/{array},/arm/output/header/stamp,{joint}\n"
    for k, (force, position) in enumerate(VALUES):
        text += f"{EPOCH}.{k:03},{force},,\n{EPOCH}.{k:03}{1 + k % 8},,{EPOCH}.{k:03},{position}\n"
    assert_clean(read(text, {"outputs.position.field": "position[rail]"}, namespace="arm"))


def matlab(variables, **options):
    file = io.BytesIO()
    savemat(file, variables, **options)
    return file.getvalue()


@pytest.mark.slow
def test_matlab_vectors_structs_and_matrices(read):
    force, position = VALUES.T
    plain = {"t": T, "force": force, "position": position[:, None], "gain": 3.0, "remark": "text"}
    assert_clean(read(matlab(plain, do_compression=True), name="log.mat"))
    assert_clean(read(matlab(plain, format="4"), name="log.mat"))
    nested = {"other": {"time": 5 * T}, "run": {"time": T, "force": force, "position": position}}
    assert_clean(read(matlab(nested)))
    signals = np.array([(force, "force"), (position, "position")], [("values", object), ("label", object)])
    assert_clean(read(matlab({"scope": {"time": T, "signals": signals}})))
    columns = {"inputs.force.column": "data[1]", "outputs.position.column": "data[2]"}
    assert_clean(read(matlab({"data": np.column_stack([T, VALUES]).T}), columns, time="data[0]"))


@pytest.mark.slow
def test_matlab_signals_at_two_rates(read):
    slow = {"t": T[::10], "force": VALUES[::10, 0]}
    _, values, _ = read(matlab({"slow": slow, "fast": {"t": T, "position": VALUES[:, 1]}}))
    assert values[::10] == pytest.approx(VALUES[::10]) and np.isnan(values[:, 0]).sum() == 54
    with pytest.raises(InputError, match="nothing gives the time of 'force'"):
        read(matlab({"t": T, "force": VALUES[::10, 0], "position": VALUES[:, 1]}))


def test_matlab_7_3(read, tmp_path):
    with h5py.File(tmp_path / "made.mat", "w", userblock_size=512) as file:
        for name, values in (("log/t", T), ("log/force", VALUES[:, 0]), ("log/position", VALUES[:, 1])):
            file.create_dataset(name, data=values[None]).attrs["MATLAB_class"] = np.bytes_("double")
    assert_clean(read(b"MATLAB 7.3 MAT-file".ljust(512) + (tmp_path / "made.mat").read_bytes()[512:]))


def test_a_truncated_or_damaged_matlab_file(read):
    content = matlab({"t": T, "force": T, "position": T})
    unknown_type = content[:176] + bytes([200]) + content[177:]  # of the first array's numbers
    for damaged in (content[:-99], unknown_type):
        with pytest.raises(InputError, match="truncated or damaged"):
            read(damaged)


LONG_ROWS = 30_000
"""They are several times as many as the reader splits at once."""
LONG_VALUES = np.round(np.random.default_rng(1).normal(size=(LONG_ROWS, 2)) * [100, 0.1], 4)


def long_table(line, text):
    """Returns a table in which `text` takes the place of that line. Its `{}` stands for the line itself."""
    lines = ["t,force,position", *(f"{k / 1000},{u},{y}" for k, (u, y) in enumerate(LONG_VALUES.tolist()))]
    lines[line - 1] = text.format(lines[line - 1])
    return "\n".join(lines) + "\n"


@pytest.mark.parametrize("text", ["{}", "# a,remark,here\n{}", "\n{}", "{},", "t,force,position\n{}"])
def test_a_long_table_is_whole_whatever_interrupts_its_plain_rows(read, text):
    for content in (long_table(20_000, text), long_table(20_000, text).rstrip()):
        t, values, _ = read(content)
        np.testing.assert_allclose(t, np.arange(LONG_ROWS) / 1000, atol=1e-9)
        np.testing.assert_array_equal(values, LONG_VALUES)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("19.998,1,oops", "line 20000, column 'position'"),
        ("19.998,1\n19.9985,1,2,3", "line 20000 has 2 cells"),
        ("late,1,2", "line 20000, column 't'"),
    ],
)
def test_a_fault_deep_in_a_long_table_is_named_by_its_line(read, text, message):
    with pytest.raises(InputError, match=message):
        read(long_table(20_000, text))
