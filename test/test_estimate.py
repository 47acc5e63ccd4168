"""`estimate`, from the command line to the files that it writes."""

import json
import os
import pty
import re
import resource
import subprocess
from pathlib import Path

import numpy as np
import pytest
from runs import SPRING, SPRING_TRUTH, designed, simulated
from scipy.io import savemat
from test_bags import EPOCH, STORAGES, write_bag

from ros_adaptive_observer import Estimator, load_model, load_params
from ros_adaptive_observer.cli import main
from ros_adaptive_observer.model.loader import edit_model
from support import COMMAND, dataset, environment, run_command

TRUTH = [1, -1, -0.5, 0.5]

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    """The params file of two_state, and eight seconds of it as CSV."""
    folder = tmp_path_factory.mktemp("made")
    assert main(["design", "two_state", "-o", str(folder / "params.yaml")]) == 0
    assert (
        main(["simulate", "two_state", "-o", str(folder / "log.csv"), "--duration", "8", "--seed", "1"]) == 0
    )
    return folder / "params.yaml", folder / "log.csv"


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
    resumed.resume("learned.state")
    assert resumed.learned.values == pytest.approx(theta(summary), abs=1e-12)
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
        (["log.csv", "./log.csv"], "given twice"),
        (["log.csv", "--write-model", "log.csv"], "would overwrite an input"),
        (["log.csv", "--start", "3", "--end", "2"], "later than --start"),
        (["log.csv", "--set", "outputs.y.colum=x"], "Did you mean 'column'"),
        (["log.csv", "--set", "name.x.y=1"], "name"),
        (["log.csv", "--set", "parameters.theta1.range=[0.1, 9]"], "only the wiring"),
    ],
)
def test_bad_input_is_named_and_no_file_changes(made, tmp_path, monkeypatch, capsys, words, message):
    monkeypatch.chdir(tmp_path)
    files = {"log.csv": made[1].read_bytes(), "old.csv": b"t,x,x_std\n0,1,2\n", "empty.csv": b""}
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
    assert main(["estimate", *map(str, made), "--end", "1", "--report", str(tmp_path / "r.html")]) == 0
    old = (tmp_path / "r.html").read_text()
    result = run_command(
        *("estimate", *made, "--report", tmp_path / "r.html"),
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (room, room)),
    )
    assert result.returncode == 2 and words in result.stderr and "Traceback" not in result.stderr
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"r.html": old}


def test_a_terminal_shows_progress_and_a_pipe_gets_clean_json(made):
    screen, terminal = pty.openpty()
    words = [*COMMAND, "estimate", *map(str, made), "--end", "1", "--summary", "/dev/stdout"]
    result = subprocess.run(words, stdout=subprocess.PIPE, stderr=terminal, env=environment(), timeout=300)
    shown = os.read(screen, 65536)
    os.close(terminal)
    os.close(screen)
    assert json.loads(result.stdout)["samples"] == 501
    assert b"estimating [" in shown


@pytest.fixture
def spring(tmp_path):
    """Writes the spring's model, and gives a function that writes a recording of it."""
    (tmp_path / "spring.yaml").write_text("# my spring\n" + SPRING.replace("\nstates", "  # Hz\nstates"))

    def record(name, changes=None, seed=0, seconds=12):
        run = simulated(SPRING, seconds, changes, seed)
        if name.endswith(".mat"):
            savemat(tmp_path / name, {"t": run.t, "u": run.values[:, 0], "y": run.values[:, 1]})
        else:
            table = np.column_stack([run.t, run.values])
            np.savetxt(tmp_path / name, table, delimiter=",", header="t,u,y", comments="")
        return name

    return record


def test_several_recordings_share_one_result(estimate, spring):
    logs = [spring("a.csv"), spring("b.mat", {"simulation.initial.x": -1}, seed=1)]
    both, alone = (
        estimate("spring.yaml", *logs, "-o", "out.csv", "--report", "r.html"),
        estimate("spring.yaml", "b.mat"),
    )
    assert [entry["log"] for entry in both["recordings"]] == logs
    assert theta(both["recordings"][1]) == theta(alone) == theta(alone["recordings"][0])
    assert (both["samples"], both["duration"], both["memory"], both["problems"]) == (2402, 24, None, {})
    for name, true in zip(both["parameters"], SPRING_TRUTH, strict=True):
        joint, own = both["parameters"][name], alone["parameters"][name]
        assert abs(joint["value"] - true) < 4 * joint["std"] < 4 * 0.85 * own["std"]
    assert columns("out.csv")["recording"].tolist() == [1] * 1201 + [2] * 1201


def test_recordings_that_each_leave_something_open_settle_it_together(estimate, spring):
    logs = [spring(f"{k}.csv", {"simulation.inputs.u": f"8*sin({k}*t)"}, seconds=80) for k in (1, 3)]
    summary = estimate("spring.yaml", *logs, "--start", 60)
    assert all(entry["parameters"]["mass"]["status"] == "confounded" for entry in summary["recordings"])
    assert theta(summary) == pytest.approx(SPRING_TRUTH, rel=0.002)
    assert {entry["status"] for entry in summary["parameters"].values()} == {"converged"}


def test_recordings_that_disagree_are_named(estimate, spring):
    logs = [spring("a.csv"), spring("b.csv", {"simulation.parameters.damping": 2})]
    summary = estimate("spring.yaml", *logs, "--save-state", "state")
    sentence, damping = summary["problems"]["recordings_disagree"], summary["parameters"]["damping"]
    assert re.search(r"disagree on damping \(1\.5.* in a.csv, [12]\.?[09]*.* in b.csv\)\.", sentence)
    assert damping["status"] == "misfit" and damping["std"] > 0.24 and summary["changes"] == []
    resumed = Estimator(designed(SPRING))
    resumed.resume("state")
    assert resumed.learned.status[2] == "misfit"


def test_the_written_model_keeps_its_comments_and_is_taken_as_it_is(estimate, spring):
    log, words = spring("a\nb: c.csv"), ["--set", "outputs.y.unit=m", "--save-state", "state"]
    first = estimate("spring.yaml", log, "--write-model", "known.yaml", *words)
    text, model = Path("known.yaml").read_text(), load_model("known.yaml")
    assert "# my spring\n" in text and "sample_rate: 100  # Hz\n" in text and r"a\nb: c.csv" in text
    assert model.outputs["y"].unit == "m"
    for name, entry in first["parameters"].items():
        assert model.parameters[name].initial == pytest.approx(entry["value"], rel=1e-9)
        assert model.parameters[name].std == pytest.approx(entry["std"], rel=0.01)
    assert main(["design", "known.yaml", "-o", "known.params.yaml"]) == 0
    resumed = Estimator(load_params("known.params.yaml"))
    resumed.resume("state")
    assert resumed.learned.values.tolist() == theta(first)
    second = estimate("known.params.yaml", spring("b.csv", seed=1), "--write-model", "again.yaml")
    assert second["parameters"]["mass"]["std"] < 0.8 * first["parameters"]["mass"]["std"]
    assert Path("again.yaml").read_text().count("were learned from") == 2


def test_a_plant_that_differs_from_its_written_model_is_still_learned(estimate, spring):
    estimate("spring.yaml", spring("a.csv"), "--write-model", "known.yaml")
    summary = estimate("known.yaml", spring("b.csv", {"simulation.parameters.mass": 3}, seconds=30))
    assert theta(summary) == pytest.approx([3, 10, 1.5], rel=0.005)
    assert "`std` of mass, and has overruled" in summary["problems"]["prior"]


def test_focus_with_the_papers_learner_is_reported(estimate, made):
    summary = estimate("two_state_paper", made[1], "--end", 1, "--set", "learning.focus=simulation")
    assert "no effect with `method: integral`" in summary["problems"]["focus"]


def test_the_papers_learner_takes_several_recordings(estimate, tmp_path):
    known = ["--set=outputs.z=x2", "--set=observer.gains="]
    Path("both.yaml").write_text(
        edit_model(load_model("two_state_paper"), {"outputs.z": "x2", "observer.gains": None}).text
    )
    for name in "ab":
        assert main(["simulate", "both.yaml", "-o", f"{name}.csv", "--duration", "50"]) == 0
    summary = estimate("two_state_paper", "a.csv", "b.csv", *known)
    assert theta(summary) == pytest.approx(TRUTH, abs=0.01) and len(summary["recordings"]) == 2
