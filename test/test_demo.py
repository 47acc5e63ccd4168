import re
import subprocess
import sys

import pytest

from support import environment, run_command

pytestmark = pytest.mark.slow


def error_norm(output):
    return float(re.search(r"error has norm (\S+) after", output)[1])


def test_two_nodes_find_the_papers_parameters_in_twenty_seconds():
    pytest.importorskip("rclpy")
    result = run_command("demo")
    assert result.returncode == 0, result.stdout + result.stderr
    assert re.search(r"estimator \(pid \d+\) and plant_simulator \(pid \d+\) .* DDS at 500 Hz", result.stdout)
    assert error_norm(result.stdout) < 0.01


def test_without_rclpy_it_runs_in_one_process_and_says_so(tmp_path):
    hide = "import sys; sys.modules['rclpy'] = None; import ros_adaptive_observer.__main__"
    report = tmp_path / "demo.html"
    result = subprocess.run(
        [sys.executable, "-c", hide, "demo", "--report", report],
        capture_output=True,
        text=True,
        env=environment(),
    )
    assert result.returncode == 0, result.stderr
    assert "rclpy is not installed" in result.stdout
    assert error_norm(result.stdout) < 0.01
    assert "theta4" in report.read_text()


def test_a_run_that_is_too_short_fails():
    result = run_command("demo", "--no-ros", "--duration", 0.3)
    assert result.returncode == 1
    assert "NOT CONVERGED" in result.stdout


def test_a_model_without_a_simulation_is_refused():
    result = run_command("demo", "emps")
    assert result.returncode == 2
    assert "simulation: missing" in result.stderr
