"""Error bars that allow for a rough model, whose residuals are far from white."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ...results import HALF_EXPLAINED
from ...standards import CLEARLY, PLENTY, SLIVER
from ...work import SMALL_JOB, Work
from ..quadratic import firm, inverse
from ..uncertainty import BLOCKS
from .fit import Fit


def halves(gain: float, fit: Fit) -> bool:
    """Whether that fall in cost is as much as halving the variance of an output's residuals."""
    return bool(gain > -np.log(HALF_EXPLAINED) * fit.count.max())


@dataclass(frozen=True, eq=False)
class Roughness:
    factors: np.ndarray
    """Per parameter, by how much its variance exceeds that for white residuals."""
    lone: np.ndarray
    """Per parameter, 1 where one event holds nearly all that is known, so that the factor is a guess."""

    @staticmethod
    def none(parameters: int) -> "Roughness":
        return Roughness(np.ones(parameters), np.zeros(parameters))


def roughness(fit: Fit) -> Work[Roughness]:
    """The larger of the sandwich over blocks, and the variance under the residuals' own spectrum."""
    if fit.exact or not len(fit.z):
        return Roughness.none(len(fit.z))
    residuals = _Residuals(fit)
    yield from fit.problem.run(fit.problem.windows, fit.z, fit.noise, watch=residuals.add)
    yield SMALL_JOB + fit.problem.rows * fit.problem.replayer.operations / 2
    prior = fit.problem.prior
    weights = prior.weights
    prior_scatter, H = np.diag(weights), fit.data.information + np.diag(weights)
    blocks = sandwich(residuals.information / fit.scale, residuals.gradient / fit.scale, np.diag(weights))
    yield SMALL_JOB
    scatter = fit.data.information.copy()
    for A, r in residuals.binned():
        yield SMALL_JOB + (PLENTY // 2) * len(H) ** 2
        scatter += coloured(A, r) / fit.scale**2 - A.T @ A / fit.scale
    white = inverse(H)
    variance = np.maximum(blocks, np.diag(white @ scatter @ white)) + np.diag(white @ prior_scatter @ white)
    whole = H + prior.folded.information
    without_one = np.diagonal(inverse(whole - residuals.information / fit.scale), axis1=1, axis2=2).max(
        axis=0
    )
    lone = (without_one > CLEARLY * np.diag(inverse(whole))) & (not fit.white)
    return Roughness(np.maximum(variance / np.diag(white), 1), lone * 1.0)


def sandwich(informations: np.ndarray, gradients: np.ndarray, prior: np.ndarray) -> np.ndarray:
    """Each parameter's variance from how far the blocks disagree, corrected for each block's leverage."""
    root = np.linalg.inv(np.linalg.cholesky(firm(informations.sum(axis=0) + prior)))
    shares, pulls = root @ informations @ root.T, gradients @ root.T
    pulls = pulls - shares @ pulls.sum(axis=0)
    leverage, directions = np.linalg.eigh(shares)
    # A block that holds all that is known of some direction has no residual left there to measure.
    along = np.einsum("bij,bi->bj", directions, pulls) / np.sqrt(np.maximum(1 - leverage, SLIVER))
    return np.square(np.einsum("bij,bj->bi", directions, along) @ root).sum(axis=0)


def coloured(A: np.ndarray, r: np.ndarray) -> np.ndarray:
    """The covariance of Aᵀe, for an e with the autocovariance that r shows."""
    size = 2 * len(r)
    power = np.abs(np.fft.rfft(r, size)) ** 2 / len(r)
    return A.T @ np.fft.irfft(np.fft.rfft(A, size, 0) * power[:, None], size, 0)[: len(r)]


class _Residuals:
    """Gathers a replay's rows into blocks and bins, in bounded memory. Within a bin, all counts as white."""

    def __init__(self, fit: Fit) -> None:
        rows, p, q = fit.problem.rows, len(fit.z), len(fit.count)
        self._block, self._bin, self._seen = -(-rows // BLOCKS), -(-rows // (PLENTY // 2)), 0
        self.information, self.gradient = np.zeros((BLOCKS, p, p)), np.zeros((BLOCKS, p))
        self._sums = np.zeros((-(-rows // self._bin), q, p + 2))

    def add(self, r: np.ndarray, A: np.ndarray) -> None:
        rows = self._seen + np.arange(len(r))
        for block in range(rows[0] // self._block, rows[-1] // self._block + 1):
            part = slice(max(block * self._block - self._seen, 0), (block + 1) * self._block - self._seen)
            flat = A[part].reshape(-1, A.shape[2])
            self.information[block] += flat.T @ flat
            self.gradient[block] += flat.T @ r[part].ravel()
        firsts = np.flatnonzero(np.diff(rows // self._bin, prepend=-1))
        self._sums[rows[firsts] // self._bin] += np.add.reduceat(np.dstack([A, r, r != 0]), firsts)
        self._seen += len(r)

    def binned(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Per output, A and r over the bins that have samples, scaled so that white noise keeps its size."""
        for sums in self._sums.transpose(1, 0, 2):
            if len(sums := sums[sums[:, -1] > 0]):
                sums = sums / np.sqrt(sums[:, -1:])
                yield sums[:, :-2], sums[:, -2]
