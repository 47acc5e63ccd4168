"""The rigid-body learner. Windows wait until a contact or a change would show, and then join the stack.

The stack holds segments of windows, as in fit.py. A window is excluded from every fit where it lies in or
beside a contact, or has been seen before.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ....model.robot.spec import RobotModel
from ....problems import Problem
from ...data.seen import SeenSamples
from ...inference.recordings import disagreement
from ...inference.significance import BLOCKS
from ...results import MISFIT, ParameterEstimate
from ...work import Work, complete
from ..interface import Archive, Snapshot
from . import calibration, drivers
from .assessment import assessed, identifiable_basis, link_information
from .bias import bias_covariance
from .changes import CHANGE_PARTS, CHANGE_WINDOWS, changed
from .contact import Expectation, expected
from .fit import Fit, Noise, fit, least_noise
from .model_error import EffortNoise, model_errors
from .outliers import Screened
from .regression import Regression, Windows, half_width
from .state import State
from .unknowns import Gaussian, Unknowns

UNCALIBRATED_NOISE_SHARE = 0.1
"""Until it has been measured, a joint's σ is taken as this share of its largest effort."""
KNOWN_NOISE_WINDOWS = 40.0
"""A σ from a calibration, or from before a change, counts as if measured on this many windows."""
YOUNG_WINDOWS = 160
"""Nothing converges on fewer windows than this, which are usually 8 s of motion."""
DEFAULT_STACK_SEGMENTS = 2 * BLOCKS
"""The size of the stack, unless the model gives one: two segments for each stretch of the jackknife."""
PROTECTED_STACK_DIVISOR = 3
"""The newest segments, as many as the stack's size over this, are never dropped, since friction drifts."""
CONTACT_MARGIN_WINDOWS = 5
"""A contact begins before it shows, so the windows this close to one are excluded too."""
DOUBT_WINDOWS = 5
"""θ̂ is in doubt while some joint's rms residual over this many of the newest windows is too large."""
DOUBT_SIGMAS = 3.0
"""An rms residual of more than this many σ is too large."""
MIN_DETERMINED_INFORMATION_RATIO = 16
"""A number of the links is determined once this many times more is known of it than its usual size."""
MIN_CARRYING_SHARE = 1 / 4
"""A joint carries the arm if its usual effort is more than this share of the largest."""
MAX_UNEXPLAINED_SHARE = 0.1
"""The model is a misfit if it leaves more than this share of such a joint's variance, and not as noise."""
MAX_NOISE_CORRELATION_WINDOWS = 4
"""Residuals that stay alike for more windows than this are the model's error, and not noise."""
POLISH_PASSES = 2
"""The final fit is made this many times, because the first only finds the residuals' autocorrelation."""
ARCHIVED_SEGMENT_WINDOWS = 40
"""The archive is read in segments of this many windows."""


class Batch(NamedTuple):
    windows: Windows
    touched: np.ndarray
    """For each window, whether the arm was touched."""
    samples: np.ndarray
    """The samples that have come since the last batch, with the shape (rows, signals)."""


class Fits(NamedTuple):
    together: Fit
    """The fit to the data and the declared prior."""
    alone: Fit
    """The fit without what the model declares as a prior."""


class RigidBodyLearner:
    """Implements `Learner` for a robot. The other attributes below follow from `state`."""

    state: State
    learned: ParameterEstimate
    expectation: Expectation
    faults: list[Problem]

    def __init__(
        self, unknowns: Unknowns, regression: Regression, counts: Counter[str], archive: Archive | None
    ) -> None:
        self.unknowns = unknowns
        self.model: RobotModel = unknowns.model
        self.seen = SeenSamples(self.model)
        self._regression = regression
        self._counts = counts
        self._archive = archive
        self._archived_windows = 0
        self._window_spacing = half_width(self.model)
        self._segment_windows = max(round(self.model.window / self._window_spacing), 1)
        self._identifiable_basis = identifiable_basis(unknowns)
        self._disagreement = np.zeros(len(self.model.parameters))
        """For each parameter, how far apart several recordings are, or 0 where they agree."""
        self._effort_noise = EffortNoise(self.model)
        self._initial_state = self._state_without_data()
        self._forget_the_samples()
        self._adopt(self._initial_state)

    def quiet_events(self) -> int:
        return 0

    def event(self, blocks: list[Batch], final: bool) -> Work[None]:
        """Takes new windows, looks for a change, and fits θ again. If `final`, no window is left waiting."""
        state = self.state
        if blocks:
            windows, touched, samples = zip(*blocks, strict=True)
            new_samples = np.concatenate(samples)
            repeated = self._seen_before(new_samples)
            yield from self._effort_noise.update(new_samples)
            yield None
            state = self._with_windows(state, Windows.joined(windows), np.concatenate(touched), repeated)
            yield None
            false_speeds = drivers.false_speeds(state.speed_moments, self._regression.cell)
            if (false_speeds & (state.distrusted == 0)).any():
                # All that was learned rests on those speeds.
                self._forget_the_samples()
                distrusted = np.maximum(state.distrusted, false_speeds)
                self._adopt(replace(self._initial_state, distrusted=distrusted))
                return
        if state.recent is not self.state.recent or (final and len(state.recent)):
            state = yield from self._after_any_change(state)
            left_waiting = 0 if final else max(self._segment_windows, CHANGE_WINDOWS)
            state = yield from self._stacked(state, left_waiting)
            # A contact may yet turn out to have begun in the newest windows.
            waiting = _oldest_recent(state, len(state.recent) - CONTACT_MARGIN_WINDOWS)
            fits = yield from self._fit(state, [*state.stack, *waiting])
            state = self._with_fits(state, fits)
        if state is not self.state:
            yield None
            self._adopt(state)

    def polish(self, others: Sequence[Any], is_one_of_several: bool) -> None:
        """Fits θ to all the archived windows, with those of `others`, the learners of further recordings."""
        if self._archive is None:
            return
        learners = [self, *others]
        self._disagreement = disagreement([learner.learned for learner in learners])
        for other in others:
            self.seen.include(other.seen)
        state = replace(self.state, moments=np.sum([learner.state.moments for learner in learners], axis=0))
        segments = Screened(_ArchivedSegments(learners))
        for _ in range(POLISH_PASSES):
            fits = complete(self._screened_fit(state, segments))
            state = self._with_fits(state, fits)
        if others:
            stack = tuple(segment for learner in learners for segment in learner.state.stack)
            state = complete(self._trimmed(replace(state, stack=stack)))
        self._adopt(replace(state, bias=complete(bias_covariance(segments, state.alone, self.unknowns))))

    def doubt(self) -> None:
        """Notes that the latest efforts disagree with θ̂."""
        self._adopt(replace(self.state, doubted=True))

    def move_to(self, theta: np.ndarray) -> None:
        """Takes a θ that the data cannot tell from the present one."""
        self._adopt(replace(self.state, fit=replace(self.state.fit, theta=theta)))

    @property
    def determined(self) -> np.ndarray:
        """For each of the links' numbers that is learned, whether the data gives it by itself."""
        variance = np.diag(self.state.fit.covariance + self.state.fit.jackknife_covariance)
        determined = MIN_DETERMINED_INFORMATION_RATIO * variance < self.unknowns.spread**2
        links = self.unknowns.at["links"]
        return determined[links][self.unknowns.learned[links]]

    def snapshot(self) -> Snapshot:
        return Snapshot(self.state, self.seen.record())

    def restore(self, snapshot: Snapshot, rewired: bool = False) -> None:
        if rewired:  # efforts on another scale cannot be mixed with those to come
            return
        if snapshot.seen:
            self.seen.restore(snapshot.seen)
        self._adopt(snapshot.state)

    def _adopt(self, state: State) -> None:
        """Makes this the state, and brings up to date all that follows from it."""
        self.state = state
        self.faults = drivers.faults(self.model, state.moments)
        self._regression.distrusted = state.distrusted > 0
        self.expectation = self._expected(state, state.fit)
        self.learned = self._estimate()

    def _estimate(self) -> ParameterEstimate:
        """Returns the named parameters with their statuses, and what else is reported of the state."""
        state = self.state
        explained = drivers.explained(self.model, state.moments, state.fit.errors)
        young = state.fit.windows < YOUNG_WINDOWS
        misfit = bool(self.faults) or self._is_too_rough(explained)
        estimate = assessed(state.fit, state.bias, state.prior, self.unknowns, young, state.doubted, misfit)
        if self.model.declares_prior:
            undeclared_prior = calibration.undeclared(state.prior, self.unknowns)
            alone = assessed(
                state.alone, state.bias, undeclared_prior, self.unknowns, young, state.doubted, misfit
            )
            estimate = calibration.with_statuses_from_the_data(
                estimate, alone, self.unknowns, self.seen.prior_share
            )
        disputed = zip(estimate.status, self._disagreement, strict=True)
        links = link_information(state.fit, self.unknowns, self._identifiable_basis)
        fitted_windows = state.fit.noise.count - state.known.count
        return replace(
            estimate,
            random_covariance=estimate.random_covariance + np.diag(self._disagreement**2),
            status=tuple(MISFIT if apart else status for status, apart in disputed),
            excitation=self._excitation(links),
            changes=tuple(state.changes.tolist()),
            fit=explained,
            model_error=model_errors(self.model, state.fit.errors, fitted_windows, self._effort_noise.sigma),
            details=self._details(links),
        )

    def _is_too_rough(self, explained: dict[str, float]) -> bool:
        """Tells whether the model errs on a joint that carries the arm, given each effort's explained share.

        Such an error goes into the links, and from there into every term.
        """
        efforts = self.expectation.rms_effort
        largest = efforts[np.isfinite(efforts)].max(initial=0)
        carrying = efforts > MIN_CARRYING_SHARE * largest
        shares = np.array([explained.get(f"{joint}_effort", 1) for joint in self.model.joints])
        poorly_explained = shares < 1 - MAX_UNEXPLAINED_SHARE
        systematic = self.state.fit.noise.autocorrelation > MAX_NOISE_CORRELATION_WINDOWS
        return bool((carrying & poorly_explained).any() and systematic)

    def _excitation(self, links: np.ndarray) -> float:
        """Returns the least information from the data, over that of the prior.

        It is taken over `links`, from `link_information`, or over the unknowns where no link is learned.
        """
        if links.size:
            return max(float(links[0]), 0.0)
        ratios = np.diag(self.state.fit.information) * self.unknowns.spread**2 - 1
        return max(float(ratios.min()), 0.0) if ratios.size else 0.0

    def _details(self, links: np.ndarray) -> dict[str, float]:
        """Returns each joint's σ, and how many of `links`, from `link_information`, are determined."""
        sigmas = zip(self.model.joints, self.state.fit.noise.sigma.tolist(), strict=True)
        details = {f"{joint}_residual": sigma for joint, sigma in sigmas}
        if links.size:
            details["link_combinations"] = links.size
            details["link_combinations_determined"] = int((links > MIN_DETERMINED_INFORMATION_RATIO).sum())
        return details

    def _state_without_data(self) -> State:
        prior = self.unknowns.prior()
        residuals = np.array(self.model.residuals)
        calibrated = residuals > 0
        known = Noise(
            sigma=np.where(calibrated, residuals, UNCALIBRATED_NOISE_SHARE * self.model.sizes.effort),
            count=np.where(calibrated, KNOWN_NOISE_WINDOWS, 0.0),
        )
        fits = complete(self._fits([], prior, known, known))
        no_windows = self._regression.none
        return State(
            prior,
            known,
            stack=(),
            settled=fits.together,
            recent=no_windows,
            excluded=np.zeros(0),
            fit=fits.together,
            alone=fits.alone,
            bias=np.zeros_like(prior.information),
            doubted=False,
            moments=drivers.moments(no_windows),
            speed_moments=drivers.speed_moments(no_windows, self.model.sizes.still),
            distrusted=np.zeros(len(residuals)),
            changes=np.zeros(0),
        )

    def _fit(self, state: State, segments: Sequence[np.ndarray]) -> Work[Fits]:
        """Fits the segments, with the prior and the noise of that state."""
        return self._fits(segments, state.prior, state.known, state.fit.noise)

    def _fits(self, segments: Sequence[np.ndarray], prior: Gaussian, known: Noise, last: Noise) -> Work[Fits]:
        """Fits the segments without any declared prior, and then with as much of it as they bear out."""
        if not self.model.declares_prior:
            found = yield from fit(segments, self.unknowns, prior, known, last)
            return Fits(together=found, alone=found)
        undeclared_prior = calibration.undeclared(prior, self.unknowns)
        alone = yield from fit(segments, self.unknowns, undeclared_prior, known, last)
        tested_prior = calibration.tested(prior, alone, undeclared_prior)
        yield None
        together = yield from fit(segments, self.unknowns, tested_prior, known, last)
        return Fits(together, alone)

    def _with_fits(self, state: State, fits: Fits) -> State:
        """Returns the state with these fits, and with a prior that leaves room for them in the next."""
        prior = self.unknowns.with_room_for(fits.together.theta, state.prior)
        return replace(state, fit=fits.together, alone=fits.alone, prior=prior)

    def _screened_fit(self, state: State, segments: Screened) -> Work[Fits]:
        """Fits the segments and leaves out their outliers in turn, until there are none."""
        while True:
            fits = yield from self._fit(state, segments)
            had_outliers = yield from segments.screen(fits.together, least_noise(self.model))
            if not had_outliers:
                return fits

    def _seen_before(self, samples: np.ndarray) -> bool:
        # A simulation with no noise may truly repeat itself, and may do so while there is too little data.
        if self.seen.noisy or not self.learned.young:
            self.seen.commit()
        repeats = self.seen.repeats(samples)
        if repeats:
            self._counts["seen_before"] += len(samples)
        return repeats

    def _forget_the_samples(self) -> None:
        self.seen.forget()
        self._archived_windows = 0
        if self._archive:
            self._archive.clear()

    def _expected(self, state: State, by: Fit) -> Expectation:
        return expected(by, self.unknowns, state.prior, state.known, drivers.rms_effort(state.moments))

    def _with_windows(self, state: State, windows: Windows, touched: np.ndarray, repeated: bool) -> State:
        """Adds to the recent windows those in which the arm moves. Returns `state` itself if nothing changes.

        Windows that are `repeated` are not learned from, though they can show a change.
        """
        doubted = bool(touched.any()) or self._contradicts(windows[-DOUBT_WINDOWS:])
        if doubted != state.doubted:
            state = replace(state, doubted=doubted)
        moving = np.asarray(windows.informative.any(axis=1))
        if moving.any():
            state = replace(
                state,
                recent=Windows.joined([state.recent, windows[moving]]),
                excluded=np.append(state.excluded, touched[moving] | repeated),
            )
        speed_moments = drivers.speed_moments(windows, self.model.sizes.still)
        if speed_moments.any() and not repeated:
            state = replace(
                state,
                moments=state.moments + drivers.moments(windows),
                speed_moments=state.speed_moments + speed_moments,
            )
        seconds_from_contact = np.abs(state.recent.t[:, None] - windows.t[touched])
        near_contact = (seconds_from_contact <= CONTACT_MARGIN_WINDOWS * self._window_spacing).any(axis=1)
        if (near_contact & (state.excluded == 0)).any():
            # `event` fits again when `recent` is a new object.
            state = replace(state, recent=state.recent[:], excluded=np.maximum(state.excluded, near_contact))
        return state

    def _contradicts(self, windows: Windows) -> bool:
        """Tells whether some joint's efforts in these windows are further from θ̂'s than they should be."""
        errors = windows.residuals(self.expectation.belief.mean) / self.expectation.predicted_std(windows)
        mean_squares = np.mean(np.square(np.where(windows.moving, errors, 0)), axis=0)
        return bool((mean_squares > DOUBT_SIGMAS**2).any())

    def _after_any_change(self, state: State) -> Work[State]:
        """Returns a state that starts from the latest windows if they show a change, and else `state`."""
        before = self._expected(state, state.settled)
        latest = state.recent[-CHANGE_WINDOWS:]
        can_judge = len(latest) == CHANGE_WINDOWS and before.judged.any()
        learns_something = state.prior.mean.size > 0
        if self.faults or not (can_judge and learns_something):
            return state
        prior: Gaussian | None = yield from changed(latest, before, self.unknowns)
        if prior is None:
            return state
        changes = state.changes
        if state.stack or changes.size:  # otherwise the arm differed from its model from the start
            changes = np.append(changes, latest.t[-1])
        # The change may lie within the first part of those windows.
        kept = latest[CHANGE_WINDOWS // CHANGE_PARTS :]
        state = replace(
            state,
            prior=prior,
            known=replace(before.noise, count=np.where(before.judged, KNOWN_NOISE_WINDOWS, 0.0)),
            stack=(),
            recent=kept,
            excluded=np.zeros(len(kept)),
            doubted=False,
            changes=changes,
        )
        self._forget_the_samples()
        return (yield from self._stacked(state, 0))

    def _stacked(self, state: State, keep: int) -> Work[State]:
        """Moves the oldest recent windows to the stack, a segment at a time, and leaves at least `keep`."""
        size = self._segment_windows
        needed = keep + size if keep else 1
        added: list[np.ndarray] = []
        while len(state.recent) >= needed:
            added += _oldest_recent(state, size)
            state = replace(state, recent=state.recent[size:], excluded=state.excluded[size:])
        if not added:
            return state
        if self._archive:
            for segment in added:
                self._archive.append(segment.reshape(len(segment), -1))
                self._archived_windows += len(segment)
        return (yield from self._trimmed(replace(state, stack=(*state.stack, *added))))

    def _trimmed(self, state: State) -> Work[State]:
        """Fits the stack without its outliers, and drops any surplus segments: those that tell least."""
        size = self.model.learning.stack_size or DEFAULT_STACK_SEGMENTS
        protected = max(size // PROTECTED_STACK_DIVISOR, 1)
        segments = Screened(state.stack)
        fits = yield from self._screened_fit(state, segments)
        stack = list(segments)
        while len(stack) > size:
            least_informative = int(fits.together.leverage[:-protected].argmin())
            del stack[least_informative]
            fits = yield from self._fit(state, stack)
        bias = yield from bias_covariance(stack, fits.alone, self.unknowns)
        return replace(state, stack=tuple(stack), settled=fits.together, bias=bias)


def _oldest_recent(state: State, count: int) -> list[np.ndarray]:
    """A segment of the first `count` recent windows that are not excluded, in a list; or no segment."""
    first = slice(max(count, 0))
    segment = state.recent[first].usable[state.excluded[first] == 0]
    return [segment] if len(segment) else []


class _ArchivedSegments(Sequence[np.ndarray]):
    """The segments of whole recordings, which are read from their learners' archives as they are needed."""

    def __init__(self, learners: list[RigidBodyLearner]) -> None:
        self._places = [
            (learner, first)
            for learner in learners
            for first in range(0, learner._archived_windows, ARCHIVED_SEGMENT_WINDOWS)
        ]

    def __len__(self) -> int:
        return len(self._places)

    def __getitem__(self, index: Any) -> Any:
        learner, first = self._places[index]
        assert learner._archive
        rows = learner._archive.read(first, min(ARCHIVED_SEGMENT_WINDOWS, learner._archived_windows - first))
        return rows.reshape(len(rows), len(learner.model.joints), -1)
