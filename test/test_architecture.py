"""Each package imports only what lies beneath it."""

import ast
import itertools
from graphlib import TopologicalSorter

import pytest

from support import ROOT

PACKAGE = ROOT / "ros_adaptive_observer"
ALLOWED = {
    "model": {"isolation"},
    "kernels": set(),
    "problems": set(),
    "estimator": {"model", "problems", "certificate", "estimation", "storage"},
    "certificate": {"model"},
    "isolation": {"model"},
    "design": {"model", "certificate", "isolation"},
    "estimation": {"model", "problems", "certificate", "kernels"},
    "simulation": {"model", "kernels"},
    "signals": {"model", "problems"},
    "storage": {"model", "certificate", "estimation"},
    "logs": {"model", "problems", "signals", "isolation", "storage"},
    "export": {"model", "kernels", "estimation", "signals"},
    "wheeled": {"model", "signals", "logs", "estimation"},
    "report": {"model", "certificate", "estimation"},
    "outputs": {"model", "estimation", "storage", "logs"},
    "offline": {
        "model",
        "problems",
        "certificate",
        "design",
        "estimation",
        "storage",
        "logs",
        "report",
        "outputs",
    },
    "nodes": {
        "model",
        "problems",
        "certificate",
        "kernels",
        "estimation",
        "simulation",
        "signals",
        "storage",
    },
}
CONFINED = {"cvxpy": "design", "clarabel": "design", "rclpy": "nodes", "rosbags": "logs"}


# Within estimation/, data flows one way. A part may import itself, and these.
BENEATH = {"estimation.floats", "estimation.work", "estimation.results"}
FOR_A_FIT = {*BENEATH, "estimation.data", "estimation.kalman", "estimation.inference"}
INSIDE = {
    "estimation.floats": set(),
    "estimation.work": set(),
    "estimation.results": {"estimation.kalman"},
    "estimation.kalman": {"estimation.floats"},
    "estimation.data": {"estimation.floats", "estimation.results"},
    "estimation.inference": BENEATH,
    "estimation.state": {*BENEATH, "estimation.data", "estimation.kalman"},
    "estimation.identification": FOR_A_FIT,
    "estimation.filter_noise": FOR_A_FIT,
    "estimation.screening": {*FOR_A_FIT, "estimation.identification"},
    "estimation.learning": {*FOR_A_FIT, "estimation.identification", "estimation.filter_noise"},
    "estimation.robot": {
        *BENEATH,
        *(
            f"estimation.{part}"
            for part in (
                "data",
                "inference",
                "screening",
                "learning",
                "engine",
                "advice",
                "count_advice",
                "robot_advice",
                "scores",
            )
        ),
    },
}


def imports(part):
    """(file, full name) for each import in that part and its subfolders."""
    folder = part.replace(".", "/")
    paths = [*PACKAGE.glob(f"{folder}/**/*.py"), *PACKAGE.glob(f"{folder}.py")]
    assert paths
    for path in paths:
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                yield from ((path, alias.name) for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                base = [PACKAGE.name, *path.relative_to(PACKAGE).parts][: -node.level] if node.level else []
                yield from ((path, ".".join(filter(None, [*base, node.module, a.name]))) for a in node.names)


def own_imports(part):
    prefix = f"{PACKAGE.name}."
    return [(path, name.removeprefix(prefix)) for path, name in imports(part) if name.startswith(prefix)]


@pytest.mark.slow
@pytest.mark.parametrize("part", ALLOWED)
def test_import_directions(part):
    for path, name in own_imports(part):
        assert name.split(".")[0] in {part, "__version__", *ALLOWED[part]}, (path, name)
    for path, name in imports(part):
        assert CONFINED.get(name.split(".")[0], part) == part, (path, name)


@pytest.mark.parametrize("part", INSIDE)
def test_data_flows_one_way_through_the_estimator(part):
    for path, name in own_imports(part):
        if name.startswith("estimation."):
            assert ".".join(name.split(".")[:2]) in {part, *INSIDE[part]}, (path, name)


def test_the_commands_know_nothing_of_the_fit_or_the_learners():
    names = [name for _, name in own_imports("cli")]
    assert "offline.analysis.Analysis" in names
    assert not [
        name for name in names if name.startswith(("estimation.identification", "estimation.learning"))
    ]


def test_the_learners_know_nothing_of_each_other():
    for one, other in itertools.permutations(("replay", "integral", "rigid_body"), 2):
        names = [name for _, name in own_imports(f"estimation.learning.{one}")]
        assert names and not any(name.startswith(f"estimation.learning.{other}") for name in names)


def test_no_modules_import_each_other():
    modules = {
        ".".join(path.relative_to(PACKAGE).with_suffix("").parts): path for path in PACKAGE.rglob("*.py")
    }
    uses = {path: set() for path in modules.values()}
    for part in ALLOWED:
        for path, name in own_imports(part):
            uses[path] |= {modules[used] for used in (name, name.rpartition(".")[0]) if used in modules}
    assert len(list(TopologicalSorter(uses).static_order())) == len(modules)


@pytest.mark.parametrize("part", ["estimation", "signals", "logs", "offline"])
def test_the_estimator_never_reads_the_simulation(part):
    for path in PACKAGE.glob(f"{part}/**/*.py"):
        nodes = ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        assert not any(isinstance(node, ast.Attribute) and node.attr == "simulation" for node in nodes), path
