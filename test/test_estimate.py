"""`estimate`, from the command line to the files that it writes."""

import json
import os
import pty
import resource
import subprocess
from pathlib import Path

import numpy as np
import pytest
from scipy.io import savemat
from test_bags import EPOCH, STORAGES, write_bag

from ros_adaptive_observer import Estimator, load_params
from ros_adaptive_observer.cli import main
from ros_adaptive_observer.storage.state_file import load_state
from support import COMMAND, dataset, environment, run_command

TRUTH = [1, -1, -0.5, 0.5]


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    """The params file of two_state, and eight seconds of it as CSV."""
    folder = tmp_path_factory.mktemp("made")
    assert main(["design", "two_state", "-o", str(folder / "params.yaml")]) == 0
    assert (
        main(["simulate", "two_state", "-o", str(folder / "log.csv"), "--duration", "8", "--seed", "1"]) == 0
    )
    return folder / "params.yaml", folder / "log.csv"


@pytest.fixture
def estimate(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def estimate(*words):
        assert main(["estimate", *map(str, words), "--summary", "summary.json"]) == 0
        return json.loads(Path("summary.json").read_text(), parse_constant=pytest.fail)

    return estimate


def theta(summary):
    return [parameter["value"] for parameter in summary["parameters"].values()]


def columns(path):
    return np.genfromtxt(path, delimiter=",", names=True)


def test_every_result(estimate, made, capsys):
    params, log = made
    summary = estimate(params, log, "-o", "out.csv", "--validate", log, "--save-state", "learned.state")
    assert (summary["model"], summary["certified"], summary["samples"]) == ("two_state", True, 4001)
    assert theta(summary) == pytest.approx(TRUTH, abs=0.01)
    assert summary["changes"] == [] and summary["path"] in ("compiled", "interpreted")
    assert summary["validation"]["y"]["prediction_rmse"] == pytest.approx(1e-3, rel=0.2)
    rows, truth = columns("out.csv"), columns(log)
    names = ["x1", "x2", "theta1", "theta2", "theta3", "theta4"]
    assert rows.dtype.names == ("t", *names, *(f"{name}_std" for name in names))
    assert rows["t"] == pytest.approx(truth["t"])
    assert rows["x2"][-500:] == pytest.approx(truth["x2_true"][-500:], abs=0.02)
    assert rows["theta1_std"][-1] < 0.01 < rows["theta1_std"][0]
    resumed = Estimator(load_params(params))
    load_state("learned.state", resumed)
    assert resumed.belief.values == pytest.approx(theta(summary), abs=1e-12)
    printed = capsys.readouterr()
    assert "All 4 parameters have converged" in printed.out and "\r" not in printed.err


def test_one_run_in_five_formats_gives_the_same_parameters(estimate, made, tmp_path):
    params, log = made
    data = columns(log)
    savemat("log.mat", {name: data[name] for name in ("t", "u", "y")})
    records = []
    for t, u, y in zip(EPOCH + data["t"], data["u"], data["y"], strict=True):
        records += [("/input", t, None, "u", u), ("/output", t + 0.001, t, "y", y)]
    expected = theta(estimate(params, log))
    for path in ["log.mat", *(write_bag(tmp_path, storage, records) for storage in STORAGES)]:
        assert theta(estimate(params, path, "-o", "out.csv")) == pytest.approx(expected, abs=1e-9)
    assert columns("out.csv")["t"] - EPOCH == pytest.approx(data["t"], abs=1e-6)


def test_a_row_uses_neither_later_data_nor_the_truth(estimate, made):
    params, log = made
    data = columns(log)
    estimate(params, log, "-o", "whole.csv")
    table = np.column_stack([data["t"], data["u"], data["y"], np.full(len(data), 99)])
    np.savetxt("blind.csv", table, delimiter=",", header="t,u,y,x2_true")
    assert estimate(params, "blind.csv", "-o", "part.csv", "--end", 5)["samples"] == 2501
    whole, part = (np.loadtxt(name, delimiter=",", skiprows=1) for name in ("whole.csv", "part.csv"))
    assert part == pytest.approx(whole[:2501], rel=1e-6)


def test_start_and_end(estimate, made):
    summary = estimate(*made, "--start", 2, "--end", 7)
    assert (summary["start"], summary["end"], summary["samples"]) == (2, 7, 2501)


def test_diff_drive_on_a_bag_with_two_clocks(estimate):
    speed_gain, speed_lag, turn_gain, turn_lag = theta(
        estimate("diff_drive", dataset("wild/turtlebot3_sqlite"))
    )
    assert [speed_gain, turn_gain] == pytest.approx([1, 1], abs=0.03)
    assert max(speed_lag, turn_lag) < 0.07


def test_emps_from_its_matlab_workspace_and_from_csv(estimate):
    wiring = ["inputs.force.column=vir", "inputs.force.scale=35.15065188", "outputs.position.column=qm"]
    matlab = estimate("emps", dataset("wild/emps_workspace.mat"), *(f"--set={key}" for key in wiring))
    assert theta(matlab) == pytest.approx(theta(estimate("emps", dataset("emps/train.csv"))), rel=1e-4)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["log.csv", "-o", "log.csv"], "would overwrite an input"),
        (["log.csv", "--report", "link.csv"], "would overwrite an input"),
        (["log.csv", "-o", "old.csv", "--summary", "./old.csv"], "given to both"),
        (["log.csv", "-o", "old.csv", "--report", "nowhere/r.html"], "cannot be written"),
        (["log.csv", "-o", "."], "is a folder"),
        (["lgo.csv", "-o", "old.csv"], "Did you mean 'log.csv'"),
        ([".", "-o", "new.csv"], "this folder is no bag"),
        (["empty.csv", "-o", "old.csv"], "the file is empty"),
        (["binary.csv", "-o", "old.csv"], "binary file"),
        (["log.csv", "-o", "old.csv", "--validate", "empty.csv"], "empty.csv"),
        (["log.csv", "-o", "old.csv", "--start", "9"], "lasts 8 s"),
        (["log.csv", "-o", "old.csv", "--start", "1.0001", "--end", "1.0002"], "Check --start and --end"),
        (["log.csv", "--start", "3", "--end", "2"], "later than --start"),
        (["log.csv", "--set", "outputs.y.colum=x"], "Did you mean 'column'"),
        (["log.csv", "--set", "name.x.y=1"], "name"),
        (["log.csv", "--set", "parameters.theta1.range=[0.1, 9]"], "only the wiring"),
    ],
)
def test_bad_input_is_named_and_no_file_changes(made, tmp_path, monkeypatch, capsys, words, message):
    monkeypatch.chdir(tmp_path)
    files = {"log.csv": made[1].read_bytes(), "old.csv": b"old", "empty.csv": b""}
    files["binary.csv"] = np.random.default_rng(0).bytes(9999)
    for name, content in files.items():
        Path(name).write_bytes(content)
    os.link("log.csv", "link.csv")
    assert main(["estimate", str(made[0]), *words]) == 2
    assert message in capsys.readouterr().err
    assert {path.name: path.read_bytes() for path in Path().iterdir()} == {
        **files,
        "link.csv": files["log.csv"],
    }


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs a device that is always full")
@pytest.mark.parametrize("option", ["-o", "--summary", "--report", "--save-state"])
def test_a_full_disk_is_named_and_leaves_no_other_result(made, tmp_path, capsys, option):
    outputs = {"-o": tmp_path / "out.csv", "--summary": tmp_path / "s.json", option: "/dev/full"}
    words = [*made, "--end", 1, *(word for pair in outputs.items() for word in pair)]
    assert main(["estimate", *map(str, words)]) == 2
    assert "/dev/full: cannot be written: No space left" in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(("room", "words"), [(10_000, "TMPDIR"), (2_000_000, "r.html: cannot be written")])
def test_running_out_of_room_midway_keeps_the_old_file(made, tmp_path, room, words):
    (tmp_path / "r.html").write_text("old")
    result = run_command(
        *("estimate", *made, "--report", tmp_path / "r.html"),
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (room, room)),
    )
    assert result.returncode == 2 and words in result.stderr and "Traceback" not in result.stderr
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"r.html": "old"}


def test_a_terminal_shows_progress_and_a_pipe_gets_clean_json(made):
    screen, terminal = pty.openpty()
    words = [*COMMAND, "estimate", *map(str, made), "--end", "1", "--summary", "/dev/stdout"]
    result = subprocess.run(words, stdout=subprocess.PIPE, stderr=terminal, env=environment(), timeout=300)
    shown = os.read(screen, 65536)
    os.close(terminal)
    os.close(screen)
    assert json.loads(result.stdout)["samples"] == 501
    assert b"estimating [" in shown
