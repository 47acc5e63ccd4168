"""Widens the error bars for a rough model, whose residuals are correlated.

The inverse of the information is the covariance only for white residuals. Each variance becomes the larger
of two others: a sandwich estimate over blocks of the data, and the variance under the residuals' spectrum.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..inference.quadratic import firm, inverse
from ..inference.significance import BLOCKS
from ..work import Work
from .fit import Fit

MAX_SPECTRUM_BINS = 2000
"""The rows are averaged into at most this many bins, within which the residuals count as white."""
MAX_VARIANCE_RISE_WITHOUT_A_BLOCK = 10.0
"""Where losing one block would raise a variance by more, that block holds nearly all that is known."""
MIN_UNFITTED_SHARE = 0.03
"""Of a block's residual. One that holds all that is known of a direction has none left there to measure."""


@dataclass(frozen=True, eq=False)
class Inflation:
    factors: np.ndarray
    """Per parameter, the factor by which its variance exceeds that for white residuals."""
    rests_on_one_block: np.ndarray
    """Per parameter, whether one event holds nearly all that is known, so that its factor is a guess."""

    @staticmethod
    def none(parameters: int) -> "Inflation":
        return Inflation(np.ones(parameters), np.zeros(parameters, bool))


def inflation(fit: Fit) -> Work[Inflation]:
    if fit.exact or not len(fit.z):
        return Inflation.none(len(fit.z))
    residuals = yield from gathered_residuals(fit)
    return (yield from inflation_from(fit, residuals))


def inflation_from(fit: Fit, residuals: "Residuals") -> Work[Inflation]:
    prior_information = np.diag(fit.problem.prior.weights)
    block_informations = residuals.information / fit.scale
    by_blocks = sandwich(block_informations, residuals.gradient / fit.scale, prior_information)
    gradient_covariance = fit.data.information.copy()
    for A, r in residuals.binned():
        yield None
        gradient_covariance += gradient_covariance_of(A, r) / fit.scale**2 - A.T @ A / fit.scale
    information = fit.data.information + prior_information
    white = inverse(information)
    by_spectrum = np.diag(white @ gradient_covariance @ white)
    variances = np.maximum(by_blocks, by_spectrum) + np.diag(white @ prior_information @ white)
    factors = np.maximum(variances / np.diag(white), 1)
    if fit.white:
        return Inflation(factors, np.zeros(len(factors), bool))
    whole = information + fit.problem.prior.marginalised.information
    without_a_block = np.diagonal(inverse(whole - block_informations), axis1=1, axis2=2).max(axis=0)
    return Inflation(factors, without_a_block > MAX_VARIANCE_RISE_WITHOUT_A_BLOCK * np.diag(inverse(whole)))


def gathered_residuals(fit: Fit) -> Work["Residuals"]:
    residuals = Residuals(fit)
    yield from fit.problem.walk(fit.problem.replayer, fit.z, fit.noise, residuals.add)
    return residuals


def sandwich(informations: np.ndarray, gradients: np.ndarray, prior: np.ndarray) -> np.ndarray:
    """Each parameter's variance from how far the blocks disagree, corrected for each block's leverage.

    It takes informations[block, parameter, parameter], gradients[block, parameter] and a prior information.
    """
    whitening = np.linalg.inv(np.linalg.cholesky(firm(informations.sum(axis=0) + prior)))
    shares = whitening @ informations @ whitening.T
    pulls = gradients @ whitening.T
    pulls = pulls - shares @ pulls.sum(axis=0)  # as they would be at the optimum
    leverage, directions = np.linalg.eigh(shares)
    along = np.einsum("bij,bi->bj", directions, pulls) / np.sqrt(np.maximum(1 - leverage, MIN_UNFITTED_SHARE))
    return np.square(np.einsum("bij,bj->bi", directions, along) @ whitening).sum(axis=0)


def gradient_covariance_of(A: np.ndarray, r: np.ndarray) -> np.ndarray:
    """The covariance of Aᵀe, for A[row, parameter] and an e with the autocovariance that r[row] shows."""
    padded = 2 ** (2 * len(r) - 1).bit_length()  # twice the rows or more, so that no lag wraps round
    power = np.abs(np.fft.rfft(r, padded)) ** 2 / len(r)
    power[1:-1] *= 2  # for the negative frequencies
    spectra = np.fft.rfft(A.T, padded)
    return np.asarray(((spectra * power) @ spectra.conj().T).real / padded)


class Residuals:
    """Gathers a replay's rows into a few blocks and many bins, in bounded memory."""

    def __init__(self, fit: Fit) -> None:
        rows = fit.problem.rows
        parameters = len(fit.z)
        self._block_rows = _divided_up(rows, BLOCKS)
        self._bin_rows = _divided_up(rows, MAX_SPECTRUM_BINS)
        self._replayer = fit.problem.replayer
        self._rows_seen = 0
        self.information = np.zeros((BLOCKS, parameters, parameters))
        self.gradient = np.zeros((BLOCKS, parameters))
        self._bins = np.zeros((_divided_up(rows, self._bin_rows), len(fit.count), parameters + 2))
        """[bin, output, column]: the sums of A, then of r, and then the number of samples."""

    def add(self, heads: np.ndarray) -> None:
        r, A = self._replayer.residuals_in(heads)
        rows = self._rows_seen + np.arange(len(r))
        for block in range(rows[0] // self._block_rows, rows[-1] // self._block_rows + 1):
            first = block * self._block_rows - self._rows_seen
            part = slice(max(first, 0), first + self._block_rows)
            sensitivities = A[part].reshape(-1, A.shape[2])
            self.information[block] += sensitivities.T @ sensitivities
            self.gradient[block] += sensitivities.T @ r[part].ravel()
        bins = rows // self._bin_rows
        firsts = np.flatnonzero(np.diff(bins, prepend=-1))
        self._bins[bins[firsts]] += np.add.reduceat(np.dstack([A, r, r != 0]), firsts)
        self._rows_seen += len(r)

    def binned(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """For each output, A and r over the bins that have samples. White noise keeps its size in them."""
        for bins in self._bins.transpose(1, 0, 2):
            sampled = bins[bins[:, -1] > 0]
            if len(sampled):
                scaled = sampled / np.sqrt(sampled[:, -1:])
                yield scaled[:, :-2], scaled[:, -2]


def _divided_up(count: int, divisor: int) -> int:
    return (count + divisor - 1) // divisor
