"""Which entries of a robot's θ are learned, and what is known of them before any data."""

from dataclasses import dataclass

import casadi as ca
import numpy as np

from ....model.robot.dynamics import PAYLOAD, TERMS, efforts, groups, onto_tip_body
from ....model.robot.inertia import SIZE, from_inertial, ten_numbers
from ....model.robot.sizes import body_spread
from ....model.robot.spec import RobotModel
from ...standards import MANY, MARKED, NEAR, ROUNDING
from ..quadratic import firm, solve

HELD = ROUNDING ** (2 / 3)
"""The share of its usual variance that is left to something known: none to speak of, yet above rounding."""


def inverted(matrix: np.ndarray) -> np.ndarray:
    """Through its Cholesky factor, so that it stays positive definite however often it is turned over."""
    root = np.linalg.inv(np.linalg.cholesky(firm(matrix)))
    return root.T @ root


@dataclass(frozen=True, eq=False)
class Gaussian:
    mean: np.ndarray
    information: np.ndarray

    def widened(self, covariance: np.ndarray) -> "Gaussian":
        return Gaussian(self.mean, inverted(inverted(self.information) + covariance))


class Unknowns:
    """`start` is the whole θ as declared, and `free` the entries of it that are learned.

    All else is over those entries: `at` has the place of each group, and `spread` each one's usual size.
    """

    def __init__(self, model: RobotModel) -> None:
        self.model, tree, sizes, learn = model, model.tree, model.sizes, model.robot.learn
        whole, terms = groups(tree), [model.terms[name] for name in model.terms if name not in PAYLOAD]
        payload = from_inertial(
            [*(model.terms[name].start for name in PAYLOAD), *[0.0] * (SIZE - len(PAYLOAD))]
        )
        self.start = np.concatenate([tree.numbers, [term.start for term in terms], ten_numbers(payload)])
        spread = np.concatenate(
            [
                *map(body_spread, sizes.body_masses, sizes.body_lengths),
                [(term.range[1] - term.range[0]) / MARKED for term in terms],
                body_spread(sizes.payload_mass, sizes.payload_length),
            ]
        )
        low, high, free = (
            np.full(len(spread), -np.inf),
            np.full(len(spread), np.inf),
            np.zeros(len(spread), bool),
        )
        bounded = slice(whole["friction"].start, whole["payload"].start + 1)
        low[bounded], high[bounded] = np.array([one.range for one in (*terms, model.terms[PAYLOAD[0]])]).T
        for group in learn:
            free[whole[group]] = True
        # Friction grows with the load, so it may give a little wherever a payload is learned.
        slack, kinds = np.zeros(len(spread)), np.isin(TERMS, ("viscous", "coulomb"))
        slack[whole["friction"]] = NEAR * np.tile(kinds, len(tree.joints)) * ("payload" in learn)
        held = ~free & (slack * self.start != 0)
        spread[held] = (slack * np.abs(self.start))[held]
        self.free = np.flatnonzero(free | held)
        self.low, self.high, self.spread = low[self.free], high[self.free], spread[self.free]
        self.at = {
            group: slice(*np.searchsorted(self.free, [part.start, part.stop]).tolist())
            for group, part in whole.items()
        }
        self.slack = slack[self.free]
        """The share of its value by which each may change along with the payload."""

    def whole(self, theta: np.ndarray) -> np.ndarray:
        full = self.start.copy()
        full[self.free] = theta
        return full

    def prior(self) -> Gaussian:
        model, learn, covariance = self.model, self.model.robot.learn, np.diag(self.spread**2)
        names = [name for name in model.parameters if name not in PAYLOAD]
        for k, name in enumerate(names, self.at["friction"].start):
            covariance[k, k] = (model.terms[name].std or self.spread[k]) ** 2
        if "payload" in learn:
            covariance[self.at["payload"], self.at["payload"]] = self._payload_covariance()
        information = inverted(covariance)
        if model.robot.residual and "links" in learn:
            information += self._calibration(information)
        return Gaussian(self.start[self.free], information)

    def new_payload(self) -> np.ndarray:
        """Maps a further payload's ten numbers to θ. It falls to the tip's body where none is learned."""
        model, onto = self.model, np.zeros((len(self.free), SIZE))
        if "payload" in model.robot.learn:
            onto[self.at["payload"]] = np.eye(SIZE)
        elif "links" in model.robot.learn:
            onto[SIZE * model.tree.tip_body :][:SIZE] = onto_tip_body(model.tree)
        return onto

    def scattered(self) -> np.ndarray:
        """The regressor at fixed, scattered poses and brisk motions, per pose and joint."""
        model, n = self.model, len(self.model.joints)
        motion, theta = ca.SX.sym("motion", 3 * n), ca.SX.sym("theta", len(self.start))
        needed = efforts(model.tree, model.robot.gravity, ca.vertsplit(motion, n), theta)
        Y = ca.Function("Y", [motion], [ca.jacobian(needed, theta)[:, self.free.tolist()]])
        low, high = np.array([state.range for state in model.states.values()]).T
        unit = np.random.RandomState(0).uniform(0, 1, (MARKED * MANY, 3 * n))
        points = np.append(low, low[n:]) + unit * np.append(high - low, (high - low)[n:])
        points[:, n : 2 * n] /= 2
        return np.array(Y.map(len(points))(points.T)).reshape(n, len(points), -1).transpose(1, 0, 2)

    def _payload_covariance(self) -> np.ndarray:
        mass, *centre = (self.model.terms[name] for name in PAYLOAD)
        usual = self.spread[self.at["payload"]]
        if mass.std is None and "links" in self.model.robot.learn:  # they would take up any that is there
            return np.diag(HELD * usual**2)
        std, length = mass.std or usual[0], self.model.sizes.payload_length
        size, along = (
            np.hypot(mass.start, std),
            ten_numbers(from_inertial([1, *(c.start for c in centre), *[0] * 6])),
        )
        rest = size * np.array([0, *(c.std or length for c in centre), *[length**2] * 6])
        return std**2 * np.outer(along, along) + np.diag(rest**2)

    def _calibration(self, declared: np.ndarray) -> np.ndarray:
        """What `robot.residual` says of the links: they predict as well as a calibration leaves them to.

        It is taken given the joint terms, whose own `std` stands.
        """
        Y = self.scattered() / np.array(self.model.robot.residual)[:, None]
        Y[..., self.at["payload"]] = 0
        flat, links = Y.reshape(-1, Y.shape[2]), self.at["links"]
        told = MANY / len(Y) * flat.T @ flat
        own = told[links, links] + declared[links, links]
        told[links.stop :, links.stop :] = told[links.stop :, links] @ solve(own, told[links, links.stop :])
        return told
