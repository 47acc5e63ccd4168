"""What a faulty driver does to a recording, and sound recordings that look like that."""

from collections.abc import Callable

import numpy as np

from ros_adaptive_observer.model.model import Model
from ros_adaptive_observer.simulation.simulator import simulate, whole

from .faults import OF_THE_INPUT
from .imperfect import outputs_for

Change = Callable[[np.ndarray], np.ndarray]
"""From a signal to what becomes of it."""


def _now_and_then(signal: np.ndarray) -> np.ndarray:
    """Tells for each sample whether it is in one of the stretches of 40 that come every 230."""
    return np.arange(len(signal)) % 230 >= 190


def _scattered(signal: np.ndarray) -> np.ndarray:
    return np.random.default_rng(1).random(len(signal)) < 0.1


def _clipped(signal: np.ndarray) -> np.ndarray:
    return np.clip(signal, *np.quantile(signal, [0.15, 0.85]))


def _frozen(signal: np.ndarray) -> np.ndarray:
    rows = np.arange(len(signal))
    return signal[np.maximum.accumulate(np.where(_now_and_then(signal), 0, rows))]


def _counted(signal: np.ndarray) -> np.ndarray:
    count = signal.std() / 10
    return np.round(signal / count) * count


def _on_change(signal: np.ndarray) -> np.ndarray:
    return np.where(np.diff(signal, prepend=np.inf) != 0, signal, np.nan)


def _full_scale(signal: np.ndarray) -> float:
    return 30 * float(np.abs(signal).max())


def _with_stops(u: np.ndarray) -> np.ndarray:
    return np.where(np.arange(len(u)) % (len(u) // 9) > len(u) // 13, 0.0, u)


def _pulsed(u: np.ndarray) -> np.ndarray:
    """Pulse-width modulation between the highest and the lowest value, with a period of 12 samples."""
    carrier = u.min() + np.ptp(u) * (np.arange(len(u)) % 12 + 0.5) / 12
    return np.where(u > carrier, u.max(), u.min())


def _in_steps(u: np.ndarray) -> np.ndarray:
    return u[np.arange(len(u)) // 17 * 17]


def _as_it_is(signal: np.ndarray) -> np.ndarray:
    return signal


FAULTS: dict[str, Change] = {
    "failed reads give 0": lambda signal: np.where(_scattered(signal), 0.0, signal),
    "0 for a while": lambda signal: np.where(_now_and_then(signal), 0.0, signal),
    "an error code": lambda signal: np.where(_now_and_then(signal), -_full_scale(signal), signal),
    "clips": _clipped,
    "freezes": _frozen,
    "unsigned": lambda signal: signal % _full_scale(signal),
    "a sign bit": lambda signal: np.abs(signal) + (signal < 0) * _full_scale(signal),
    "degrees": np.degrees,
}
OF_AN_INPUT = FAULTS | {"NaN for a while": lambda u: np.where(_now_and_then(u), np.nan, u)}
OF_AN_OUTPUT = FAULTS | {"logged on change": lambda y: _on_change(_counted(y)), "no sign": np.abs}

SOUND: dict[str, tuple[Change, Change, Change]] = {
    "stop commands": (_with_stops, _as_it_is, _as_it_is),
    "stop commands, a coarse sensor": (_with_stops, _as_it_is, _counted),
    "a command that saturates": (_clipped, _as_it_is, _as_it_is),
    "a pulsed command": (_pulsed, _as_it_is, _as_it_is),
    "a command that is logged on change": (_in_steps, _on_change, _as_it_is),
    "a coarse sensor": (_as_it_is, _as_it_is, _counted),
}
"""What becomes of the command, of its log, and of the first output's log."""


def _recording(model: Model, command: Change, drive: Change) -> tuple[np.ndarray, np.ndarray]:
    """Returns stamps, and a row of the input and the outputs for each."""
    assert model.simulation
    clean = whole(simulate(model, None, 0))
    sent = command(clean.values[:, 0])
    y = outputs_for(model, clean.states[0], clean.parameters[0], np.repeat(drive(sent), 2), 0)[::2]
    sigmas = [model.simulation.noise[name] for name in model.outputs]
    y = y + sigmas * np.random.default_rng(0).standard_normal(y.shape)
    return clean.t, np.column_stack([sent, y])


def clean_recording(model: Model) -> tuple[np.ndarray, np.ndarray]:
    return _recording(model, _as_it_is, _as_it_is)


def with_a_fault(model: Model, values: np.ndarray, of_the_output: bool, fault: str) -> np.ndarray | None:
    """The fault is that of the first input or output. Returns None where it would hardly touch that."""
    signal = len(model.inputs) if of_the_output else 0
    faulty = values.copy()
    faulty[:, signal] = (OF_AN_OUTPUT if of_the_output else OF_AN_INPUT)[fault](values[:, signal])
    return faulty if np.mean(faulty[:, signal] != values[:, signal]) > 0.05 else None


def sound_recording(model: Model, kind: str, rough: bool) -> tuple[np.ndarray, np.ndarray]:
    """With `rough`, the plant has a drive that the model does not know."""
    command, input_log, output_log = SOUND[kind]
    t, values = _recording(model, command, OF_THE_INPUT["bent drive"] if rough else _as_it_is)
    values[:, 0] = input_log(values[:, 0])
    values[:, 1] = output_log(values[:, 1])
    return t, values
