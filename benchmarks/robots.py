"""Arms: the measured UR10e through `estimate`, and the bundled one live at 500 Hz."""

import json
import subprocess
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np

from ros_adaptive_observer import Estimator, design_observer, load_model
from ros_adaptive_observer.model.loader import edit_model
from ros_adaptive_observer.storage.params_file import params_text

from .node import COMMAND, CORES, Listener, compare, pinned_ros, running
from .problems import DATA

UR10E = DATA / "ur10e"
GAINS = [10.0, 10.6956, 8.4566, 9.0029, 9.48, 10.1232]


def measured(folder: Path) -> list[dict[str, Any]]:
    def estimate(model: str, log: Path, *words: Any) -> tuple[dict[str, Any], np.ndarray]:
        words = ("estimate", model, log, *words, "--summary", "s.json", "-o", "out.csv")
        subprocess.run([*COMMAND, *map(str, words)], cwd=folder, check=True, capture_output=True)
        summary = json.loads((folder / "s.json").read_text())
        return summary, np.genfromtxt(folder / "out.csv", delimiter=",", names=True)

    def error(place: Path, *words: Any) -> float:
        summary = estimate("arm.yaml", place / "train.csv", "--validate", place / "validation.csv", *words)[0]
        return float(np.linalg.norm([score["rmse"] for score in summary["validation"].values()]))

    robot = {"urdf": str(UR10E / "ur10e.urdf"), "tip": "wrist_3_link", "effort_scale": GAINS}
    (folder / "arm.yaml").write_text(json.dumps({"sample_rate": 100, "robot": robot}))
    for name in ("train.csv", "validation.csv"):
        rows = (line.split(",") for line in (UR10E / name).read_text().splitlines())
        (folder / name).write_text("\n".join(",".join(row[:7] + row[13:]) for row in rows))
    found: dict[str, Any] = {
        "validation, URDF alone (N m)": error(UR10E, "--set", "robot.learn=[]"),
        "validation, learned (N m)": error(UR10E, "--write-model", "trained.yaml"),
        "validation, with no speeds (N m)": error(folder),
    }
    began = time.perf_counter()
    duration = estimate("arm.yaml", UR10E / "train.csv")[0]["duration"]
    found["`estimate`, as a share of the recording's length"] = (time.perf_counter() - began) / duration
    estimate("arm.yaml", UR10E / "unloaded.csv", "--write-model", "known.yaml")
    for name in ("loaded", "unloaded"):
        summary, rows = estimate("known.yaml", UR10E / f"{name}.csv", "--set", "robot.learn=[payload]")
        mass, final = (
            rows["payload_mass"][rows["t"] > summary["start"] + 10],
            summary["parameters"]["payload_mass"],
        )
        found[f"payload, {name} (kg)"] = (
            f"{final['value']:.2f} ± {final['std']:.2f}; from 10 s on, {mass.min():.2f} to {mass.max():.2f}"
        )
    for name in ("pushes", "validation", "unloaded"):
        summary, _ = estimate("trained.yaml", UR10E / f"{name}.csv")
        starts = ", ".join(f"{start - summary['start']:.2f}" for start, _ in summary["contacts"])
        found[f"contacts begin, {name} (s)"] = starts or "none"
    return [{"UR10e": name, "result": value} for name, value in found.items()]


def live(design: Any, params: Path) -> list[dict[str, Any]]:
    """By the moments at which the node published."""
    import rclpy
    from rclpy.qos import DurabilityPolicy, QoSProfile
    from std_msgs.msg import Bool

    node, truth = rclpy.create_node("listener"), design.model.simulation
    latched = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)
    theta, plant = (
        Listener(node, name, latched)
        for name in ("adaptive_observer/parameters", "plant_simulator/true_parameters")
    )
    contact, masses, touches = (
        node.create_subscription(Bool, "adaptive_observer/contact", id, latched),
        [],
        [],
    )
    given = ["--ros-args", "--params-file", params]
    with (
        running([*COMMAND, "estimator", *given], CORES[-1]),
        running([*COMMAND, "plant_simulator", *given, "-p", "start_timeout:=100"], CORES[0]),
    ):
        origin = plant.first()
        while time.time() < origin + truth.duration:
            time.sleep(0.1)
            if theta.take():
                masses.append((theta.stamps[-1] - origin, theta.last.position[-4]))
            while taken := contact.handle.take_message(Bool, False):
                touches += [1e-9 * taken[1]["source_timestamp"] - origin] * taken[0].data
    node.destroy_node()
    (push,), (change,), (t, mass) = truth.pushes, truth.changes, np.transpose(masses)
    off = np.abs(mass / change.parameters["payload_mass"] - 1) > 0.02
    return [
        {
            "push reported after (s)": touches[0] - push.at,
            "largest payload before the real one (kg)": float(
                np.abs(mass[(t > push.at) & (t < change.at)]).max()
            ),
            "payload within 2% from (s)": float(t[np.flatnonzero(off)[-1] + 1] - change.at),
        }
    ]


def measure() -> list[list[dict[str, Any]]]:
    design = design_observer(edit_model(load_model("six_joint_arm"), {"robot.topic": "output"}))
    Estimator(design)  # warms the cache
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        tables = [measured(folder)] if UR10E.exists() else []
        (folder / "arm.params.yaml").write_text(params_text(design))
        with pinned_ros():
            return [*tables, live(design, folder / "arm.params.yaml"), compare(design, folder)[0]]
