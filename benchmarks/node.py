"""The live node against a bare one: CPU, the intervals between publications, and the time to start.

The node has one core to itself; the simulator and this listener share another.
"""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import rclpy
from rclpy.qos import DurabilityPolicy, QoSProfile
from sensor_msgs.msg import JointState

from ros_adaptive_observer import Estimator, design_observer
from ros_adaptive_observer.certificate.gains import Design
from ros_adaptive_observer.model.loader import edit_model
from ros_adaptive_observer.storage.params_file import params_text

from .plants import chain
from .problems import designed

COMMAND = [sys.executable, "-m", "ros_adaptive_observer"]
PHASES = {"first 8 s": (0, 8), "next 12 s": (8, 20)}
REPEATS = 3
CORES = sorted(os.sched_getaffinity(0))


@contextmanager
def running(words: list[Any], core: int) -> Iterator["subprocess.Popen[bytes]"]:
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    process = subprocess.Popen(
        list(map(str, words)), preexec_fn=lambda: os.sched_setaffinity(0, {core}), **quiet
    )
    try:
        yield process
    finally:
        process.terminate()
        process.wait()


def cpu_seconds(process: "subprocess.Popen[bytes]") -> float:
    fields = Path(f"/proc/{process.pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


class Listener:
    """Takes messages in batches, to use little time. Each one's stamp is the moment of its step."""

    def __init__(self, node: Any, topic: str, qos: Any = 10_000) -> None:
        self._subscription = node.create_subscription(JointState, topic, lambda message: None, qos)
        self.stamps: list[float] = []

    def take(self) -> list[float]:
        while taken := self._subscription.handle.take_message(JointState, False):
            self.last = taken[0]
            self.stamps.append(self.last.header.stamp.sec + 1e-9 * self.last.header.stamp.nanosec)
        return self.stamps

    def first(self) -> float:
        deadline = time.time() + 120
        while not self.take():
            if time.time() > deadline:
                raise RuntimeError("the node published nothing")
            time.sleep(0.005)
        return self.stamps[0]


def one_run(design: Design, params: Path, bare: bool) -> dict[str, float]:
    model, node = design.model, rclpy.create_node("listener")
    words = [*COMMAND, "estimator", "--ros-args", "--params-file", params]
    if bare:
        words = [
            sys.executable,
            Path(__file__).with_name("bare_node.py"),
            model.sample_rate,
            len(model.states),
            len(model.parameters),
        ]
    states, outputs = Listener(node, "adaptive_observer/state"), Listener(node, "output", 1)
    parameters = Listener(
        node, "adaptive_observer/parameters", QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
    )
    with running(
        [*COMMAND, "plant_simulator", "--ros-args", "--params-file", params, "-p", "start_timeout:=0"],
        CORES[0],
    ):
        outputs.first()
        began = time.time()
        with running(words, CORES[-1]) as process:
            first = states.first()
            result = {"start": first - began}
            for phase, (start, end) in PHASES.items():
                used, since = cpu_seconds(process), time.time()
                while time.time() < first + end:
                    time.sleep(0.25)
                    states.take()
                stamps = np.array(states.stamps) - first
                intervals = np.diff(stamps[(stamps >= start) & (stamps < end)])
                result[f"cpu {phase}"] = (cpu_seconds(process) - used) / (time.time() - since)
                result[f"p99 {phase}"], result[f"rate {phase}"] = (
                    np.percentile(intervals, 99),
                    1 / intervals.mean(),
                )
            parameters.first()
    truth = np.array([model.simulation.parameters[name] for name in model.parameters])
    result["error"] = float(
        np.abs(np.array(parameters.last.position)[truth != 0] / truth[truth != 0] - 1).max()
    )
    node.destroy_node()
    return result


def compare(design: Design, folder: Path) -> tuple[list[dict[str, Any]], dict[str, Any]]:
    (folder / "params.yaml").write_text(params_text(design))
    Estimator(design)  # warms the cache
    runs = [[one_run(design, folder / "params.yaml", bare) for bare in (False, True)] for _ in range(REPEATS)]
    ours, bare = (
        {key: statistics.median(run[key] for run in side) for key in side[0]}
        for side in zip(*runs, strict=True)
    )
    name = f"{design.model.name}, {design.model.sample_rate:g} Hz"
    rows = [
        {
            "model": name,
            "phase": phase,
            "Hz held": ours[f"rate {phase}"],
            "CPU": f"{ours[f'cpu {phase}']:.0%}",
            "bare CPU": f"{bare[f'cpu {phase}']:.0%}",
            "CPU ratio": ours[f"cpu {phase}"] / bare[f"cpu {phase}"],
            "p99 (ms)": 1e3 * ours[f"p99 {phase}"],
            "bare p99 (ms)": 1e3 * bare[f"p99 {phase}"],
            "p99 ratio": ours[f"p99 {phase}"] / bare[f"p99 {phase}"],
        }
        for phase in PHASES
    ]
    start = {"model": name, "first state (s)": ours["start"], "bare (s)": bare["start"]}
    return rows, {**start, "worst relative error after 20 s": ours["error"]}


def help_seconds() -> float:
    began = time.perf_counter()
    subprocess.run([*COMMAND, "--help"], check=True, capture_output=True)
    return time.perf_counter() - began


@contextmanager
def pinned_ros() -> Iterator[None]:
    os.environ.update(ROS_AUTOMATIC_DISCOVERY_RANGE="LOCALHOST", ROS_DOMAIN_ID="29")
    if os.environ.get("ROS_DISTRO") == "humble":
        os.environ["ROS_LOCALHOST_ONLY"] = "1"
    os.sched_setaffinity(0, {CORES[0]})
    rclpy.init(args=[])
    try:
        yield
    finally:
        rclpy.shutdown()
        os.sched_setaffinity(0, CORES)


def measure() -> list[list[dict[str, Any]]]:
    faster = design_observer(edit_model(designed("two_state").model, {"sample_rate": 1000}))
    with tempfile.TemporaryDirectory() as folder, pinned_ros():
        results = [
            compare(design, Path(folder))
            for design in (designed("two_state"), faster, designed(chain(6, 200)))
        ]
    seconds = statistics.median(help_seconds() for _ in range(5))
    return [
        [row for rows, _ in results for row in rows],
        [start for _, start in results],
        [{"--help (s)": seconds}],
    ]
