"""Wheeled bases, from a bag through `init` to `estimate`, with no edit in between."""

import io
import tempfile
from collections.abc import Mapping
from contextlib import redirect_stdout
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ros_adaptive_observer import estimate
from ros_adaptive_observer.cli import main
from ros_adaptive_observer.estimation.kalman.angles import wrapped

from .problems import DATA
from .wheeled_bags import EPOCH, Drive

SEEDS = range(8)
HUSKY_START = 1432235497.988949
"""The stamp at which the time of its table is 0."""
CASES: dict[str, dict[str, Any]] = {
    "a pose each second": {"pose_rate": 1},
    "the same, with no gyro": {"pose_rate": 1, "gyro_bias": None},
    "fixes at 5 Hz, σ 0.5 m": {"fix_rate": 5},
    "the same, with no gyro ": {"fix_rate": 5, "gyro_bias": None},
    "10 s of them 15 m off, then 6 s of none": {"fix_rate": 5, "off_fixes": (40, 50), "no_fixes": (60, 66)},
    "σ 1.5 m, which persists for 20 s": {"fix_rate": 5, "fix_noise": 1.5, "fix_correlation": 20},
}


class Scores(NamedTuple):
    geometry: float
    bias: float
    heading: float
    position: float
    coverage: float


def husky_heading_error(rows: Mapping[str, np.ndarray], reference: Path) -> float:
    """The root mean square over the second half."""
    table = np.genfromtxt(reference, delimiter=",", names=True)
    late = table[table["t"] > table["t"][-1] / 2]
    yaw = np.interp(late["t"], rows["t"] - HUSKY_START, np.unwrap(rows["yaw"]))
    return float(np.sqrt(np.mean(wrapped(yaw - late["yaw_ref"]) ** 2)))


def estimated(source: Drive | Path) -> Any:
    with tempfile.TemporaryDirectory() as folder, redirect_stdout(io.StringIO()):
        bag = source.write(Path(folder, "bag")) if isinstance(source, Drive) else source
        main(["init", f"{folder}/base", "--from", str(bag)])
        return estimate(f"{folder}/base.yaml", bag)


def scores(drive: Drive) -> Scores:
    result = estimated(drive)
    rows = result.table
    t = rows["t"] - EPOCH
    found = result.summary["parameters"]
    off = {name: abs(one["value"] / getattr(drive, name) - 1) for name, one in found.items()}
    origin = drive.origin if drive.fix_rate else 0j
    errors = np.array(
        [rows["x"] + origin.real - drive.at("x", t), rows["y"] + origin.imag - drive.at("y", t)]
    )
    heading = wrapped(rows["yaw"] - drive.at("yaw", t))[t > 50]
    return Scores(
        geometry=max(off[name] for name in ("left_radius", "right_radius", "track")),
        bias=off.get("gyro_bias", np.nan),
        heading=float(np.sqrt(np.mean(heading**2))),
        position=float(np.hypot(*errors)[t > 20].max()),
        coverage=float(np.mean((np.abs(errors) < 2 * np.array([rows["x_std"], rows["y_std"]]))[:, t > 20])),
    )


def measure() -> list[list[dict[str, Any]]]:
    simulated = []
    for name, changes in CASES.items():
        runs = np.array([scores(Drive(seed=k, heading=k * np.pi / 4, **changes)) for k in SEEDS])
        worst = Scores(*runs.max(axis=0))
        simulated.append(
            {
                "sensors": name.strip(),
                "radii and track": f"{worst.geometry:.2%}",
                "gyro's bias": "" if np.isnan(worst.bias) else f"{worst.bias:.1%}",
                "heading (rad)": worst.heading,
                "position (m)": worst.position,
                "within 2 σ": f"{Scores(*runs.mean(axis=0)).coverage:.0%}",
            }
        )
    if not (DATA / "husky").exists():
        return [simulated]
    error = husky_heading_error(estimated(DATA / "husky/test1.bag").table, DATA / "husky/train.csv")
    return [simulated, [{"bag": "husky", "heading (rad)": error}]]
