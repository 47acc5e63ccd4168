"""The data of a fit, and how to get it from plain arrays."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from ...model.errors import InputError
from ...model.model import Model
from ..data.blocks import Block
from ..data.corrections import Corrections
from ..data.cutter import WindowCutter
from ..data.noise import NoiseMeter
from ..data.windows import Window, pooled
from .replayer import Silence


@dataclass(frozen=True, eq=False)
class Data:
    windows: tuple[Window, ...]
    noise_floor: np.ndarray
    """The least that each output's σ can be."""
    silence: Silence
    corrections: Corrections

    @staticmethod
    def from_arrays(model: Model, t: np.ndarray, inputs: np.ndarray, outputs: np.ndarray) -> "Data":
        """One unbroken run at about sample_rate: t[row], inputs[row, input], outputs[row, output].

        Each row has all the inputs. NaN in an output is no sample.
        """
        steps = np.diff(t, prepend=t[0])
        if not ((steps[1:] > 0).all() and np.isfinite(inputs).all()):
            raise InputError("the times must rise, and every input must have a value in every row.")
        guess = np.tile(model.plant.states.middle, (len(t), 1))
        block = Block(
            follows=False,
            t=t,
            dt=steps,
            ages=np.zeros_like(inputs),
            inputs_before=np.vstack([inputs[:1], inputs[:-1]]),
            inputs=inputs,
            outputs=outputs.copy(),
            state=guess,
            observer=guess,
            integrals=np.empty((len(t), 0)),
        )
        meter = NoiseMeter(model)
        meter.update([block])
        windows = WindowCutter(model, meter, Counter()).cut([block], final=True)
        if not windows:
            raise InputError("there are too few samples of the outputs to fit anything.")
        silence = Silence(crossing_rates(model, pooled(windows)))
        return Data(tuple(windows), meter.floor, silence, Corrections.declared(model))


def crossing_rates(model: Model, moments: np.ndarray, theta: np.ndarray | None = None) -> np.ndarray:
    """Per state, the half-ranges by which it typically moves in a second, under inputs with these moments."""
    _, mean, variance = moments[:, : len(model.inputs)]
    half_width = np.sqrt(3 * variance)  # of a uniform input with that variance
    return model.plant.crossing_rate(np.array([mean, half_width]), theta)
