"""The faults that a signal's samples show beyond doubt, so that they need no trial."""

import math
from collections.abc import Sequence

import numpy as np

from ...model.model import Model
from ...model.plant import dependencies
from .bands import MIN_BAND_VALUES, upper_band
from .excerpt import Excerpt, Samples
from .faults import Cause, Fault, Rule
from .scales import FAR_HALF_RANGES, Range, signal_ranges
from .suspects import MIN_SAMPLES

EXTENT_QUANTILE = 0.95
"""A signal's extent is what this share of its samples keeps within. The rest may be spikes or codes."""
SPOILED_HALF_RANGES = 8.0
"""Nobody declares a range that is this many times too narrow, so no parameter can be trusted."""
RAW_PERIODS = (1.0, 2 * math.pi, 360.0, *(2.0**bits for bits in range(8, 33)))
"""Where a driver's position may wrap: at a turn, or at the end of its counter."""
MIN_UNUSUAL_WRAPS = 2
"""At any other period it must wrap this often, since one such leap may be a reset."""
LARGE_STEP_SHARE = 1 / 4
MIN_WRAP_SHARE = 1 / 2
"""This share of the steps beyond `LARGE_STEP_SHARE` of the period are wraps. Failed reads give others."""
WRAP_TOLERANCE_SHARE = 0.01
"""A leap is a wrap if it is within this share of the period, apart from the step that was to be expected."""
MIN_SINGLE_COUNT_SHARE = 0.8
"""An output that is logged on change moves by just one count in this share of its samples."""
COUNT_TOLERANCE_SHARE = 0.01
MIN_INTERVAL_SPREAD_RATIO = 2.0
"""Among those, its longest interval is this many times its shortest quarter."""
SILENCE_MARGIN_RATIO = 3.0
"""A rule allows for stretches this many times as long as the longest that was seen."""


class Misreadings:
    """Knows each signal's range, and which outputs are positions."""

    def __init__(self, model: Model) -> None:
        self._model = model
        self._signals = list(model.signals.values())
        self.ranges = signal_ranges(model)
        plant = model.plant
        shows = dependencies(plant.h, plant.x)
        has_no_effect = ~dependencies(plant.f, plant.x).any(axis=0)
        self._travels = (shows & has_no_effect).any(axis=1)
        """For each output, whether it shows a state on which nothing depends, as a wheel's angle."""
        self._is_position = (shows & (has_no_effect | plant.kinematic)).any(axis=1)

    def before_the_trials(self, excerpt: Excerpt) -> list[Fault]:
        """Returns the outputs' wraps, and those outputs that are logged on change."""
        faults = []
        for i, output in enumerate(self._model.outputs.values()):
            signal = len(self._model.inputs) + i
            samples = excerpt.samples(signal)
            if len(samples.values) < MIN_SAMPLES:
                continue
            may_wrap = self._is_position[i] and not output.angle
            fault = (self._wraps(signal, samples) if may_wrap else None) or self._on_change(signal, samples)
            if fault:
                faults.append(fault)
        return faults

    def far_signals(self, excerpt: Excerpt, known: Sequence[Fault]) -> list[Fault]:
        """Returns a fault for each signal that is far outside its range, after the trials' rules.

        Where a `known` one says so already, the new one gives the extent of both.
        """
        faults = []
        for signal, declared in enumerate(self._signals):
            samples = excerpt.samples(signal)
            if len(samples.values) < MIN_SAMPLES or getattr(declared, "angle", False):
                continue
            excess = self._excess(signal, samples)
            if excess < FAR_HALF_RANGES:
                continue
            band = upper_band(declared, samples.values)
            if band and self.ranges[signal].half_ranges(samples.values).min() <= 1:
                faults.append(Fault(signal, Cause.ENCODING, band.ends, spoils_the_fit=True))
            else:
                low, high = np.quantile(samples.values, [1 - EXTENT_QUANTILE, EXTENT_QUANTILE]).tolist()
                faults.append(_in_another_unit(signal, low, high, excess, known))
        return faults

    def has_far_codes(self, signal: int, samples: Samples) -> bool:
        """Tells whether the signal has a few values far outside its range, which may be codes."""
        distances = self.ranges[signal].half_ranges(samples.values)
        far_values = len(np.unique(samples.values[distances >= FAR_HALF_RANGES]))
        near_values = len(np.unique(samples.values[distances <= 1]))
        may_be_a_switch = signal < len(self._model.inputs) and near_values <= 1
        return 0 < far_values < MIN_BAND_VALUES and not may_be_a_switch

    def _excess(self, signal: int, samples: Samples) -> float:
        """Returns how many times the signal exceeds its range, or 0 if it never does so by far.

        A position that travels goes by its speed.
        """
        output = signal - len(self._model.inputs)
        distances = self.ranges[signal].half_ranges(samples.values)
        if distances.max() < FAR_HALF_RANGES:
            return 0.0
        excess = float(np.quantile(distances, EXTENT_QUANTILE))
        if excess < FAR_HALF_RANGES:
            return excess
        if self.has_far_codes(signal, samples):
            return 0.0
        if output < 0 or not self._travels[output]:
            return excess
        # Speeds are taken over many samples, so that noise does not count.
        spaced = slice(None, None, MIN_SAMPLES // 2)
        speeds = np.abs(np.diff(samples.values[spaced]) / np.diff(samples.t[spaced]))
        speed_range = Range(0.0, self._model.plant.fastest_outputs[output] or math.inf)
        return float(np.median(speed_range.half_ranges(speeds[speeds >= np.median(speeds)])))

    def _wraps(self, signal: int, samples: Samples) -> Fault | None:
        steps = np.diff(samples.values)
        intervals = np.diff(samples.t)
        rates = steps / intervals
        leaps = np.abs(steps[1:-1] - intervals[1:-1] * (rates[:-2] + rates[2:]) / 2)
        steady = np.abs(rates[:-2] - rates[2:]) * intervals[1:-1]
        span = np.ptp(samples.values)
        scale = abs(self._signals[signal].scale)
        least_wraps = dict.fromkeys([2 * math.pi, *(scale * raw for raw in RAW_PERIODS)], 1)
        if np.diff(np.sort(samples.values)).max() < LARGE_STEP_SHARE * span:  # it passes all through its span
            least_wraps.setdefault(float(leaps.max()), MIN_UNUSUAL_WRAPS)
        for period, least in least_wraps.items():
            if not span / (1 + WRAP_TOLERANCE_SHARE) <= period < 2 * span:
                continue
            tolerance = WRAP_TOLERANCE_SHARE * period
            large_step = LARGE_STEP_SHARE * period
            wraps = np.count_nonzero((np.abs(leaps - period) < tolerance) & (steady < large_step))
            large_steps = np.count_nonzero(np.abs(steps[1:-1]) > large_step)
            if wraps >= max(least, MIN_WRAP_SHARE * large_steps):
                return Fault(signal, Cause.WRAPS, (period,))
        return None

    def _on_change(self, signal: int, samples: Samples) -> Fault | None:
        steps = np.abs(np.diff(samples.values))
        count_size = float(np.median(steps))
        is_one_count = np.abs(steps - count_size) <= COUNT_TOLERANCE_SHARE * count_size
        if not steps.all() or is_one_count.mean() < MIN_SINGLE_COUNT_SHARE:
            return None
        intervals = np.diff(samples.t)
        if intervals[is_one_count].max() < MIN_INTERVAL_SPREAD_RATIO * np.quantile(intervals, 1 / 4):
            return None
        rule = Rule(fills_down=True, silence=SILENCE_MARGIN_RATIO * float(intervals.max()))
        return Fault(signal, Cause.ON_CHANGE, (count_size,), rule)


def _in_another_unit(signal: int, low: float, high: float, excess: float, known: Sequence[Fault]) -> Fault:
    for fault in known:
        if fault.signal == signal and fault.cause is Cause.UNIT:
            known_low, known_high, known_excess = fault.figures
            low = min(low, known_low)
            high = max(high, known_high)
            excess = max(excess, known_excess)
    return Fault(signal, Cause.UNIT, (low, high, excess), spoils_the_fit=excess >= SPOILED_HALF_RANGES)
