"""Helpers that several test modules share."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
DATA = Path(os.environ.get("ADAPTIVE_OBSERVER_DATA", ROOT.parent / "shared" / "data"))
COMMAND = [sys.executable, "-m", "ros_adaptive_observer"]


def dataset(name):
    """The path of a published recording; skips the test where it is absent."""
    if not (DATA / name).exists():
        pytest.skip(
            f"{name} is not in ADAPTIVE_OBSERVER_DATA ({DATA}); docs/data.md says where it is published"
        )
    return DATA / name


def environment(**extra):
    path = os.pathsep.join(filter(None, [str(ROOT), os.environ.get("PYTHONPATH")]))
    return {**os.environ, "PYTHONPATH": path, **extra}


def run_command(*words, **options):
    """Runs `adaptive-observer` as a process."""
    options.setdefault("env", environment())
    return subprocess.run(
        [*COMMAND, *map(str, words)], capture_output=True, text=True, timeout=300, **options
    )
