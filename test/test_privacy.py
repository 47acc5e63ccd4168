"""Results are passed on to other people, so they do not show the user's folders."""

import json
from pathlib import Path

import pytest
from runs import SPRING

from ros_adaptive_observer import load_model
from ros_adaptive_observer.cli import main

PRIVATE = "private & secret"
RESULTS = {"--summary": "s.json", "--report": "r.html", "--write-model": "k.yaml", "-o": "out.csv"}

pytestmark = pytest.mark.slow


def run(*words):
    assert main(list(map(str, words))) == 0


def leaks(folder):
    texts = {path.name: path.read_text() for path in folder.iterdir()}
    return [name for name, text in texts.items() if "secret" in text or str(folder.parent) in text]


def test_logs_that_share_a_name_are_numbered(tmp_path):
    home, out = tmp_path / PRIVATE, tmp_path / "out"
    logs = [home / day / "log.csv" for day in ("monday", "tuesday")]
    for folder in (out, *(log.parent for log in logs)):
        folder.mkdir(parents=True)
    (home / "m.yaml").write_text(SPRING.replace("[0.5, 5]", "[0, 5]").replace("/mass", "/(mass + 0.1)"))
    for seed, log in enumerate(logs):
        run("simulate", home / "m.yaml", "-o", log, "--duration", 3, "--seed", seed)
        log.write_text(log.read_text() + "3.01,nan,inf,0,0\n")  # for a warning about each
    results = [word for option, name in RESULTS.items() for word in (option, out / name)]
    run("estimate", home / "m.yaml", *logs, "--validate", logs[0], *results)
    run("design", out / "k.yaml", "-o", out / "p.yaml")
    summary = json.loads((out / "s.json").read_text())
    assert [one["log"] for one in summary["recordings"]] == ["log.csv (1)", "log.csv (2)"]
    assert "log.csv (2)" in str(summary["problems"]) and leaks(out) == []


def test_a_urdf_from_a_xacro_names_packages_and_no_folders(tmp_path):
    package, out = tmp_path / PRIVATE / "arm_description", tmp_path / "out"
    for folder in (package / "urdf", out):
        folder.mkdir(parents=True)
    arm = load_model("six_joint_arm")
    meshes = [
        "file://$(find arm_description)/meshes/a.stl",
        "file:///$(find arm_description)/meshes/d.stl",
        "$(find arm_description)/b.stl",
        "${xacro.abs_filename('c.stl')}",
    ]
    visuals = "".join(f'<visual><geometry><mesh filename="{mesh}"/></geometry></visual>' for mesh in meshes)
    visuals += '<extra arguments="params:=$(find arm_description)/control.yaml"/>'
    (package / "package.xml").write_text("<package><name>arm_description</name></package>")
    (package / "urdf" / "arm.xacro").write_text(
        arm.tree.urdf.text.replace('<link name="tool"/>', f'<link name="tool">{visuals}</link>')
    )
    model = package / "arm.yaml"
    model.write_text(
        arm.text.replace("six_joint_arm.urdf", "urdf/arm.xacro").replace("rate: 500", "rate: 100")
    )
    run("simulate", model, "-o", package / "log.csv", "--duration", 2)
    results = ["--write-urdf", out / "k.urdf", "--summary", out / "s.json", "--report", out / "r.html"]
    run("estimate", model, package / "log.csv", *results)
    run("design", model, "-o", out / "p.yaml")
    written = Path(out / "k.urdf").read_text()
    for mesh in ("meshes/a.stl", "meshes/d.stl", "b.stl", "urdf/c.stl"):
        assert f'filename="package://arm_description/{mesh}"' in written
    assert leaks(out) == []
