"""The manual against the product: its reference tables, its links and the tutorial's commands."""

import dataclasses
import json
import re
import shlex
import subprocess

import pytest

from ros_adaptive_observer.model import spec
from ros_adaptive_observer.model.publish import BesideOdom, Odometry, Publish
from ros_adaptive_observer.model.robot.spec import Push, Robot
from ros_adaptive_observer.model.schema import keys_of
from ros_adaptive_observer.nodes.settings import EstimatorSettings, SimulatorSettings
from support import COMMAND, ROOT, environment

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
TUTORIAL = (ROOT / "docs" / "tutorial.md").read_text()
SECTIONS = (
    *(
        spec.Spec,
        spec.State,
        spec.Input,
        spec.Parameter,
        spec.Output,
        spec.Constant,
        spec.Table,
        spec.StampField,
    ),
    *(spec.ObserverSettings, spec.GivenGains, spec.LearningSettings, spec.Simulation, spec.Change),
)


def reference_row(name, field):
    if field.default is dataclasses.MISSING and field.default_factory is dataclasses.MISSING:
        default = "required"
    elif isinstance(field.default, bool | float | int | str) and field.default != "" and name != "name":
        default = (
            f"`{f'{field.default:g}' if isinstance(field.default, float) else str(field.default).lower()}`"
        )
    else:
        default = ""
    return f"| `{name}` | {default} | {field.metadata['doc']} |"


@pytest.mark.parametrize(
    ("page", "sections"),
    [
        ("model.md", SECTIONS),
        ("deploy.md", (EstimatorSettings, SimulatorSettings)),
        ("robots.md", (Robot, Push)),
        ("wheeled.md", (Publish, Odometry, BesideOdom)),
    ],
)
def test_every_setting_has_its_reference_row(page, sections):
    text = (ROOT / "docs" / page).read_text()
    rows = [reference_row(name, field) for section in sections for name, field in keys_of(section).items()]
    assert [row for row in rows if row not in text] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!http)([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []


def blocks(language, text=TUTORIAL):
    return re.findall(rf"```{language}\n(.*?)```", text, re.DOTALL)


@pytest.fixture(scope="module")
def tutorial(tmp_path_factory):
    """Runs the tutorial up to its nodes. Returns its folder, and the commands that start those."""
    folder, nodes = tmp_path_factory.mktemp("tutorial"), []
    for line in "".join(blocks("bash")).splitlines():
        program, *words = shlex.split(line, comments=True)
        assert program == "adaptive-observer"
        if "--ros-args" in words:
            nodes.append(words)
            continue
        subprocess.run([*COMMAND, *words], cwd=folder, env=environment(), check=True)
        if words[0] == "init":
            (folder / f"{words[1]}.yaml").write_text(blocks("yaml")[0])
    return folder, nodes


@pytest.mark.slow
def test_the_tutorial_finds_its_parameters(tutorial):
    summary = json.loads((tutorial[0] / "summary.json").read_text())
    assert [entry["value"] for entry in summary["parameters"].values()] == pytest.approx(
        [0.02, 0.05, 1.2], rel=0.01
    )
    assert summary["certified"]


@pytest.mark.slow
def test_the_tutorials_nodes_run(tutorial, graph, monkeypatch):
    monkeypatch.chdir(tutorial[0])
    for words in tutorial[1]:
        graph.spawn([*COMMAND, *words, "-r", f"__ns:={graph.namespace}"])
    states = graph.listen("adaptive_observer/state", qos=1)
    graph.until(lambda: states)
    assert graph.converged() == pytest.approx([0.02, 0.05, 1.2], rel=0.01)
    assert "Resumed from" in graph.processes[0].log.read_text()


def test_the_python_example_runs():
    names = {}
    exec(blocks("python", (ROOT / "docs" / "python.md").read_text())[0], names)
    assert names["estimate"].state["x1"] == pytest.approx(1.2, abs=0.01)


def test_help_imports_nothing_heavy():
    script = "import sys\ntry: import ros_adaptive_observer.__main__\nfinally: print(*sys.modules)"
    loaded = subprocess.run(
        [COMMAND[0], "-c", script, "--help"], env=environment(), capture_output=True, text=True
    ).stdout.split()
    assert "estimate" in loaded
    assert not {"numpy", "casadi", "yaml", "rclpy"} & set(loaded)
