"""Long tables, tables of several devices, and rows that are quoted, cut off or partly empty."""

from datetime import datetime, timedelta

import numpy as np
import pytest
from reading import EPOCH, ROWS, T, U, Y, assert_samples, read, wired, written
from test_spreadsheets import xlsx

from ros_adaptive_observer.cli import main
from ros_adaptive_observer.model.errors import InputError

BY_TIME = [(t, name, value) for t, u, y in ROWS for name, value in (("u", u), ("y", y), ("weather", "sunny"))]
BY_NAME = [row for name in ("weather", "u", "y") for row in BY_TIME if row[1] == name]
CLEAN = "t,u,y\n" + "".join(f"{t},{u},{y}\n" for t, u, y in ROWS)


@pytest.fixture
def log(tmp_path):
    return tmp_path / "log.csv"


def iso(t):
    return (datetime(2025, 1, 14) + timedelta(seconds=t)).isoformat(timespec="milliseconds") + "Z"


LONG = {
    "Home Assistant": ("entity_id,state,last_changed", lambda t, name, value: f"{name},{value},{iso(t)}"),
    "InfluxDB": (
        "#group,false,false,true,false,false,true,true\n,result,table,_start,_time,_value,_field,_measurement",
        lambda t, name, value: f",,0,{iso(0)},{iso(t)},{value},{name},rig",
    ),
    "a historian": (
        "Timestamp;TagName;Value;Quality",
        lambda t, name, value: f"{t};{name};{value};192".replace(".", ","),
    ),
    "other headings": ("Zeit (s),Was,Wert", "{},{},{}".format),
}


@pytest.mark.parametrize("form", LONG)
def test_a_long_table(log, form):
    rows = BY_NAME if form in ("Home Assistant", "other headings") else BY_TIME
    assert_samples(read(written(log, *LONG[form], rows)))


def test_a_long_table_in_a_workbook(tmp_path):
    assert_samples(read(xlsx(tmp_path / "log.xlsx", Log=[("t", "name", "value"), *BY_TIME])))


def test_a_switch_that_seldom_changes_and_a_name_far_down(log, capsys):
    rows = [(0, "u", "on"), (2, "u", "OFF"), *((k / 100, "other", 1) for k in range(1200))]
    rows += [(t, "y", "unavailable" if t == 1 else y) for t, _, y in ROWS]
    result = read(written(log, "t,name,value", "{},{},{}".format, rows))
    assert result.values[:, 1] == pytest.approx(np.delete(Y, 100))
    assert result.values[[0, 199], 0].tolist() == [1, 0] and np.isfinite(result.values[:, 0]).sum() == 2
    assert main(["inspect", str(log)]) == 0 and "{column: y}" in capsys.readouterr().out


def test_faults_of_a_long_table_are_named(log):
    written(log, "t,name,value,unit", "{},{},{},mm".format, BY_TIME)
    with pytest.raises(InputError, match="line 4, column 'weather': 'sunny' is not a number"):
        read(log, {"outputs.y.column": "weather"})
    with pytest.raises(InputError, match="nearest columns are: 'weather'"):
        read(log, wired({"column": "wether"}, {"column": "z"}))
    with pytest.raises(InputError, match=r"is in mm, but outputs\.y is in m"):
        read(log, {"outputs.y.unit": "m"})
    written(log, "t,name,value", "{0},n{0},1".format, [(k,) for k in range(1001)])
    with pytest.raises(InputError, match="more than 1,000 names, the limit"):
        read(log)


def test_a_column_of_text_beside_the_wanted_values_makes_no_long_table(tmp_path):
    written(tmp_path / "a.csv", "t,name,value", lambda t, u, y: f"{t},{'low' if u < 0 else 'high'},{u}")
    written(tmp_path / "b.csv", "t,status,level", lambda t, u, y: f"{t},{'low' if y < 0 else 'high'},{y}")
    assert_samples(read(tmp_path, wired({"column": "value"}, {"topic": "b", "field": "level"})))


@pytest.mark.parametrize("devices", [(0, 1), (1, 2, 3, 4), ("left", "right"), ("0x68", "0x68", "0x69")])
@pytest.mark.parametrize("apart", [0, 1e-4])
def test_rows_of_several_devices_are_refused_by_their_column(log, devices, apart):
    def rows(t, u, y):
        return "\n".join(
            f"{t + k * apart},{device},{u},{y * (1 + 0.2 * devices.index(device))}"
            for k, device in enumerate(devices)
        )

    with pytest.raises(InputError, match=r"several devices take turns.*Split the file by 'Unit'"):
        read(written(log, "t,Unit,u,y", rows))


def test_a_counter_a_heartbeat_or_a_sign_is_no_device(log):
    noise = np.random.default_rng(0).normal(size=T.size)
    for y in (Y, noise, np.round(noise)):
        rows = zip(T, U, y, range(T.size), strict=True)
        written(
            log,
            "t,u,y,beat,count,sign,step",
            lambda t, u, y, k: f"{t},{u},{y},{k % 2},{k % 16},{np.sign(y)},{'ab'[k // 5 % 2]}",
            rows,
        )
        assert read(log).values[:, 1] == pytest.approx(y)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize("padding", [b"\0" * 6, b"\0" * 3_000_002, b"\xff" * 70_000, b"\xff" * 514], ids=len)
def test_a_row_that_padding_cuts_off_is_left_out(log, encoding, padding):
    log.write_bytes(f"{CLEAN}3.0,0.5,0.".encode(encoding) + padding)
    result = read(log)
    assert_samples(result)
    assert "The first is line 302" in result.notes["padding"]


@pytest.mark.parametrize(
    "padding", ["\x1a", "\x1a" * 99, " " * 500, "\0" * 99 + "\n"], ids=["end", "ends", "spaces", "saved"]
)
def test_other_padding_with_and_without_a_cut_row(log, padding):
    for text in (CLEAN, f"{CLEAN}3.0,0.5,0."):
        log.write_text(text + padding)
        result = read(log)
        assert_samples(result)
        assert ("padding" in result.notes) == (text != CLEAN)


def test_a_logger_that_goes_on_after_its_padding(log):
    lines = CLEAN.splitlines(keepends=True)
    log.write_text("".join([*lines[:100], lines[100][:-4], "\0" * 300, *lines[:1], *lines[101:]]))
    assert_samples(read(log), np.delete(np.arange(T.size), 99))


@pytest.mark.parametrize(
    ("head", "row"),
    [
        ('[Data]\n"Time (s),u,y"', '"{},{},{}"'.format),
        ("t,u,y", '"{},{},{}";;'.format),
        ('"t;u;y"', lambda *row: '"{};{};{}"'.format(*row).replace(".", ",")),
        ('"t\tu\ty"', '"{}\t{}\t{}"'.format),
        ('"t,""u"",y,note"', '"{},""{}"",{},""a, b"""'.format),
    ],
)
def test_rows_in_quotes(log, head, row):
    assert_samples(read(written(log, head, row)))


def test_one_column_of_quoted_decimal_commas_stays_one(tmp_path):
    for name, place in (("u", 1), ("y", 2)):
        written(tmp_path / f"{name}.csv", name, lambda *row, k=place: f'"{row[k]:.5f}"'.replace(".", ","))
    assert_samples(read(tmp_path, time="none"))


@pytest.mark.parametrize(
    "head",
    ["stamp,secs,nsecs,u,y", "TIME,SEC,NANOSEC,u,y", "header.stamp,header.stamp.secs,header.stamp.nsecs,u,y"],
)
def test_an_empty_column_is_not_the_time(log, capsys, head):
    written(log, head, lambda t, u, y: f",{EPOCH + int(t)},{round(t % 1 * 1e9)},{u},{y}")
    assert_samples(read(log))
    assert main(["inspect", str(log)]) == 0 and "over 2.99 s" in capsys.readouterr().out
