"""Judges whether the effort that the model leaves over is more than the model's own error."""

from dataclasses import dataclass

import numpy as np

from ....model.robot.dynamics import TERMS, groups
from ...inference.quadratic import solve
from ...inference.statuses import precise
from .fit import Fit, Noise
from .regression import EFFORT, Windows
from .unknowns import HELD, Gaussian, Unknowns, inverted

CONTACT_SIGMAS = 8
"""An external effort beyond this is a contact. It is high because a rough model's errors have long tails."""
STICKING_RATIO = 2
"""At rest, friction may act either way, and so differ from the model's by this many Coulomb terms."""
MIN_JUDGED_JOINT_WINDOWS = 40
"""Without a calibration, contacts are looked for on a joint once it has moved in this many windows."""
MIN_JUDGED_ARM_WINDOWS = 160
"""The arm as a whole must also have moved in this many."""


@dataclass(frozen=True, eq=False)
class Expectation:
    """The efforts that the arm should need with nothing touching it, and how far they may be off."""

    belief: Gaussian
    """The θ that they are predicted from."""
    covariance: np.ndarray
    """The covariance of that θ."""
    noise: Noise
    sticking: np.ndarray
    """For each joint, how far static friction may be from what the model takes it for."""
    judged: np.ndarray
    """For each joint, whether its residuals have been measured well enough to look for contacts."""
    rms_effort: np.ndarray
    """The root mean square of each joint's effort so far."""

    def sigma_factor(self, windows: Windows) -> np.ndarray:
        """Returns the factor on σ, of shape (windows, joints), where more effort is needed than usual.

        A model errs by a share of the effort.
        """
        needed = windows.columns[..., EFFORT] - windows.residuals(self.belief.mean)
        return np.maximum(np.abs(needed) / self.rms_effort, 1)

    def predicted_std(self, windows: Windows) -> np.ndarray:
        """Returns the σ of each predicted effort, with the shape (windows, joints)."""
        Y = windows.equations[..., :-1]
        from_noise = (self.noise.sigma * self.sigma_factor(windows)) ** 2
        from_theta = np.abs((Y @ self.covariance * Y).sum(axis=2))
        return np.sqrt(from_noise + from_theta)

    def test_ratio(self, windows: Windows, external: np.ndarray) -> np.ndarray:
        """Returns for each window the largest share of its limit that a joint's `external` effort reaches."""
        limit = CONTACT_SIGMAS * self.predicted_std(windows) + np.where(windows.moving, 0, self.sticking)
        return np.where(self.judged, np.abs(external) / limit, 0).max(axis=1)


def expected(
    fit: Fit, unknowns: Unknowns, prior: Gaussian, known: Noise, rms_effort: np.ndarray
) -> Expectation:
    """Returns what `fit` leads one to expect. `prior` and `known` are what was known before its data.

    A payload counts as declared until its mass has been found, since at rest a push would pass for it.
    """
    mean = fit.theta
    covariance = fit.covariance + fit.jackknife_covariance
    information = inverted(covariance)
    payload = unknowns.at["payload"]
    if payload.stop > payload.start and not _payload_is_weighed(unknowns, mean, covariance):
        holding = np.zeros(len(mean))
        holding[payload] = 1 / (HELD * unknowns.spread[payload] ** 2)
        information = information + np.diag(holding)
        mean = mean + solve(information, holding * (prior.mean - mean))
        covariance = inverted(information)
    joint_terms = unknowns.whole(mean)[groups(unknowns.model.tree)["friction"]]
    coulomb = joint_terms[TERMS.index("coulomb") :: len(TERMS)]
    measured = (fit.noise.count >= MIN_JUDGED_JOINT_WINDOWS) & (fit.windows >= MIN_JUDGED_ARM_WINDOWS)
    return Expectation(
        belief=Gaussian(mean, information),
        covariance=covariance,
        noise=fit.noise,
        sticking=STICKING_RATIO * np.abs(coulomb),
        judged=(known.count > 0) | measured,
        rms_effort=rms_effort,
    )


def _payload_is_weighed(unknowns: Unknowns, theta: np.ndarray, covariance: np.ndarray) -> bool:
    mass = unknowns.at["payload"].start
    half_range = (unknowns.high[mass] - unknowns.low[mass]) / 2
    return bool(precise(theta[mass], np.sqrt(covariance[mass, mass]), half_range))
