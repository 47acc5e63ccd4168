"""Each package imports only what lies beneath it."""

import ast

import pytest

from support import ROOT

PACKAGE = ROOT / "ros_adaptive_observer"
ALLOWED = {
    "model": set(),
    "kernels": set(),
    "certificate": {"model"},
    "design": {"model", "certificate"},
    "estimation": {"model", "certificate", "kernels"},
    "simulation": {"model", "kernels"},
    "signals": {"model"},
    "storage": {"model", "certificate", "estimation"},
    "logs": {"model", "signals"},
    "report": {"model", "certificate", "estimation"},
    "nodes": {"model", "certificate", "kernels", "estimation", "simulation", "signals", "storage"},
}
CONFINED = {"cvxpy": "design", "rclpy": "nodes", "rosbags": "logs"}


@pytest.mark.parametrize("part", ALLOWED)
def test_import_directions(part):
    paths = [*PACKAGE.glob(f"{part}/*.py"), *PACKAGE.glob(f"{part}.py")]
    assert paths
    for path in paths:
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.level == len(path.relative_to(PACKAGE).parts):
                assert node.module is None or node.module.split(".")[0] in ALLOWED[part], path
            elif isinstance(node, ast.Import | ast.ImportFrom) and not getattr(node, "level", 0):
                for name in (
                    [node.module] if isinstance(node, ast.ImportFrom) else [a.name for a in node.names]
                ):
                    assert CONFINED.get(name.split(".")[0], part) == part, path


@pytest.mark.parametrize("part", ["estimation", "signals", "logs"])
def test_the_estimator_never_reads_the_simulation(part):
    for path in PACKAGE.glob(f"{part}/*.py"):
        nodes = ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        assert not any(isinstance(node, ast.Attribute) and node.attr == "simulation" for node in nodes), path
