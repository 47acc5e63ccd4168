import json
import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
os.environ["ROS_PYTHON_CHECK_FIELDS"] = "1"  # Humble always checks the type and range of a message's fields
if os.environ.get("ROS_DISTRO") == "humble":
    os.environ["ROS_LOCALHOST_ONLY"] = "1"

settings.register_profile(
    "quick", derandomize=True, max_examples=25, deadline=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("quick")


@pytest.fixture
def graph(tmp_path):
    from graph import Graph

    graph = Graph(tmp_path)
    yield graph
    graph.close()


@pytest.fixture
def estimate(tmp_path, monkeypatch):
    """Runs the command in an empty folder, and returns its summary."""
    from ros_adaptive_observer.cli import main

    monkeypatch.chdir(tmp_path)

    def estimate(*words):
        assert main(["estimate", *map(str, words), "--summary", "summary.json"]) == 0
        return json.loads(Path("summary.json").read_text(), parse_constant=pytest.fail)

    return estimate
