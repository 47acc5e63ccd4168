"""Decides by the plant's response whether an output's suspect samples were measurements.

The model is run through each stretch of them, unaided. If the sensor was at fault, the plant comes out where
the model says, and the samples were far from that. If the plant truly stood there, as at a hard stop, it
comes out where the samples said, and the model misses it.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..identification.fit import Fit
from ..identification.replayer import Replayer
from ..work import Work
from . import bench
from .excerpt import Excerpt
from .faults import Fault
from .suspects import Suspect

MIN_ERROR_SIGMAS = 2.0
"""The suspect samples must be off by this many σ of the fit's residuals."""
MIN_ERROR_RATIO = 1.25
"""They must also be off by this many times as much as the samples that follow them."""
SINGLE_STRETCH_MARGIN = 1.5
"""For chance, both limits rise by this share over the root of the number of stretches."""
MIN_NEGATIVE_SHARE = 0.02
"""An output can be seen to lack its sign if the model has it below 0 for this share of the time."""
MAX_NEGATIVE_SHARE = 0.8
"""If it has for longer, a signal may just count the other way, which the search for effects finds."""
SIGN_ROUNDS = 4
"""The signs and θ are found in turn, this many times."""
MIN_SIGN_VARIANCE_RATIO = 4.0
"""With its sign, the output's residual variance must be lower by this factor."""


class Verdicts(NamedTuple):
    confirmed: list[Fault]
    fit: Fit | None
    """To the excerpt without any of the suspects."""


def try_outputs(replayer: Replayer, excerpt: Excerpt, suspects: Sequence[Suspect]) -> Work[Verdicts]:
    """All are tried in one fit, so that no fault hides another."""
    inputs = len(excerpt.model.inputs)
    without = excerpt.screened(suspect.fault for suspect in suspects)
    fit = yield from bench.fitted(replayer, without)
    if fit is None or not suspects:
        return Verdicts([], fit)
    stretches = [_stretches(excerpt, without, suspect) for suspect in suspects]
    hidden = np.zeros((len(excerpt), len(excerpt.model.outputs)), bool)
    for suspect, own in zip(suspects, stretches, strict=True):
        hidden[[stretch.row_after for stretch in own], suspect.fault.signal - inputs] = True
    prediction = yield from bench.predicted(fit, without, hidden)
    confirmed = []
    for suspect, own in zip(suspects, stretches, strict=True):
        yield None
        output = suspect.fault.signal - inputs
        errors = excerpt.values[:, suspect.fault.signal] - prediction.outputs[:, output]
        if list(excerpt.model.outputs.values())[output].angle:
            errors = (errors + np.pi) % (2 * np.pi) - np.pi
        bridged = [
            one for one in own if prediction.runs[one.row_before] == prediction.runs[one.row_after] >= 0
        ]
        if bridged and _shows_a_fault(bridged, np.abs(errors), float(fit.R[output])):
            confirmed.append(suspect.fault)
    return Verdicts(confirmed, fit)


class _Stretch(NamedTuple):
    """Suspect samples in a row, between two that are not."""

    row_before: int
    rows: np.ndarray
    row_after: int


def _stretches(excerpt: Excerpt, without: Excerpt, suspect: Suspect) -> list[_Stretch]:
    kept = without.samples(suspect.fault.signal).rows
    rows = np.flatnonzero(suspect.evidence & excerpt.invalid(suspect.fault))
    next_kept = np.searchsorted(kept, rows)
    stretches = []
    for own in np.split(np.arange(len(rows)), 1 + np.flatnonzero(np.diff(next_kept))):
        if len(own) and 0 < next_kept[own[0]] < len(kept):
            after = next_kept[own[0]]
            stretches.append(_Stretch(int(kept[after - 1]), rows[own], int(kept[after])))
    return stretches


def _shows_a_fault(stretches: list[_Stretch], errors: np.ndarray, variance: float) -> bool:
    """`errors` has, for each row, how far its sample is from the model's run."""
    within = np.mean([np.median(errors[stretch.rows]) ** 2 for stretch in stretches])
    after = np.mean([errors[stretch.row_after] ** 2 for stretch in stretches])
    margin = 1 + SINGLE_STRETCH_MARGIN / np.sqrt(len(stretches))
    is_beyond_the_noise = within > (margin * MIN_ERROR_SIGMAS) ** 2 * variance
    is_beyond_the_models_error = within > (margin * MIN_ERROR_RATIO) ** 2 * after
    return bool(is_beyond_the_noise and is_beyond_the_models_error)


def lacks_its_sign(fit: Fit, excerpt: Excerpt, signal: int) -> Work[bool]:
    """Tells whether the model explains an output far better once that has the sign of the model's own run.

    `fit` is to this excerpt.
    """
    output = signal - len(excerpt.model.inputs)
    hidden = np.zeros((len(excerpt), len(excerpt.model.outputs)), bool)
    hidden[:, output] = True
    magnitudes = excerpt.values[:, signal]
    # The fit to the magnitudes may be far off, so the first signs are those of the model as it is declared.
    trial: Fit | None = replace(fit, z=fit.problem.prior.centre, sums=fit.problem.replayer.nothing())
    last_negative = None
    for _ in range(SIGN_ROUNDS):
        assert trial is not None
        prediction = yield from bench.predicted(trial, excerpt, hidden)
        negative = prediction.outputs[:, output] < 0
        if not MIN_NEGATIVE_SHARE < negative.mean() < MAX_NEGATIVE_SHARE:
            return False
        if last_negative is not None and np.array_equal(negative, last_negative):
            return False  # the same signs would give the same fit
        last_negative = negative
        signed = excerpt.with_column(signal, np.where(negative, -magnitudes, magnitudes))
        trial = yield from bench.fitted(fit.problem.replayer, signed)
        if trial is None:
            return False
        if MIN_SIGN_VARIANCE_RATIO * trial.R[output] < fit.R[output]:
            return True
    return False
