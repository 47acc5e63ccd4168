"""Simulated recordings with faults that only the error bars answer for. Sizes are in deviations."""

from collections.abc import Callable

import numpy as np
from scipy.signal import lfilter

from ros_adaptive_observer.model.loader import edit_model
from ros_adaptive_observer.model.model import Model
from ros_adaptive_observer.simulation.simulator import simulate, whole

from .imperfect import outputs_for

Bend = Callable[[np.ndarray], np.ndarray]
"""From a signal to what becomes of it."""


def _standard(signal: np.ndarray) -> np.ndarray:
    return (signal - signal.mean()) / signal.std()


def _dead_band(u: np.ndarray) -> np.ndarray:
    return u - np.clip(u, -0.3 * u.std(), 0.3 * u.std())


def _saturation(signal: np.ndarray) -> np.ndarray:
    return np.clip(signal, *np.quantile(signal, [0.12, 0.88]))


def _bent(signal: np.ndarray) -> np.ndarray:
    standard = _standard(signal)
    return signal + 0.08 * signal.std() * (standard * np.abs(standard) + standard**2 - 1)


def _ripple(u: np.ndarray) -> np.ndarray:
    return u + 0.2 * u.std() * np.sin(4 * _standard(u))


def _rate_limit(u: np.ndarray) -> np.ndarray:
    most = 0.7 * np.abs(np.diff(u)).mean() + 0.01 * u.std()
    acting = u.copy()
    for k in range(1, len(u)):
        acting[k] = acting[k - 1] + min(max(u[k] - acting[k - 1], -most), most)
    return acting


def _play(share: float) -> Bend:
    def played(signal: np.ndarray) -> np.ndarray:
        half = share * signal.std()
        dragged = signal.copy()
        for k in range(1, len(signal)):
            dragged[k] = min(max(dragged[k - 1], signal[k] - half), signal[k] + half)
        return dragged

    return played


def _resonance(u: np.ndarray) -> np.ndarray:
    """A mode with a period of 16 samples, and a damping ratio of about 0.15."""
    poles = [1, -2 * 0.94 * np.cos(2 * np.pi / 16), 0.94**2]
    return u[0] + lfilter([sum(poles)], poles, u - u[0])


def _as_it_is(signal: np.ndarray) -> np.ndarray:
    return signal


OF_THE_INPUT: dict[str, Bend] = {
    "dead band": _dead_band,
    "saturation": _saturation,
    "bent drive": _bent,
    "ripple": _ripple,
    "rate limit": _rate_limit,
    "hysteresis": _play(0.25),
    "resonance": _resonance,
}
OF_THE_FIRST_OUTPUT: dict[str, Bend] = {
    "backlash": _play(0.05),
    "bent sensor": _bent,
    "clipping": _saturation,
}
OF_AN_EQUATION = {"friction": "-0.1*{rate}*tanh(20*{standard})", "cogging": "0.1*{rate}*sin(3*{standard})"}
"""Terms in the first equation that is not kinematic, from the deviation of its rate and its own state."""
FAULTS = [*OF_THE_INPUT, *OF_THE_FIRST_OUTPUT, *OF_AN_EQUATION]


def faulty_recording(model: Model, kind: str, seed: int = 0) -> tuple[np.ndarray, np.ndarray]:
    """Stamps, and a row of the input and the outputs for each."""
    assert model.simulation
    clean = whole(simulate(model, None, seed))
    sent = clean.values[:, 0]
    acting = OF_THE_INPUT.get(kind, _as_it_is)(sent)
    true_model = _with_a_term(model, OF_AN_EQUATION[kind], clean.states) if kind in OF_AN_EQUATION else model
    y = outputs_for(true_model, clean.states[0], clean.parameters[0], np.repeat(acting, 2), 0)[::2]
    y[:, 0] = OF_THE_FIRST_OUTPUT.get(kind, _as_it_is)(y[:, 0])
    sigmas = [model.simulation.noise[name] for name in model.outputs]
    y = y + sigmas * np.random.default_rng(seed).standard_normal(y.shape)
    return clean.t, np.column_stack([sent, y])


def _with_a_term(model: Model, term: str, states: np.ndarray) -> Model:
    place = int(np.argmin(model.plant.kinematic))
    name = list(model.states)[place]
    x = states[:, place]
    rate = np.diff(x).std() * model.sample_rate
    term = term.format(rate=rate, standard=f"({name} - {x.mean()})/{x.std()}")
    return edit_model(model, {f"dynamics.{name}": f"{model.dynamics[name].equation} + {term}"})
