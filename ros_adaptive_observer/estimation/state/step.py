"""The graph of the tracker's step: hold the inputs, predict, correct, observe, guard, publish."""

from typing import Any

import casadi as ca
import numpy as np

from ...certificate.gains import Design
from ...model.integrator import STEP_SLACK
from ...model.odometry import is_smooth
from ...model.plant import column
from ...model.sensors import sensed, settled
from ..data.timeline import shortest_gap
from ..floats import HUGE
from ..kalman.disturbances import disturbances_of
from ..kalman.graphs import choose, present, sound, wrapped
from ..kalman.process_noise import widest
from ..kalman.state_filter import StateKalman
from . import divergence
from .correction import Corrected, Corrector, Watch
from .observer import step_observer
from .stopped_inputs import measured_inputs, stopped_variances
from .surprises import Expected, sensor_variance

COUNTERS = ("gated", "filter_restarts", "gaps", "outside_ranges", "before_inputs")
RANGE_MARGIN_SHARE = 0.03
"""A state or an input counts as outside its range once it is this share of a half-range beyond it."""
OUTSIDE_RANGE_SIGMAS = 3.0
"""A state is reported as outside its range only if it is also this many of its own σ beyond it."""
MAX_SHIFT_HALF_RANGES = 0.5
"""The furthest that a move of θ̂ may shift x̂."""
MAX_CREDIBLE_HALF_RANGES = 1e9
"""A state that is further off than this comes from a wild sample, and not from a wrong unit or range."""
TIMEOUT_TOLERANCE_STEPS = 1e-3
"""An input times out this much early, so that rounding of the stamps cannot add a step."""


class Step:
    """Builds the graph of one row. `new` starts as a copy of the old carry, and each stage updates it."""

    def __init__(
        self, design: Design, old: dict[str, Any], sample: dict[str, Any], settings: dict[str, Any]
    ) -> None:
        self.design, self.model, self.plant = design, design.model, design.model.plant
        self.old, self.sample, self.settings = old, sample, settings
        self.new = {name: ca.SX(part) for name, part in old.items()}
        box = self.plant.parameters
        theta = column(box.middle.tolist()) + column(box.half.tolist()) * settings["theta"]
        self._disturbances = disturbances_of(self.model)
        working = sensed(self.model)
        slope = column(box.half.tolist())
        self.kalman = StateKalman(self.model, theta, slope, settings["decay_rates"])
        self._widest = ca.vertcat(ca.DM(widest(working.plant)), ca.inf * ca.DM.ones(self._disturbances.size))
        self._unknown = ca.vertcat(ca.DM(working.plant.states.half), settings["disturbance_std"])
        """The σ of each of the filter's states when nothing is known of it."""
        first_std = working.plant.states.half.copy()
        for k, state in enumerate(self.model.states.values()):
            first_std[k] = first_std[k] if state.std is None else state.std
        self._at_first = ca.vertcat(ca.DM(first_std), settings["disturbance_std"])
        self._after_a_restart = ca.vertcat(ca.DM(working.plant.state_reach), settings["disturbance_std"])
        self._settled = settled(self.model)
        self.counts: dict[str, Any] = {}

    def following(self) -> dict[str, Any]:
        old, new = self.old, self.new
        self._hold_inputs()
        dt = self._keep_time()
        before = self._as_it_acts(old["u"], self.sample["late_before"])
        u = self._as_it_acts(new["u"], self.sample["late"])
        predicted = self._predict(before, u, dt)
        corrected, corrections = self._correct(predicted, u)
        self._observe((before, u), self._for_the_observer(corrections), dt)
        self._publish(*self._guard(predicted, corrected, corrections, u), u)
        new["theta"] = self.settings["theta"]
        new["counters"] = old["counters"] + column([self.counts[name] for name in COUNTERS])
        return new

    def _padded(self, per_state: Any) -> Any:
        """Adds a 0 for each disturbance."""
        return ca.vertcat(per_state, ca.SX.zeros(self._disturbances.size, 1))

    def _whole_state(self, x: Any, u: Any) -> Any:
        """The filter's state for the plant's own `x`, with settled sensors and no disturbance."""
        return self._padded(self._settled(x, u, self.kalman.theta))

    @staticmethod
    def _as_it_acts(held: Any, late: Any) -> Any:
        return choose(present(late), late, choose(present(held), held, 0))

    def _predict(self, before: Any, u: Any, dt: Any) -> Any:
        old, new, kalman = self.old, self.new, self.kalman
        # S is a linearisation, so a move of θ̂ may shift x̂ only so far.
        shift = kalman.shift(self.settings["theta"] - old["theta"])
        furthest = self._unknown * MAX_SHIFT_HALF_RANGES
        shift = self._without_jumps(ca.fmax(ca.fmin(shift, furthest), -furthest))
        x = ca.vertcat(old["filtered"], old["further"]) + shift
        boosted = ca.fmin(self.settings["noise_per_boost"].T @ old["boost"], self._widest)
        Q = self.settings["Q"] + boosted
        if measured_inputs(self.model).any():
            Q += kalman.noise_from(self._stopped_variances() * shortest_gap(self.model), x, u)
        x = kalman.predict(x, before, u, dt, Q)
        # A silence loses only what could have happened during it.
        rates = ca.vertcat(ca.DM(kalman.plant.crossing_rate()), self.settings["decay_rates"])
        lost = ca.fmin((self.sample["t"] - old["y_time"]) * rates, 1)
        kalman.forget(new["resumed"], lost, choose(present(old["y_time"]), self._unknown, self._at_first))
        resumed = x + lost * (self._whole_state(self._resumption(), u) - x)
        new["unchecked"] = choose(new["resumed"], ca.SX.ones(old["unchecked"].numel()), old["unchecked"])
        return kalman.loops.keep(choose(new["resumed"], resumed, x))

    def _stopped_variances(self) -> Any:
        return stopped_variances(self.model, self.sample["t"] - self.new["u_time"])

    def _without_jumps(self, shift: Any) -> Any:
        """A smooth pose keeps the error that an earlier θ̂ has caused, and its variance allows for that."""
        if not is_smooth(self.model):
            return shift
        withheld = ca.SX.zeros(shift.numel())
        for k in np.flatnonzero(~self.plant.seen).tolist():
            withheld[k] = shift[k]
        self.kalman.loops.call("forget", [ca.sumsqr(withheld) > 0, ca.SX.ones(shift.numel()), withheld**2])
        return shift - withheld

    def _hold_inputs(self) -> None:
        t, given = self.sample["t"], present(self.sample["u"])
        since = ca.logic_or(given, self.old["u_time"] > t)  # the latter, when time has jumped back
        self.new["u_time"] = choose(since, ca.repmat(t, given.numel()), self.old["u_time"])
        expired = (
            t - self.new["u_time"]
            >= self.settings["timeout"] - TIMEOUT_TOLERANCE_STEPS / self.model.sample_rate
        )
        self.new["u"] = choose(
            given, self.sample["u"], choose(expired, ca.SX(given.numel(), 1), self.old["u"])
        )

    def _keep_time(self) -> Any:
        """Sets `active` and `resumed`, and returns the step: 0 before the start and during a gap."""
        old, new, t = self.old, self.new, self.sample["t"]
        self.sampled, ready = ca.sum1(present(self.sample["y"])) > 0, sound(new["u"])
        informed = ca.logic_or(self.sampled, self._can_dead_reckon()) * ready
        running = ca.logic_and(old["active"], t - old["y_time"] <= self.settings["gap"])
        new["resumed"] = ca.logic_not(running) * informed
        new["active"] = running + new["resumed"]
        new["y_time"], new["t"] = choose(informed, t, old["y_time"]), t
        self.counts["gaps"] = new["resumed"] * present(old["y_time"])
        self.counts["before_inputs"] = self.sampled * ca.logic_not(ready)
        return choose(running, ca.fmin(t - old["t"], STEP_SLACK / self.model.sample_rate), 0)

    def _can_dead_reckon(self) -> Any:
        """Whether this row has an input that lets the state go on. No measured one may have stopped."""
        if not (self.model.dead_reckons and self.model.inputs):
            return 0
        is_measured = ca.DM(measured_inputs(self.model).astype(float))
        has_stopped = is_measured * (self.sample["t"] - self.new["u_time"] > self.settings["gap"])
        return ca.logic_and(ca.sum1(present(self.sample["u"])) > 0, ca.sum1(has_stopped) == 0)

    def _resumption(self) -> Any:
        """The state to start from: the last one, moved onto the measurement unless `initial` is due.

        A wild sample may have thrown the hidden states far off, so they come back within their ranges.
        """
        plant = self.plant
        x = choose(present(self.old["y_time"]), self._clipped(self.old["filtered"]), self.old["filtered"])
        if not plant.linear:
            return x
        y, first = self.sample["y"][plant.linear], ca.logic_not(present(self.old["y_time"]))
        error = choose(present(y), y - ca.DM(plant.C) @ x - plant.c, 0)
        move = ca.DM(plant.onto_outputs) @ error
        given = ca.DM([state.initial is not None for state in self.model.states.values()])
        return x + choose(first * given, 0 * x, move)

    def _correct(self, x: Any, u: Any) -> tuple[Any, list[Corrected]]:
        """Returns the state after all the outputs' samples, and what became of each."""
        new, settings = self.new, self.settings
        self._has_sample = [self._take_sample(i) for i in range(len(self.model.outputs))]
        alerted = ca.mmax(self.old["boost"] / settings["R"]) > 1
        row = self._with_the_stated_variances()
        corrections = []
        for i, has_sample in enumerate(self._has_sample):
            expected = Expected(*(settings[name][i] for name in Expected._fields))
            corrector = Corrector(self.kalman, i, expected, settings["variance_per_boost"][i, :].T)
            watch = Watch(*(new[name][i] for name in Watch._fields))
            R = self._variance_of(i, watch, expected)
            x, noise = self.kalman.expect(i, x, row, R, settings["jitter_variance"][i])
            corrected = corrector.corrected(x, u, self._value_of(i), has_sample, noise, watch, alerted)
            for name, value in corrected.watch._asdict().items():
                new[name][i] = value
            corrections.append(corrected)
            x = corrected.x
        self._share_a_slow_failure(corrections)
        self.kalman.allow_for(sum(corrected.missed for corrected in corrections), x, u)
        new["strain"] = ca.mmax(new["boost"] / settings["least_boost"])
        if self.plant.hidden_angles.any():
            new["cost"] += sum(corrected.cost for corrected in corrections)
        self.counts["gated"] = sum(corrected.gated for corrected in corrections)
        return x, corrections

    def _with_the_stated_variances(self) -> dict[str, Any]:
        """Remembers the variances that this row states. Returns the row as `Kalman.expect` takes it."""
        stated = choose(present(self.sample["stated"]), self.sample["stated"], 0)
        for k, i in enumerate(self.model.stating_outputs):
            self.new["stated"][k] = choose(self._has_sample[i], stated[k], self.old["stated"][k])
        y = choose(column(self._has_sample), self.sample["y"], np.nan)
        return {"y": y, "stated": self.new["stated"], "stated_before": self.old["stated"]}

    def _variance_of(self, i: int, watch: Watch, expected: Expected) -> Any:
        """The fitted variance. It follows a sensor that becomes noisier, unless something else is said."""
        R = self.settings["R"][i]
        output = list(self.model.outputs.values())[i]
        if output.declared_noise is not None or output.correlation_time:
            return R
        following = sensor_variance(R, watch.jitter, expected)
        if i in self.model.stating_outputs:
            return choose(self.new["stated"][self.model.stating_outputs.index(i)] > 0, R, following)
        return following

    def _share_a_slow_failure(self, corrections: list[Corrected]) -> None:
        """A failure that shows in one coordinate of a pose is likely to show in the others next."""
        has_failed = sum(corrected.slow_failure for corrected in corrections) > 0
        least_boosts = column([corrected.boost_on_a_failure for corrected in corrections])
        self.new["boost"] = choose(has_failed, ca.fmax(self.new["boost"], least_boosts), self.new["boost"])

    def _take_sample(self, i: int) -> Any:
        """Returns whether output `i` has a sample that is no repeat, and remembers its value."""
        new = self.new
        y = self.sample["y"][i]
        may_skip = ca.logic_and(new["skipped"][i] < self.settings["skip"][i], ca.logic_not(new["resumed"]))
        is_repeat = ca.logic_and(may_skip, y == new["y_last"][i])
        new["skipped"][i] = choose(present(y), is_repeat * (new["skipped"][i] + 1), new["skipped"][i])
        new["y_last"][i] = choose(present(y), y, new["y_last"][i])
        return present(y) * new["active"] * ca.logic_not(is_repeat)

    def _value_of(self, i: int) -> Any:
        """Output `i`'s sample. An output of the observer is interpolated between two, and gated alike."""
        if i not in self.design.observed:
            return self.sample["y"][i]
        return choose(self._has_sample[i], self.sample["y"][i], self.sample["y_between"][i])

    def _for_the_observer(self, corrections: list[Corrected]) -> Any:
        observed = self.design.observed
        return column([choose(corrections[i].is_glitch, np.nan, self._value_of(i)) for i in observed])

    def _observe(self, inputs: tuple[Any, Any], outputs: Any, dt: Any) -> None:
        old, new, n = self.old, self.new, len(self.model.states)
        if self.design.gains is None:
            return
        x = choose(new["resumed"], self._resumption(), old["observer"])
        earlier = choose(new["resumed"], np.nan * old["y_seen"], old["y_seen"])
        # A state that was set anew owes nothing to the θ̂ of the past.
        start = ca.vertcat(x, old["integrals"] * (1 - new["resumed"] * self.model.learning.by_sensitivity))
        stepped, new["y_seen"] = step_observer(
            self.design, self.kalman, start, inputs, (earlier, outputs), dt
        )
        is_usable = ca.logic_and(sound(stepped), self._is_credible(stepped))
        stepped = choose(is_usable, stepped, ca.vertcat(self._clipped(x, every=True), old["integrals"]))
        new["observer"], new["integrals"] = ca.vertsplit(
            self.kalman.loops.keep(stepped), [0, n, start.numel()]
        )

    def _is_credible(self, x: Any) -> Any:
        """`x` begins with the plant's own states."""
        box = self.plant.states
        half_ranges = ca.fabs(x[: len(box.half)] - box.middle) / box.half
        return ca.mmax(half_ranges) < MAX_CREDIBLE_HALF_RANGES

    def _clipped(self, x: Any, every: bool = False) -> Any:
        box = self.plant.states
        is_kept = self.plant.measured & (not every) | self.plant.angles
        return choose(ca.DM(is_kept), x, ca.fmax(ca.fmin(x, box.high), box.low))

    def _outside(self, x: Any) -> Any:
        """Per state, whether it is beyond its range. An angle that wraps has no outside."""
        plant, outputs = self.plant, list(self.model.outputs.values())
        turning = (
            plant.C[[outputs[i].angle for i in plant.linear]].any(axis=0) & plant.measured | plant.angles
        )
        return ca.DM(~turning) * (
            ca.fabs(x - plant.states.middle) > (1 + RANGE_MARGIN_SHARE) * plant.states.half
        )

    def _guard(self, predicted: Any, corrected: Any, corrections: list[Corrected], u: Any) -> tuple[Any, Any]:
        """The filter's state and its variance, after a restart where one is due."""
        variance, from_theta = self.kalman.variances()
        new = self.new
        is_usable = ca.logic_and(sound(corrected, variance, from_theta), self._is_credible(corrected))
        restart = ca.logic_not(is_usable)
        n = len(self.model.states)
        own = choose(restart, self._clipped(self.old["filtered"], every=True), self._clipped(corrected[:n]))
        trusted = self.design.gains is not None and ca.sum1(self._outside(new["observer"])) == 0
        for i, has in enumerate(self._has_sample):
            y = self.sample["y"][i]
            rival = choose(trusted, self.kalman.error(i, y, self._whole_state(new["observer"], u), u), 0)
            count = divergence.count_against(
                new["against"][i], corrections[i].gated, self.kalman.error(i, y, predicted, u), rival
            )
            new["against"][i] = choose(has, count, new["against"][i])
            restart = ca.logic_or(restart, divergence.lost(new["against"][i], new["run"][i]))
        restart = self.kalman.loops.keep(restart)
        self.kalman.forget(restart, ca.DM.ones(corrected.numel()), self._after_a_restart)
        for name in ("against", "run", "mean"):
            new[name] *= 1 - restart
        new["unchecked"] = ca.fmax(new["unchecked"], restart)
        self.counts["filter_restarts"] = restart
        new["variance"] = choose(restart, self._after_a_restart[:n] ** 2, variance[:n])
        variance = choose(restart, self._after_a_restart[:n] ** 2, (variance + from_theta)[:n])
        return choose(
            restart, self._whole_state(choose(trusted, new["observer"], own), u), corrected
        ), variance

    def _publish(self, filtered: Any, variance: Any, u: Any) -> None:
        new, plant = self.new, self.plant
        refined = self.model.observer.refine or self.design.gains is None
        filtered, new["further"] = ca.vertsplit(filtered, [0, variance.numel(), filtered.numel()])
        new["filtered"] = filtered
        x = filtered if refined else new["observer"]
        variance = ca.fmin(variance, plant.states.half**2) + (x - filtered) ** 2 + new["spread"]
        x = new["state"] = choose(ca.DM(plant.angles), wrapped(x), x)
        new["state_std"] = ca.sqrt(ca.fmin(ca.fmax(variance, 0), HUGE))
        derived, when = plant.function(plant.derived, plant.when)(x, u, self.kalman.theta)
        new["derived"] = choose(present(derived), derived, new["derived"])
        deviations = column([self._deviation_of(one, x, u) for one in ca.vertsplit(plant.derived)])
        new["derived_std"] = choose(present(deviations), deviations, new["derived_std"])
        new["usable"] = new["active"] * (when > 0)
        if measured_inputs(self.model).any():
            new["usable"] *= ca.sum1(self._stopped_variances()) == 0
        beyond = ca.fabs(u - ca.DM(plant.inputs.middle).reshape((-1, 1))) > ca.DM(
            (1 + RANGE_MARGIN_SHARE) * plant.inputs.half
        ).reshape((-1, 1))
        surely = (
            ca.fabs(x - plant.states.middle) > plant.states.half + OUTSIDE_RANGE_SIGMAS * new["state_std"]
        )
        outside = new["active"] * ca.vertcat(self._outside(x) * surely, beyond)
        new["outside"] = ca.fmax(new["outside"], outside)
        self.counts["outside_ranges"] = self.sampled * (ca.sum1(outside) > 0)

    def _deviation_of(self, quantity: Any, x: Any, u: Any) -> Any:
        """The σ of an expression of the plant's symbols, to first order. It has θ̂'s possible bias."""
        plant = self.plant
        slopes = plant.function(ca.gradient(quantity, plant.x), ca.gradient(quantity, plant.theta))
        per_state, per_theta = slopes(x, u, self.kalman.theta)
        direct = per_theta * column(plant.parameters.half.tolist())
        from_the_bias = ca.bilin(self.settings["bias_covariance"], direct, direct)
        return ca.sqrt(ca.fmax(self.kalman.variance_of(per_state, direct) + from_the_bias, 0))
