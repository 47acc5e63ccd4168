"""Says which entries of a robot's θ are learned, and what is known of them before any data.

The whole θ has three groups: ten inertial numbers for each link, the terms of each joint, and ten numbers for
the payload. The unknowns are those of its entries that the fit may move.
"""

from dataclasses import dataclass

import casadi as ca
import numpy as np

from ....model.robot.dynamics import PAYLOAD, TERMS, groups, onto_tip_body
from ....model.robot.inertia import SIZE, from_inertial, ten_numbers
from ....model.robot.sizes import body_spread
from ....model.robot.spec import RobotModel
from ...inference.quadratic import firm, solve

HELD = 1e-12 ** (2 / 3)
"""The share of its usual variance that is left to something known: none to speak of, yet above rounding."""
RANGE_SIGMAS = 4
"""The range of a joint's term is this many σ of its prior wide."""
MAX_USUAL_SIGMAS = 2
"""A joint term that is further than this from its prior pushes on its range. An open one is then widened."""
WIDENED_SIGMAS = 1 / 2
"""That leaves the term this many σ from its prior."""
FRICTION_SLACK_SHARE = 0.1
"""Friction grows with the load, so it may change by this share of its value along with the payload."""
MIN_OPEN_VARIANCE_SHARE = 0.1
"""An uncertain move of θ matters if it adds more than this share of the joints' variance in other motions."""
SCATTERED_POSES = 160
"""This many random poses and motions stand for all that the arm can do."""
SCATTERED_SPEED_SHARE = 1 / 2
"""Their speeds reach this share of the ranges."""
CALIBRATION_POSES = 40
"""A calibration is taken to tell as much about the links as this many of those poses would."""
_INERTIA_ENTRIES = SIZE - len(PAYLOAD)
"""A body's numbers beyond its mass and its centre."""


def inverted(matrix: np.ndarray) -> np.ndarray:
    """Inverts through the Cholesky factor, so that repeated inverses stay positive definite."""
    root = np.linalg.inv(np.linalg.cholesky(firm(matrix)))
    return root.T @ root


@dataclass(frozen=True, eq=False)
class Gaussian:
    mean: np.ndarray
    information: np.ndarray
    """The inverse of the covariance."""

    def widened(self, covariance: np.ndarray) -> "Gaussian":
        """Returns the Gaussian with that covariance added to its own."""
        return Gaussian(self.mean, inverted(inverted(self.information) + covariance))


class Unknowns:
    """The unknowns of one model. Each array but `start` has an entry for each of them."""

    start: np.ndarray
    """The whole θ, as declared."""
    free: np.ndarray
    """The index of each unknown in the whole θ."""
    at: dict[str, slice]
    """The place of each group among the unknowns."""
    learned: np.ndarray
    """Whether each was asked for in `robot.learn`. The others give way only as far as they must."""
    low: np.ndarray
    high: np.ndarray
    spread: np.ndarray
    """The usual size of each, which is the σ of its prior unless the model declares one."""
    slack: np.ndarray
    """The share of its value by which each may change along with the payload."""

    def __init__(self, model: RobotModel) -> None:
        self.model = model
        self.start = declared_theta(model)
        places = groups(model.tree)
        size = len(self.start)

        asked = np.zeros(size, bool)
        for group in model.robot.learn:
            asked[places[group]] = True
        slack = _slack(model, size)
        follows_payload = ~asked & (slack * self.start != 0)
        spread = np.where(follows_payload, slack * np.abs(self.start), _usual_sizes(model))
        before_payload = places["payload"].start
        undetermined = np.zeros((len(model.robot.undetermined), size))
        undetermined[:, :before_payload] = np.reshape(model.robot.undetermined, (-1, before_payload))
        low, high = _ranges(model, size)

        self.free = np.flatnonzero(asked | follows_payload | undetermined.any(axis=0))
        self.at = {
            group: slice(*np.searchsorted(self.free, [place.start, place.stop]).tolist())
            for group, place in places.items()
        }
        self.learned = asked[self.free]
        self.low = low[self.free]
        self.high = high[self.free]
        self.spread = spread[self.free]
        self.slack = slack[self.free]
        self._undetermined = undetermined[:, self.free]
        """The moves of one σ that an earlier calibration left open, with the shape (moves, unknowns)."""
        self._held = ~(asked | follows_payload)[self.free]
        """Whether each unknown may follow only those moves."""

    def whole(self, theta: np.ndarray) -> np.ndarray:
        """Returns the whole θ, given the unknowns."""
        full = self.start.copy()
        full[self.free] = theta
        return full

    def prior(self) -> Gaussian:
        """Returns what the model says of the unknowns, with any calibration that it declares."""
        model = self.model
        covariance = np.diag(np.where(self._held, HELD, 1) * self.spread**2)
        joint_terms = [name for name in model.parameters if name not in PAYLOAD]
        for k, name in enumerate(joint_terms, self.at["friction"].start):
            covariance[k, k] = (model.terms[name].std or self.spread[k]) ** 2
        if "payload" in model.robot.learn:
            covariance[self.at["payload"], self.at["payload"]] = self._payload_covariance()
        information = inverted(covariance)
        if model.robot.residual and "links" in model.robot.learn:
            information += self._calibration_information(information)
        declared = Gaussian(self.start[self.free], information)
        return declared.widened(self._undetermined.T @ self._undetermined)

    def with_room_for(self, theta: np.ndarray, prior: Gaussian) -> Gaussian:
        """Returns the prior, widened for each open range that θ pushes on; itself, where there is none."""
        distance = np.abs(theta - prior.mean)
        is_pushed = np.isposinf(self.high) & (distance > MAX_USUAL_SIGMAS * self.spread)
        is_pushed[self.at["links"]] = is_pushed[self.at["payload"]] = False
        if not is_pushed.any():
            return prior
        variance = np.diag(inverted(prior.information))
        is_pushed &= distance**2 > MAX_USUAL_SIGMAS**2 * variance
        is_pushed &= variance > self.spread**2 / 2  # a narrower one is knowledge, and no usual size
        if not is_pushed.any():
            return prior
        return prior.widened(np.diag(np.where(is_pushed, (distance / WIDENED_SIGMAS) ** 2 - variance, 0)))

    def left_open(self, covariance: np.ndarray, sigma: np.ndarray) -> np.ndarray:
        """Returns the moves of one σ in the links and the joint terms that would matter in some other motion.

        A move is measured against each joint's `sigma`, which is infinite for a joint that is not watched.
        The result has a row for each move, the largest first, and the columns of the whole θ but the payload.
        """
        arm = slice(self.at["payload"].start)
        root = np.linalg.cholesky(firm(covariance[arm, arm]))
        Y = (self.scattered()[..., arm] / sigma[:, None]).reshape(-1, arm.stop) @ root
        variance_shares, directions = np.linalg.eigh(Y.T @ Y / len(Y))
        matters = variance_shares > MIN_OPEN_VARIANCE_SHARE
        moves = np.zeros((int(matters.sum()), groups(self.model.tree)["payload"].start))
        moves[:, self.free[arm]] = (root @ directions[:, matters]).T[::-1]
        return moves

    def new_payload(self) -> np.ndarray:
        """Returns the matrix of shape (unknowns, 10) that maps a further payload's numbers to the unknowns.

        Where no payload is learned, it goes into the tip's body; and where that is not either, it is zero.
        """
        model = self.model
        onto = np.zeros((len(self.free), SIZE))
        if "payload" in model.robot.learn:
            onto[self.at["payload"]] = np.eye(SIZE)
        elif "links" in model.robot.learn:
            first = SIZE * model.tree.tip_body
            onto[first : first + SIZE] = onto_tip_body(model.tree)
        return onto

    def scattered(self) -> np.ndarray:
        """Returns 𝒴 at fixed, scattered poses and brisk motions, with the shape (poses, joints, unknowns)."""
        model = self.model
        n = len(model.joints)
        motion = ca.SX.sym("motion", 3 * n)
        theta = ca.SX.sym("theta", len(self.start))
        needed = model.efforts(ca.vertsplit(motion, n), theta)
        Y = ca.Function("Y", [motion], [ca.jacobian(needed, theta)[:, self.free.tolist()]])
        # The states are the positions and the speeds. The accelerations take the speeds' ranges, per second.
        low, high = np.array([state.range for state in model.states.values()]).T
        low[:n], high[:n] = np.transpose([joint.travel or (-np.pi, np.pi) for joint in model.tree.joints])
        width = high - low
        uniform = np.random.RandomState(0).uniform(0, 1, (SCATTERED_POSES, 3 * n))
        points = np.append(low, low[n:]) + uniform * np.append(width, width[n:])
        points[:, n : 2 * n] *= SCATTERED_SPEED_SHARE
        return np.array(Y.map(len(points))(points.T)).reshape(n, len(points), -1).transpose(1, 0, 2)

    def _payload_covariance(self) -> np.ndarray:
        """Returns the prior covariance of the payload's ten numbers."""
        mass, *centre = (self.model.terms[name] for name in PAYLOAD)
        usual = self.spread[self.at["payload"]]
        if mass.std is None and "links" in self.model.robot.learn:  # they would take up any that is there
            return np.diag(HELD * usual**2)
        mass_std = mass.std or usual[0]
        length = self.model.sizes.payload_length
        # A change of mass at the declared centre moves all ten numbers together.
        per_kilogram = ten_numbers(from_inertial([1, *(c.start for c in centre), *[0] * _INERTIA_ENTRIES]))
        shape_std = np.array([0, *(c.std or length for c in centre), *[length**2] * _INERTIA_ENTRIES])
        rms_mass = np.hypot(mass.start, mass_std)
        return mass_std**2 * np.outer(per_kilogram, per_kilogram) + np.diag((rms_mass * shape_std) ** 2)

    def _calibration_information(self, declared: np.ndarray) -> np.ndarray:
        """Returns what `robot.residual` adds to the `declared` information: the links predict that well.

        It informs the links given the joint terms, so that the terms' own `std` stands.
        """
        sigma = np.array([residual or np.inf for residual in self.model.residuals])
        Y = self.scattered() / sigma[:, None]
        Y[..., self.at["payload"]] = 0
        flat = Y.reshape(-1, Y.shape[2])
        added = CALIBRATION_POSES / len(Y) * flat.T @ flat
        links = self.at["links"]
        others = slice(links.stop, None)
        of_links = added[links, links] + declared[links, links]
        # With this block, nothing is left of the addition once the links are marginalised.
        added[others, others] = added[others, links] @ solve(of_links, added[links, others])
        return added


def _joint_term_names(model: RobotModel) -> list[str]:
    return [name for name in model.terms if name not in PAYLOAD]


def declared_theta(model: RobotModel) -> np.ndarray:
    """Returns the whole θ that the model declares. Its payload is a point mass."""
    joint_terms = [model.terms[name].start for name in _joint_term_names(model)]
    payload = from_inertial([*(model.terms[name].start for name in PAYLOAD), *[0.0] * _INERTIA_ENTRIES])
    return np.concatenate([model.tree.numbers, joint_terms, ten_numbers(payload)])


def _usual_sizes(model: RobotModel) -> np.ndarray:
    """Returns the usual size of each entry of the whole θ."""
    sizes = model.sizes
    links = map(body_spread, sizes.body_masses, sizes.body_lengths)
    ranges = [model.terms[name].range for name in _joint_term_names(model)]
    joint_terms = [(high - low) / RANGE_SIGMAS for low, high in ranges]
    return np.concatenate([*links, joint_terms, body_spread(sizes.payload_mass, sizes.payload_length)])


def _ranges(model: RobotModel, size: int) -> np.ndarray:
    """Returns the bounds on θ, of shape (2, size). Only joint terms and the payload's mass have them."""
    bounds = np.array([np.full(size, -np.inf), np.full(size, np.inf)])
    names = [*_joint_term_names(model), PAYLOAD[0]]
    for k, name in enumerate(names, groups(model.tree)["friction"].start):
        bounds[:, k] = model.bounds(name)
    return bounds


def _slack(model: RobotModel, size: int) -> np.ndarray:
    """Returns the share of its value by which each entry of the whole θ may change along with the payload."""
    slack = np.zeros(size)
    if "payload" in model.robot.learn:
        of_one_joint = [FRICTION_SLACK_SHARE if term in ("viscous", "coulomb") else 0 for term in TERMS]
        slack[groups(model.tree)["friction"]] = np.tile(of_one_joint, len(model.tree.joints))
    return slack
