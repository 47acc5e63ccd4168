"""Which faults of an arm's driver the search of `estimate` names, and how often it names one in vain."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ros_adaptive_observer import load_model
from ros_adaptive_observer.estimation.robot.conventions.faults import Kind
from ros_adaptive_observer.estimation.robot.conventions.search import driver_faults
from ros_adaptive_observer.estimation.robot.excerpt import excerpt
from ros_adaptive_observer.model.loader import edit_model, parse_model
from ros_adaptive_observer.model.robot.inertia import to_inertial
from ros_adaptive_observer.simulation.simulator import simulate, whole

from .problems import DATA

ARM: Any = edit_model(
    load_model("six_joint_arm"), {"sample_rate": 200, "simulation.changes": None, "simulation.pushes": None}
)
UR10E = DATA / "ur10e"
UR10E_GAINS = [10.0, 10.6956, 8.4566, 9.0029, 9.48, 10.1232]
JOINTS = 6
EVERY = tuple(range(JOINTS))
SECONDS = 24
CENTRE_METRES = 0.15
"""A centre is off by this length, times the roughness."""
SOUND_SEEDS = 12


def rough_links(seed: int, roughness: float) -> dict[str, Any]:
    random = np.random.default_rng(seed)
    links = {}
    for link, inertia in ARM.tree.links.items():
        if inertia[3, 3] > 0:
            inertial = np.array(to_inertial(inertia * np.exp(roughness * random.normal())))
            inertial[1:4] += roughness * CENTRE_METRES * random.normal(size=3)
            links[link] = inertial.tolist()
    return {"simulation.links": links}


def spoiled(t: np.ndarray, values: np.ndarray) -> Iterator[tuple[str, Kind, tuple[int, ...], np.ndarray]]:
    """Yields each fault's label, its kind, its joints, and the values that such a driver would give."""
    for joints in [EVERY, *((k,) for k in EVERY)]:
        of_them = np.isin(np.arange(3 * JOINTS) % JOINTS, joints)
        is_effort = np.arange(3 * JOINTS) >= 2 * JOINTS
        is_position = np.arange(3 * JOINTS) < JOINTS
        late = np.column_stack([np.interp(t - 0.02, t, column) for column in values.T])
        yield "degrees", Kind.UNIT, joints, values * np.where(of_them & ~is_effort, 180 / np.pi, 1)
        yield "effort's sign", Kind.SIGN, joints, values * np.where(of_them & is_effort, -1, 1)
        yield "effort 20 ms late", Kind.DELAY, joints, np.where(of_them & is_effort, late, values)
        if joints != EVERY:
            yield "axis reversed", Kind.REVERSED, joints, values * np.where(of_them, -1, 1)
            for degrees in (90, 15):
                yield (
                    f"zero {degrees}° off",
                    Kind.ZERO,
                    joints,
                    values + np.radians(degrees) * (of_them & is_position),
                )


def found(model: Any, t: np.ndarray, values: np.ndarray) -> list[Any]:
    return driver_faults(model, excerpt(model, [[(t, values)]]))


def named_joints(model: Any, t: np.ndarray, values: np.ndarray) -> dict[str, str]:
    """For each fault, the joints on which it is named, from 1. A star marks one where another is named."""
    named: dict[str, list[str]] = {}
    for label, kind, joints, faulty in spoiled(t, values):
        findings = found(model, t, faulty)
        faults = [fault for one in findings for fault in (one.fault, one.rival) if fault]
        is_right = len(findings) == 1 and any(
            (fault.kind, fault.joints) == (kind, joints) for fault in faults
        )
        place = "all" if joints == EVERY else str(joints[0] + 1)
        named.setdefault(label, []).extend([place if is_right else f"{place}*"] if findings else [])
    return {label: " ".join(places) or "none" for label, places in named.items()}


def simulated(changes: dict[str, Any]) -> tuple[np.ndarray, np.ndarray]:
    run = whole(simulate(edit_model(ARM, changes), SECONDS))
    return run.t, run.values


def measure() -> list[list[dict[str, Any]]]:
    arms = {
        "exact URDF": named_joints(ARM, *simulated({})),
        "links 15% off": named_joints(ARM, *simulated(rough_links(0, 0.15))),
    }
    if UR10E.exists():
        model = parse_model(f"sample_rate: 100\nrobot: {{urdf: {UR10E / 'ur10e.urdf'}, tip: wrist_3_link}}")
        table = np.loadtxt(UR10E / "train.csv", delimiter=",", skiprows=1)
        arms["UR10e"] = named_joints(
            model, table[:, 0], table[:, 1:] * np.append(np.ones(2 * JOINTS), UR10E_GAINS)
        )
    rows = [{"fault": label, **{arm: arms[arm][label] for arm in arms}} for label in arms["exact URDF"]]
    alarms = [
        {
            "links off by": f"{roughness:.0%}",
            "runs": SOUND_SEEDS,
            "with a finding": sum(
                bool(found(ARM, *simulated(rough_links(seed, roughness)))) for seed in range(SOUND_SEEDS)
            ),
        }
        for roughness in (0.03, 0.1, 0.2, 0.4)
    ]
    return [rows, alarms]
