"""`estimate` in Python gives what the command gives."""

from pathlib import Path

import numpy as np
import pytest
from runs import SPRING, SPRING_TRUTH, designed, simulated, write_table

import ros_adaptive_observer as package
from ros_adaptive_observer import InputError

RUN = simulated(SPRING, 10)
COLUMNS = {"t": RUN.t, "u": RUN.values[:, 0], "y": RUN.values[:, 1]}

pytestmark = pytest.mark.slow


def values(result):
    return [one["value"] for one in result.summary["parameters"].values()]


def test_arrays_give_the_commands_summary_and_table(estimate):
    Path("model.yaml").write_text(SPRING)
    log = write_table("columns", designed(SPRING).model, RUN)
    summary = estimate("model.yaml", log, "--validate", log, "-o", "out.csv", "--start", 1)
    table = np.genfromtxt("out.csv", delimiter=",", names=True)
    for recording in (COLUMNS, log):
        result = package.estimate("model.yaml", recording, validate=recording, start=1)
        assert result.summary == summary and tuple(result.table) == table.dtype.names
        for name, column in result.table.items():
            np.testing.assert_allclose(column, table[name], rtol=1e-3 if name.endswith("_std") else 1e-9)


def test_several_recordings_with_lists_and_wiring():
    other = simulated(SPRING, 10, seed=1)
    first = {"t": RUN.t.tolist(), "u": RUN.values[:, 0], "mm": 1000 * RUN.values[:, 1]}
    second = {"t": other.t, "u": other.values[:, 0], "mm": 1000 * other.values[:, 1], "note": ["a"] * 1001}
    wiring = {"outputs.y.column": "mm", "outputs.y.scale": 1e-3}
    result = package.estimate(designed(SPRING), [first, second], changes=wiring)
    assert values(result) == pytest.approx(SPRING_TRUTH, rel=1e-3)
    assert [one["log"] for one in result.summary["recordings"]] == ["columns (1)", "columns (2)"]
    assert np.bincount(result.table["recording"].astype(int)).tolist() == [0, 1001, 1001]


def test_a_quantity_named_recording_keeps_its_heading(estimate):
    Path("model.yaml").write_text(SPRING + "\nderived: {recording: 2*mass}\n")
    model = designed(SPRING).model
    logs = [f"{seed}.csv" for seed in (1, 2)]
    for seed, log in enumerate(logs):
        Path(write_table("columns", model, simulated(SPRING, 2, seed=seed))).rename(log)
    for _ in range(2):  # the second run replaces the first one's table
        estimate("model.yaml", *logs, "-o", "out.csv")
    table = np.genfromtxt("out.csv", delimiter=",", names=True)
    assert table.dtype.names[-3:] == ("recording", "recording_std", "recording_number")
    assert table["recording"] == pytest.approx(2 * table["mass"])
    assert set(table["recording_number"]) == {1, 2}


@pytest.mark.parametrize("time", ["column", "index", "dates", "durations"])
def test_a_data_frame(time):
    pandas = pytest.importorskip("pandas")
    frame = pandas.DataFrame(COLUMNS)
    durations = pandas.to_timedelta(RUN.t, unit="s")
    if time == "index":
        frame = frame.set_index("t")
    elif time != "column":
        start = pandas.Timestamp("2024-03-01", tz="Europe/Berlin") if time == "dates" else pandas.Timedelta(0)
        frame = frame.drop(columns="t").set_index(start + durations)
    assert values(package.estimate(designed(SPRING).model, frame)) == pytest.approx(SPRING_TRUTH, rel=1e-3)


def test_a_report_replaces_only_a_report(tmp_path):
    result = package.estimate(designed(SPRING), COLUMNS)
    for _ in range(2):
        result.write_report(tmp_path / "report.html")
    assert "All 3 parameters have converged" in (tmp_path / "report.html").read_text()
    (tmp_path / "log.csv").write_text("t,u,y")
    with pytest.raises(InputError, match="does not replace"):
        result.write_report(tmp_path / "log.csv")


@pytest.mark.parametrize(
    ("recording", "says"),
    [
        (RUN.values, "found a ndarray"),
        ([], "empty"),
        ({**COLUMNS, "y": COLUMNS["y"][1:]}, "'y' has 1,000 values"),
        ({**COLUMNS, "y": RUN.values}, "one number per row"),
        ({"u": COLUMNS["u"], "y": COLUMNS["y"]}, "nothing gives the time"),
    ],
)
def test_a_wrong_recording_is_named(recording, says):
    with pytest.raises(InputError, match=says):
        package.estimate(designed(SPRING), recording)
