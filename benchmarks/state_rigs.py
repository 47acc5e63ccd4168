"""The measured rigs that have a reference for a state, and how each reference is made."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from operator import itemgetter

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.signal import savgol_filter

from ros_adaptive_observer import load_model
from ros_adaptive_observer.model.loader import edit_model
from ros_adaptive_observer.model.model import Model

from .problems import DATA

Log = dict[str, np.ndarray]
"""A recording's columns, by name."""

CELL_CAPACITY = 2.79 * 3600
"""In A s, from a free-run fit of the whole discharge."""


@dataclass(frozen=True)
class Reference:
    """What one state is scored against."""

    state: str
    label: str
    values: Callable[[Log], np.ndarray]
    rate_of: str = ""
    """The measured column whose derivative the state is, if there is one."""
    is_heading: bool = False


@dataclass(frozen=True)
class StateRig:
    folder: str
    references: tuple[Reference, ...]
    model_file: str = "model.yaml"
    """A file in the folder, or the name of a bundled model."""
    rows: int | None = None
    """How many rows of `train.csv` are used, if not all."""
    withheld: tuple[str, ...] = ()
    """Outputs that are taken out of the model, to serve as references."""

    def model(self) -> Model:
        is_file = self.model_file.endswith(".yaml")
        model = load_model(DATA / self.folder / self.model_file if is_file else self.model_file)
        return edit_model(model, {f"outputs.{name}": None for name in self.withheld})


def read_log(folder: str, name: str, rows: int | None = None) -> Log:
    table = np.genfromtxt(DATA / folder / name, delimiter=",", names=True, max_rows=rows)
    return {column: table[column] for column in table.dtype.names or ()}


def centred_slope(log: Log, column: str, samples: int) -> np.ndarray:
    """The slope of a quartic through `samples` evenly spaced values around each row, half of them later."""
    t = log["t"]
    step = np.median(np.diff(t))
    even_times = np.arange(t[0], t[-1], step)
    even_values = CubicSpline(t, log[column])(even_times)
    slopes = savgol_filter(even_values, samples, polyorder=4, deriv=1, delta=step)
    return np.interp(t, even_times, slopes)


def counted_charge(log: Log) -> np.ndarray:
    """The share of its charge that a cell has left, if it began full."""
    drawn = np.cumsum(log["current"][:-1] * np.diff(log["t"]))
    return 1 - np.append(0, drawn) / CELL_CAPACITY


def speed(state: str, label: str, position: str, samples: int) -> Reference:
    """The reference for a speed that no sensor measured."""
    return Reference(state, label, partial(centred_slope, column=position, samples=samples), rate_of=position)


_LATERAL_SPEED = Reference("vy", "lateral speed (m/s)", itemgetter("vy_ref"))
STATE_RIGS = {
    "disk": StateRig(
        "disk",
        (speed("w", "speed (rad/s)", "angle", 7), Reference("angle", "angle (rad)", itemgetter("angle"))),
    ),
    "servo": StateRig("servo", (speed("w", "speed (rad/s)", "angle", 21),)),
    "emps": StateRig("emps", (speed("velocity", "speed (m/s)", "position", 15),), "emps", rows=12000),
    "pendulum": StateRig(
        "pendulum_free",
        (
            speed("velocity", "speed (rad/s)", "angle", 51),
            Reference(
                "velocity", "speed, against the logged one", itemgetter("velocity_ref"), rate_of="angle"
            ),
        ),
        "pendulum",
    ),
    "ball and beam": StateRig("ball_beam", (speed("v", "speed (per s)", "ball", 11),)),
    "husky": StateRig("husky", (Reference("yaw", "heading (rad)", itemgetter("yaw_ref"), is_heading=True),)),
    "optiodom": StateRig(
        "optiodom",
        (Reference("yaw", "heading (rad)", itemgetter("yaw"), is_heading=True),),
        withheld=("yaw",),
    ),
    "car, linear tyres": StateRig("racing_car", (_LATERAL_SPEED,), "linear.yaml"),
    "car, saturating tyres": StateRig("racing_car", (_LATERAL_SPEED,), "saturating.yaml"),
    "cell": StateRig("cell", (Reference("soc", "charge (of 1)", counted_charge),)),
}
