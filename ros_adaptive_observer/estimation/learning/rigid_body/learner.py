"""The rigid-body learner. Windows wait until a contact or a change would show, and then join the stack."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ....model.robot.spec import RobotModel
from ...data.seen import SeenSamples
from ...results import MISFIT, ParameterEstimate
from ...standards import HANDFUL, HISTORY, MANY, MARKED, NEAR, NOTABLE
from ...work import Work, complete
from ..interface import Archive, Snapshot
from ..recordings import disagreement
from ..uncertainty import BLOCKS
from . import calibration, drivers
from .assessment import assessed, link_information, visible
from .changes import changed
from .contact import Expectation, expected
from .fit import Fit, Noise, fit, least_noise
from .outliers import Screened
from .regression import Regression, Windows, half_width
from .state import State
from .unknowns import Gaussian, Unknowns


class Batch(NamedTuple):
    windows: Windows
    touched: np.ndarray
    """Per window, whether the arm was touched."""
    samples: np.ndarray
    """Those that have come since the last batch, with a column per signal."""


class Fits(NamedTuple):
    together: Fit
    alone: Fit
    """Without what the model declares as a prior."""


class RigidBodyLearner:
    learned: ParameterEstimate
    expectation: Expectation
    faults: dict[str, str]
    state: State

    def __init__(
        self, unknowns: Unknowns, regression: Regression, counts: Counter[str], archive: Archive | None
    ) -> None:
        self.unknowns, self._archive, self._archived = unknowns, archive, 0
        self.model: RobotModel = unknowns.model
        self._counts, self.seen = counts, SeenSamples(self.model)
        self._step, self._regression = half_width(self.model), regression
        self._segment = max(round(self.model.window / self._step), 1)
        self._visible, self._apart = visible(unknowns), np.zeros(len(self.model.parameters))
        prior, residuals, none = unknowns.prior(), np.array(self.model.residuals), regression.none
        known = Noise(
            np.where(residuals, residuals, NEAR * self.model.sizes.effort), MANY * np.sign(residuals)
        )
        nothing = complete(self._fits([], prior, known, known))
        self._fresh = State(
            prior,
            known,
            stack=(),
            settled=nothing.together,
            recent=none,
            shunned=np.zeros(0),
            fit=nothing.together,
            alone=nothing.alone,
            doubted=False,
            moments=drivers.moments(none),
            speed_moments=drivers.speed_moments(none),
            distrusted=np.zeros(len(residuals)),
            changes=np.zeros(0),
        )
        self._forget_the_samples()
        self._adopt(self._fresh)

    def quiet_events(self) -> int:
        return 0

    def event(self, blocks: list[Batch], final: bool) -> Work[None]:
        state = self.state
        if blocks:
            windows, touched, samples = zip(*blocks, strict=True)
            repeated = self._seen_before(np.concatenate(samples))
            yield None
            state = self._with(state, Windows.joined(windows), np.concatenate(touched), repeated)
            yield None
            if (
                (false := drivers.false_speeds(state.speed_moments, self._regression.cell)) > state.distrusted
            ).any():
                self._forget_the_samples()
                self._adopt(replace(self._fresh, distrusted=np.maximum(state.distrusted, false)))
                return
        if state.recent is not self.state.recent or (final and len(state.recent)):
            state = yield from self._after_any_change(state)
            state = yield from self._stacked(state, 0 if final else max(self._segment, MANY))
            # A contact may yet turn out to have begun in the newest.
            waiting = _clean(state, len(state.recent) - HANDFUL)
            fits = yield from self._fit(state, [*state.stack, *waiting])
            state = replace(state, fit=fits.together, alone=fits.alone)
        if state is not self.state:
            yield None
            self._adopt(state)

    def polish(self, others: Sequence[Any]) -> None:
        if self._archive is None:
            return
        every = [self, *others]
        self._apart = disagreement([one.learned for one in every])
        for other in others:
            self.seen.include(other.seen)
        state = replace(self.state, moments=np.sum([one.state.moments for one in every], axis=0))
        segments = Screened(_Archived(every))
        for _ in range(2):  # the first finds κ
            fits = complete(self._screened_fit(state, segments))
            state = replace(state, fit=fits.together, alone=fits.alone)
        stack = tuple(rows for one in every for rows in one.state.stack)
        self._adopt(complete(self._trimmed(replace(state, stack=stack))) if others else state)

    def doubt(self) -> None:
        self._adopt(replace(self.state, doubted=True))

    def move_to(self, theta: np.ndarray) -> None:
        """Takes a θ that the data cannot tell from its own."""
        self._adopt(replace(self.state, fit=replace(self.state.fit, theta=theta)))

    @property
    def determined(self) -> np.ndarray:
        """For each of the links' numbers that is learned, whether the data gives it by itself."""
        variance = np.diag(self.state.fit.covariance + self.state.fit.scatter)
        links = self.unknowns.at["links"]
        return (MARKED**2 * variance < self.unknowns.spread**2)[links][self.unknowns.learned[links]]

    def snapshot(self) -> Snapshot:
        return Snapshot(self.state, self.seen.record())

    def restore(self, snapshot: Snapshot, rewired: bool = False) -> None:
        if rewired:  # efforts on another scale cannot be mixed with those to come
            return
        if snapshot.seen:
            self.seen.restore(snapshot.seen)
        self._adopt(snapshot.state)

    def _adopt(self, state: State) -> None:
        self.state, self.faults = state, drivers.faults(self.model, state.moments)
        self._regression.distrusted = state.distrusted > 0
        self.expectation = self._expected(state, state.fit)
        explained, usual = (
            drivers.explained(self.model, state.moments, state.fit.errors),
            self.expectation.usual,
        )
        # What is wrong on a joint that carries the arm goes into the links, and from there into every term.
        carrying = usual > usual[np.isfinite(usual)].max(initial=0) / MARKED
        shares = np.array([explained.get(f"{joint}_effort", 1) for joint in self.model.joints])
        rough = bool((carrying & (shares < 1 - NEAR)).any() and state.fit.noise.colour > MARKED)
        young = state.fit.windows < HISTORY * MANY
        misfit = bool(self.faults) or rough
        learned = assessed(state.fit, state.prior, self.unknowns, young, state.doubted, misfit)
        if self.model.declares_prior:
            its_prior = calibration.undeclared(state.prior, self.unknowns)
            alone = assessed(state.alone, its_prior, self.unknowns, young, state.doubted, misfit)
            learned = calibration.vouched_for(learned, alone, self.unknowns, self.seen.prior_share)
        links = link_information(state.fit, self.unknowns, self._visible)
        details = {
            f"{joint}_residual": sigma
            for joint, sigma in zip(self.model.joints, state.fit.noise.sigma.tolist(), strict=True)
        }
        if links.size:
            details |= {
                "link_combinations": links.size,
                "link_combinations_determined": int((links > MARKED**2).sum()),
            }
        own = np.diag(state.fit.information) * self.unknowns.spread**2 - 1
        self.learned = replace(
            learned,
            covariance=learned.covariance + np.diag(self._apart**2),
            status=tuple(
                MISFIT if apart else s for s, apart in zip(learned.status, self._apart, strict=True)
            ),
            excitation=max(
                float(links[0] if links.size else own.min(initial=np.inf) if own.size else 0), 0.0
            ),
            changes=tuple(state.changes.tolist()),
            fit=explained,
            details=details,
        )

    def _fit(self, state: State, segments: Sequence[np.ndarray]) -> Work[Fits]:
        return self._fits(segments, state.prior, state.known, state.fit.noise)

    def _fits(self, segments: Sequence[np.ndarray], prior: Gaussian, known: Noise, last: Noise) -> Work[Fits]:
        if not self.model.declares_prior:
            found = yield from fit(segments, self.unknowns, prior, known, last)
            return Fits(found, found)
        its_prior = calibration.undeclared(prior, self.unknowns)
        alone = yield from fit(segments, self.unknowns, its_prior, known, last)
        prior = calibration.tested(prior, alone, its_prior)
        yield None
        return Fits((yield from fit(segments, self.unknowns, prior, known, last)), alone)

    def _screened_fit(self, state: State, segments: Screened) -> Work[Fits]:
        found = yield from self._fit(state, segments)
        while (yield from segments.screen(found.together, least_noise(self.model))):
            found = yield from self._fit(state, segments)
        return found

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
        self._archived = 0
        if self._archive:
            self._archive.clear()

    def _expected(self, state: State, by: Fit) -> Expectation:
        return expected(by, self.unknowns, state.prior, state.known, drivers.usual(state.moments))

    def _with(self, state: State, windows: Windows, touched: np.ndarray, repeated: bool) -> State:
        """A contact begins before it shows, so the windows just before one are shunned too.

        `repeated` ones are not learned from either, though they can show a change.
        """
        moving, newest = np.asarray(windows.moving.any(1)), windows[-HANDFUL:]
        errors = newest.residuals(self.expectation.belief.mean) / self.expectation.spread(newest)
        off = (np.mean(np.square(errors * newest.moving), 0) > NOTABLE**2).any()
        if (doubted := bool(touched.any() or off)) != state.doubted:
            state = replace(state, doubted=doubted)
        if moving.any():
            state = replace(
                state,
                recent=Windows.joined([state.recent, windows[moving]]),
                shunned=np.append(state.shunned, touched[moving] | repeated),
            )
        if moving.any() and not repeated:
            state = replace(
                state,
                moments=state.moments + drivers.moments(windows),
                speed_moments=state.speed_moments + drivers.speed_moments(windows),
            )
        near = (np.abs(state.recent.t[:, None] - windows.t[touched]) <= HANDFUL * self._step).any(1)
        if (near > state.shunned).any():
            state = replace(state, recent=state.recent[:], shunned=np.maximum(state.shunned, near))
        return state

    def _after_any_change(self, state: State) -> Work[State]:
        before, latest = (
            self._expected(state, state.settled),
            state.recent[-MANY:],
        )
        if len(latest) < MANY or not before.judged.any() or not state.prior.mean.size or self.faults:
            return state
        prior: Gaussian | None = yield from changed(latest, before, self.unknowns)
        if prior is None:
            return state
        # The change may lie within the first of those windows.
        known = replace(before.noise, count=MANY * 1.0 * before.judged)
        changes = (
            np.append(state.changes, latest.t[-1]) if state.stack or state.changes.size else state.changes
        )
        state = replace(state, prior=prior, known=known, stack=(), changes=changes, doubted=False)
        self._forget_the_samples()
        kept = latest[MANY // MARKED :]
        state = replace(state, recent=kept, shunned=np.zeros(len(kept)))
        return (yield from self._stacked(state, 0))

    def _stacked(self, state: State, keep: int) -> Work[State]:
        """Moves the oldest recent windows to the stack, a segment at a time, and leaves at least `keep`."""
        stack = state.stack
        while len(state.recent) >= (keep + self._segment if keep else 1):
            for rows in _clean(state, self._segment):
                state = replace(state, stack=(*state.stack, rows))
                if self._archive:
                    self._archive.append(rows.reshape(len(rows), -1))
                    self._archived += len(rows)
            state = replace(
                state, recent=state.recent[self._segment :], shunned=state.shunned[self._segment :]
            )
        return state if state.stack is stack else (yield from self._trimmed(state))

    def _trimmed(self, state: State) -> Work[State]:
        """A full stack loses the segment that tells least, but none of its newest third: friction drifts."""
        size, segments = self.model.learning.stack_size or 2 * BLOCKS, Screened(state.stack)
        settled = (yield from self._screened_fit(state, segments)).together
        stack = list(segments)
        while len(stack) > size:
            del stack[int(settled.leverage[: -max(size // 3, 1)].argmin())]
            settled = (yield from self._fit(state, stack)).together
        return replace(state, stack=tuple(stack), settled=settled)


def _clean(state: State, count: int) -> list[np.ndarray]:
    """The usable equations among the first recent windows, as a segment; or none."""
    rows = state.recent[: max(count, 0)].usable[state.shunned[: max(count, 0)] == 0]
    return [rows] if len(rows) else []


class _Archived(Sequence[np.ndarray]):
    """The segments of whole recordings, read as they are needed."""

    def __init__(self, learners: list[RigidBodyLearner]) -> None:
        self._places = [(one, first) for one in learners for first in range(0, one._archived, MANY)]

    def __len__(self) -> int:
        return len(self._places)

    def __getitem__(self, index: Any) -> Any:
        learner, first = self._places[index]
        assert learner._archive
        rows = learner._archive.read(first, min(MANY, learner._archived - first))
        return rows.reshape(len(rows), len(learner.model.joints), -1)
