"""The keys of the published filter's tuning, from format 4 on."""

import numpy as np

from ...estimation.kalman.noise import NoiseModel
from ...estimation.kalman.surprises import Surprises
from ...estimation.kalman.tuning import FilterTuning, white_tuning
from ...model.model import Model
from .members import Reader, Values


def written(tuning: FilterTuning) -> Values:
    return {
        "outputs": tuning.noise.outputs,
        "states": tuning.noise.states,
        "disturbances": tuning.noise.disturbances,
        "correlation_times": tuning.noise.correlation_times,
        "gates": tuning.surprises.gates,
        "usual_variances": tuning.surprises.usual_variances,
        "slow": tuning.surprises.slow,
        "waits": tuning.surprises.waits,
        "least_boosts": tuning.surprises.least_boosts,
        "most_boosts": tuning.surprises.most_boosts,
        "noise_per_boost": tuning.surprises.noise_per_boost,
        "variance_per_boost": tuning.surprises.variance_per_boost,
    }


def read(reader: Reader, blank: FilterTuning) -> FilterTuning:
    shapes = {key: value.shape for key, value in written(blank).items()}
    found = {key: _sizes(reader, key, shape) for key, shape in shapes.items()}
    positive = ("outputs", "correlation_times", "gates", "usual_variances", "least_boosts")
    if not all(found[key].all() for key in positive):
        raise ValueError("its filter has a size of 0")
    return FilterTuning(
        NoiseModel(found["outputs"], found["states"], found["disturbances"], found["correlation_times"]),
        Surprises(
            gates=found["gates"],
            usual_variances=found["usual_variances"],
            slow=found["slow"] > 0,
            waits=found["waits"],
            least_boosts=found["least_boosts"],
            most_boosts=found["most_boosts"],
            noise_per_boost=found["noise_per_boost"],
            variance_per_boost=found["variance_per_boost"],
        ),
    )


def read_formats_2_and_3(reader: Reader, blank: FilterTuning, model: Model) -> FilterTuning:
    """They have only white noise, which was scaled up by `colour`. It serves until the next fit."""
    scale = reader.number("colour")
    R = _sizes(reader, "outputs", blank.noise.outputs.shape)
    Q = _sizes(reader, "states", blank.noise.states.shape)
    if not (scale > 0 and R.all()):
        raise ValueError("its filter has a size of 0")
    return white_tuning(model, scale * R, scale * Q)


def _sizes(reader: Reader, key: str, shape: tuple[int, ...]) -> np.ndarray:
    array = reader.array(key, shape)
    if (array < 0).any():
        raise ValueError(f"its filter's {key} are negative")
    return array
