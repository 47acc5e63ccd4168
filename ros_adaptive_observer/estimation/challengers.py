"""Second tries on the stored data: from elsewhere in the box, and with no process noise."""

import numpy as np

from .fit import Fit
from .learner import Work
from .quadratic import firm
from .windows import Window, pooled

PER_ROUND = 4
_ROWS = 6000
_SAME = 0.05  # half-ranges
_CLEARLY_LOWER = 10.0
_FAR_BETTER = 1.5**2
_COMPATIBLE = 4.0  # standard deviations
_ROUGHLY, _CLOSELY = 0.5, 0.1


def at_noise_floor(fit: Fit, windows: list[Window]) -> bool:
    """Whether the innovations are no larger than the sensors' noise, so that no θ could do better."""
    count = sum(window.moments[0].sum() for window in windows)
    floor = sum(2 * window.moments[0] @ np.log(window.noise) for window in windows)
    logs = sum(fit.replays[window.serial].cost - fit.replays[window.serial].squares for window in windows)
    return bool(fit.misfit(windows) < 2 and logs - floor < 0.05 * count)


def challenge(incumbent: Fit, windows: list[Window], start: np.ndarray) -> Work[Fit | None]:
    """A fit from `start` and a lower q, where it ends elsewhere at a clearly lower cost."""
    rows = np.cumsum([len(window.rows) for window in reversed(windows)])
    newest = windows[-max(2, int((rows <= _ROWS).sum())) :]
    rival = incumbent.fresh(start, incumbent.q / 64)
    rival.q_in_doubt = False  # a few steps at the low q first, which is where the other basin lies
    for iteration in range(40):
        if iteration < 6:
            yield from rival.refresh(newest)
            rival.step(newest)
        elif (yield from rival.iterate(newest)):
            break
        rival.q_in_doubt |= iteration == 5
        if _distance(rival, incumbent) < _SAME:
            return None
    yield from rival.converge(windows, 8)
    if _distance(rival, incumbent) < _SAME:
        return None
    # The incumbent's chains reach back to windows that are gone, so it is scored afresh as well.
    holder = incumbent.fresh(incumbent.theta, incumbent.q)
    yield from holder.refresh(windows)
    margin = _CLEARLY_LOWER + 0.005 * pooled(windows)[0].sum()
    return rival if _full_cost(rival, windows) < _full_cost(holder, windows) - margin else None


def free_run_fit(incumbent: Fit, windows: list[Window]) -> Work[Fit]:
    """The θ whose simulation matches best, from the incumbent's θ or from the initial values."""
    initial = incumbent.prior.target / np.diag(incumbent.prior.information)
    fits = [incumbent.fresh(start, 0.0) for start in (incumbent.theta, initial)]
    for fit in fits:
        yield from fit.converge(windows, 25)
    return min(fits, key=lambda fit: fit.cost(windows))


def follows_data(free: Fit, windows: list[Window], share: float = _ROUGHLY) -> bool:
    """Whether the free run's error is within this share of each output's motion, or within its noise."""
    count, _, variance = pooled(windows)
    errors = sum(free.replays[window.serial].errors for window in windows)
    return bool((errors <= count * np.maximum(share**2 * variance, (2 * windows[-1].noise) ** 2)).all())


def more_physical(free: Fit, incumbent: Fit, windows: list[Window]) -> Work[bool]:
    """Whether `free` runs free far better than the incumbent, and is the likelier to be right.

    That is so where it is inside the box and the other is not. It is also so where the other is too vague to
    contradict it and it matches the data closely, as when a filtered sensor's noise passes for process noise.
    """
    on_bounds = [(np.abs(fit.theta) >= 1).sum() for fit in (free, incumbent)]
    inside = on_bounds[0] < on_bounds[1] and follows_data(free, windows)
    deviations = np.sqrt(np.diag(np.linalg.inv(firm(incumbent.total(windows).information))))
    allowed = (
        deviations.max() > _SAME or (np.abs(free.theta - incumbent.theta) < _COMPATIBLE * deviations).all()
    )
    sharper = on_bounds[0] <= on_bounds[1] and allowed and _distance(free, incumbent) > _SAME
    if not (inside or (sharper and follows_data(free, windows, _CLOSELY))):
        return False
    holder = incumbent.fresh(incumbent.theta, 0.0)
    yield from holder.refresh(windows)
    return bool(_FAR_BETTER * free.misfit(windows) < holder.misfit(windows))


def explained_share(fit: Fit, windows: list[Window]) -> Work[np.ndarray]:
    """Per output: 1 less the error of running the model alone over each window, as a share of the motion.

    Error within three times the noise does not count.
    """
    errors = np.zeros(len(windows[0].noise))
    for window in windows:
        replay = yield from fit.replayer.run(window, fit.theta, 0.0, None)
        errors += replay.errors - window.moments[0] * (3 * window.noise) ** 2
    count, _, variance = pooled(windows)
    return np.clip(1 - np.sqrt(np.maximum(errors, 0) / (count * variance + 1e-150)), 0, 1)


def _distance(first: Fit, second: Fit) -> float:
    return float(np.abs(first.theta - second.theta).max())


def _full_cost(fit: Fit, windows: list[Window]) -> float:
    return fit.cost(windows) - float(fit.theta @ (fit.prior.target + fit.prior.gradient(fit.theta)))
