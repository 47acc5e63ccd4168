"""An output replaces only an earlier one of its kind, never what was read, and never an edit."""

import os
import shutil
import signal
import subprocess
import time
from pathlib import Path

import pytest
from runs import SPRING, simulated
from test_bags import EPOCH, STORAGES, write_bag

from ros_adaptive_observer import load_model, load_params
from ros_adaptive_observer.cli import main
from ros_adaptive_observer.storage.state_file import is_state_file
from support import COMMAND, ROOT, environment

ESTIMATE = "estimate arm.yaml log.csv"
WRITERS = {
    "estimates": f"{ESTIMATE} -o",
    "summary": f"{ESTIMATE} --summary",
    "report": f"{ESTIMATE} --report",
    "state": f"{ESTIMATE} --save-state",
    "model": f"{ESTIMATE} --write-model",
    "urdf": f"{ESTIMATE} --write-urdf",
    "params": "design arm.yaml -o",
    "simulated": "simulate arm.yaml --duration 1 -o",
}
XACRO = '<robot xmlns:xacro="http://www.ros.org/wiki/xacro"><xacro:include filename="urdf"/></robot>'

pytestmark = pytest.mark.slow


def run(line, *more):
    return main([*line.split(), *more])


def contents():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


@pytest.fixture(scope="module")
def every_kind(tmp_path_factory):
    """A robot's model and URDF, a measured log, and a file of each kind under the name of that kind."""
    folder = tmp_path_factory.mktemp("every_kind")
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        shutil.copy(ROOT / "config" / "six_joint_arm.urdf", ".")
        Path("arm.yaml").write_text(load_model("six_joint_arm").text.replace("rate: 500", "rate: 100"))
        Path("spring.yaml").write_text(SPRING)
        assert run("simulate arm.yaml --duration 1 -o log.csv") == 0
        rows = [line.split(",")[:19] for line in Path("log.csv").read_text().splitlines()]
        for name in ("log.csv", "other.csv"):
            Path(name).write_text("".join(",".join(row) + "\n" for row in rows))
        for kind, line in WRITERS.items():
            assert run(line, kind) == 0
    return folder


@pytest.fixture(autouse=True)
def in_a_copy(every_kind, tmp_path, monkeypatch):
    shutil.copytree(every_kind, tmp_path / "copy")
    monkeypatch.chdir(tmp_path / "copy")


@pytest.mark.parametrize("line", [*WRITERS.values(), "demo arm.yaml --no-ros --report"])
def test_no_file_of_another_kind_is_replaced(line, capsys):
    before = contents()
    own = [kind for kind, writer in WRITERS.items() if writer == line] or ["report"]
    for path in (path for path in before if path.name not in own):
        assert run(line, str(path)) == 2
        assert capsys.readouterr().err.startswith(f"error: {path}: ")
    assert contents() == before


@pytest.mark.parametrize("kind", WRITERS)
def test_a_rerun_needs_no_flag_and_keeps_the_permissions(kind):
    os.chmod(kind, 0o640)
    names, old = set(contents()), os.stat(kind)
    assert run(WRITERS[kind], kind) == 0
    new = os.stat(kind)
    assert new.st_ino != old.st_ino and new.st_mode == old.st_mode and set(contents()) == names


def test_an_empty_file_is_replaced_and_a_read_only_one_is_not(capsys):
    Path("empty").touch()
    assert run(WRITERS["summary"], "empty") == 0
    os.chmod("empty", 0o444)
    assert run(WRITERS["summary"], "empty") == 2
    assert "read-only" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("kind", "old", "new"),
    [
        ("model", "learn: [friction, payload]", "learn: [payload]"),
        ("model", "name:", "# calibrated in May\nname:"),
        ("urdf", "</robot>", "<link name='camera'/></robot>"),
        ("params", "robot:\n", "robot:\n        topic: arm/states\n"),
        ("report", "<h1>", "<h1>For the review: "),
        ("estimates", "\n", ",a note\n"),
        ("simulated", "\n", "\r\n"),
    ],
)
def test_an_edited_file_is_kept(kind, old, new, capsys):
    text = Path(kind).read_text()
    assert old in text
    Path(kind).write_bytes(text.replace(old, new).encode())
    before = contents()
    assert run(WRITERS[kind], kind) == 2
    assert "does not replace this file" in capsys.readouterr().err and contents() == before


@pytest.mark.parametrize("kind", ["model", "urdf", "params"])
def test_other_line_endings_are_no_edit(kind):
    Path(kind).write_bytes(Path(kind).read_bytes().replace(b"\n", b"\r\n"))
    assert run(WRITERS[kind], kind) == 0


def test_a_new_design_keeps_what_was_set_in_the_params_file(capsys):
    assert run("design spring.yaml -o p.yaml") == 0
    text = (
        Path("p.yaml").read_text().replace("# state_file", "state_file").replace("# outputs.y", "outputs.y")
    )
    Path("p.yaml").write_text(text + "adaptive_observer:\n  ros__parameters:\n    inputs.u.scale: 2.0\n")
    for high in ("6", "7"):
        Path("spring.yaml").write_text(SPRING.replace("[0.5, 5]", f"[0.5, {high}]"))
        assert run("design spring.yaml -o p.yaml") == 0
        model = load_params("p.yaml").model
        assert model.parameters["mass"].range == (0.5, float(high))
        assert (model.outputs["y"].topic, model.inputs["u"].scale) == ("joint_states", 2)
        assert "\n    state_file: /var" in Path("p.yaml").read_text()
    before = contents()
    assert run("design emps -o p.yaml") == 2
    assert "does not fit the new design" in capsys.readouterr().err and contents() == before


def test_a_params_file_with_no_edits_is_replaced_whole():
    shutil.copy(ROOT / "test" / "released" / "spring_v1.params.yaml", "released.yaml")
    for name in ("new.yaml", "params", "released.yaml"):
        assert run("design emps -o", name) == 0
        assert Path(name).read_text() == Path("new.yaml").read_text()


@pytest.mark.parametrize(
    "line",
    [
        "estimate model log.csv --write-model model",
        "estimate on.yaml log.csv --write-urdf urdf",
        "estimate arm.yaml simulated --validate estimates -o estimates",
        "estimate arm.yaml log.csv -o nowhere/../log.csv",
        "simulate params -o nowhere/../params",
    ],
)
def test_what_was_read_is_kept_even_if_it_is_of_the_right_kind(line, capsys):
    Path("outer.xacro").write_text(XACRO.replace("<robot", '<robot name="r"'))
    Path("on.yaml").write_text("sample_rate: 100\nrobot: {urdf: outer.xacro}")
    before = contents()
    assert run(line) == 2
    assert "would overwrite an input" in capsys.readouterr().err and contents() == before


def test_a_bag_keeps_its_metadata_and_may_hold_results():
    spring = simulated(SPRING, 1)
    records = []
    for t, (u, y) in zip(EPOCH + spring.t, spring.values, strict=True):
        records += [("/input", t, None, "u", u), ("/output", t, t, "y", y)]
    bag = write_bag(Path(), STORAGES[0], records)
    (part,) = (path for path in bag.iterdir() if path.name != "metadata.yaml")
    before = contents()
    for given in (bag, part):
        assert run(f"estimate spring.yaml {given} --write-model {bag}/metadata.yaml") == 2
    assert contents() == before
    for _ in range(2):
        assert run(f"estimate spring.yaml {bag} --write-model {bag}/known.yaml") == 0


def test_a_file_that_is_named_like_scratch_is_kept():
    shutil.copy("log.csv", "new.part")
    assert run("estimate arm.yaml new.part --save-state new") == 0
    assert Path("new.part").read_bytes() == Path("log.csv").read_bytes() and is_state_file(Path("new"))


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGHUP])
def test_a_signal_leaves_the_old_file_and_no_scratch(number):
    before = contents()
    words = [*COMMAND, *["simulate", "arm.yaml", "--duration", "500000", "-o", "simulated"]]
    process = subprocess.Popen(
        words, env=environment(), preexec_fn=lambda: signal.signal(number, signal.SIG_DFL)
    )
    while not any(path.stat().st_size for path in Path().glob(".*.part")):
        assert process.poll() is None
        time.sleep(0.01)
    process.send_signal(number)
    assert process.wait(60) == 128 + number and contents() == before


def test_what_was_added_to_a_table_or_a_summary_is_kept():
    rows = Path("estimates").read_text().splitlines()
    Path("estimates").write_text(f"{rows[0]},mine\n" + "".join(f"{row},1\n" for row in rows[1:]))
    Path("summary").write_text(Path("summary").read_text().replace("{", '{"mine": 1,', 1))
    Path("mocap.csv").write_text("t,command,pose_true\n0.0,1.0,2.0\n0.01,1.0,2.5\n")
    before = contents()
    for kind, name in (("estimates", "estimates"), ("summary", "summary"), ("simulated", "mocap.csv")):
        assert run(WRITERS[kind], name) == 2
    assert contents() == before


@pytest.mark.parametrize(
    ("old", "new"),
    [("{equation: x}", "{equation: x, scale: 2}"), ("    certified", "    # mine\n    certified")],
)
def test_an_edit_inside_a_design_with_no_checksum_is_kept(old, new):
    text = (ROOT / "test" / "released" / "spring_v1.params.yaml").read_text()
    Path("released.yaml").write_text(text.replace(old, new))
    before = contents()
    assert run("design spring.yaml -o released.yaml") == 2 and contents() == before
    Path("released.yaml").write_text(text)
    assert run("design spring.yaml -o released.yaml") == 0
