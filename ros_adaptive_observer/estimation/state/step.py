"""The graph of the tracker's step: hold the inputs, predict, correct, observe, guard, publish."""

from typing import Any

import casadi as ca
import numpy as np

from ...certificate.gains import Design
from ...model.integrator import STEP_SLACK
from ...model.plant import column
from ...model.sensors import declared_lags, sensed, settled
from ..kalman.filter import Kalman
from ..kalman.graphs import HUGE, choose, present, sound
from ..kalman.process_noise import undeclared, widest
from . import divergence
from .observer import step_observer

COUNTERS = ("gated", "filter_restarts", "gaps", "outside_ranges", "before_inputs")
RANGE_MARGIN_SHARE = 0.03
"""A state or an input counts as outside its range once it is this share of a half-range beyond it."""
OUTSIDE_RANGE_SIGMAS = 3.0
"""A state is reported as outside its range only if it is also this many of its own σ beyond it."""
MAX_SHIFT_HALF_RANGES = 0.5
"""The furthest that a move of θ̂ may shift x̂."""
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
        self.kalman = Kalman(sensed(self.model).plant, theta, column(box.half.tolist()), sums=False)
        self._widest = widest(sensed(self.model)) * undeclared(sensed(self.model))
        self._settled = settled(self.model, declared_lags(self.model))
        self.counts: dict[str, Any] = {}

    def following(self) -> dict[str, Any]:
        old, new = self.old, self.new
        self._hold_inputs()
        dt = self._keep_time()
        before = choose(present(old["u"]), old["u"], 0)
        inputs = (before, choose(present(new["u"]), new["u"], 0))
        # S is a linearisation, so a move of θ̂ may shift x̂ only so far.
        moved, reach = (
            self.kalman.shift(self.settings["theta"] - old["theta"]),
            self.kalman.plant.states.half * MAX_SHIFT_HALF_RANGES,
        )
        x = ca.vertcat(old["filtered"], old["sensors"]) + ca.fmax(ca.fmin(moved, reach), -reach)
        x = self.kalman.predict(x, *inputs, dt, self.settings["Q"] + old["boost"] * ca.DM(self._widest))
        # A silence loses only what could have happened during it.
        lost = ca.fmin((self.sample["t"] - old["y_time"]) * ca.DM(self.kalman.plant.crossing_rate()), 1)
        self.kalman.forget(new["resumed"], lost)
        resumed = x + lost * (self._with_sensors(self._resumption(), inputs[1]) - x)
        predicted = self.kalman.loops.keep(choose(new["resumed"], resumed, x))
        new["unchecked"] = choose(new["resumed"], ca.SX.ones(old["unchecked"].numel()), old["unchecked"])
        corrected, for_observer = self._correct(predicted, inputs[1])
        self._observe(inputs, for_observer, dt)
        self._publish(*self._guard(predicted, corrected, inputs[1]), inputs[1])
        new["theta"] = self.settings["theta"]
        new["counters"] = old["counters"] + column([self.counts[name] for name in COUNTERS])
        return new

    def _with_sensors(self, x: Any, u: Any) -> Any:
        return self._settled(x, u, self.kalman.theta)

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
        running = ca.logic_and(old["active"], t - old["y_time"] <= self.settings["gap"])
        new["resumed"] = ca.logic_not(running) * self.sampled * ready
        new["active"] = running + new["resumed"]
        new["y_time"], new["t"] = choose(self.sampled * ready, t, old["y_time"]), t
        self.counts["gaps"] = new["resumed"] * present(old["y_time"])
        self.counts["before_inputs"] = self.sampled * ca.logic_not(ready)
        return choose(running, ca.fmin(t - old["t"], STEP_SLACK / self.model.sample_rate), 0)

    def _resumption(self) -> Any:
        """The state to start from: the last one, moved onto the measurement unless `initial` is due."""
        plant, x = self.plant, self.old["filtered"]
        if not plant.linear:
            return x
        y, first = self.sample["y"][plant.linear], ca.logic_not(present(self.old["y_time"]))
        error = choose(present(y), y - ca.DM(plant.C) @ x - plant.c, 0)
        move = ca.DM(plant.onto_outputs) @ error
        given = ca.DM([state.initial is not None for state in self.model.states.values()])
        return x + choose(first * given, 0 * x, move)

    def _correct(self, current: Any, u: Any) -> tuple[Any, Any]:
        """Takes each output that passes the gate. Also returns those for the observer."""
        new, behind, for_observer = self.new, 0, dict.fromkeys(self.design.observed)
        self.gated, self.has = [], []
        for i in range(len(self.model.outputs)):
            y, R = self.sample["y"][i], self.settings["R"][i]
            repeat = ca.logic_and(self.settings["skip"][i] * (1 - new["resumed"]), y == new["y_last"][i])
            has, new["y_last"][i] = (
                present(y) * new["active"] * (1 - repeat),
                choose(present(y), y, new["y_last"][i]),
            )
            if i in for_observer:
                y = choose(has, y, self.sample["y_between"][i])
            innovation = self.kalman.innovation(i, current, y, u, R)
            e, z = innovation.e, innovation.e / ca.sqrt(innovation.w)
            wild = ca.logic_not(
                ca.logic_or(ca.fabs(z) <= divergence.gate(self.settings["colour"]), new["unchecked"][i])
                * innovation.sound
            )
            if i in for_observer:
                for_observer[i] = choose(wild * (1 - divergence.lasting(new["run"][i] + 1)), np.nan, y)
            current = self.kalman.correct(current, has * (1 - wild), innovation)
            new["run"][i] = choose(has, wild * (new["run"][i] + 1), new["run"][i])
            mean, lags = divergence.lean(new["mean"][i], z, new["run"][i], self.settings["colour"])
            new["mean"][i] = choose(has, mean, new["mean"][i])
            new["residual"][i] = choose(has * present(e), e, new["residual"][i])
            new["unchecked"][i] *= 1 - has
            behind = ca.fmax(behind, has * lags)
            self.gated.append(has * wild)
            self.has.append(has)
        felt = ca.mmin(self.settings["R"] / self.plant.output_half**2) * self.model.sample_rate
        per_widest = np.divide(1, self._widest, np.zeros(len(self._widest)), where=self._widest > 0)
        usual = ca.mmax(self.settings["Q"] * per_widest)
        boost = divergence.boosted(new["boost"], behind, usual, felt * self.model.default_window / 2)
        new["boost"] = choose(self.sampled, boost, new["boost"])
        new["strain"] = divergence.strain(new["boost"], usual)
        self.counts["gated"] = sum(self.gated)
        return current, column(list(for_observer.values()))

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
        stepped = choose(sound(stepped), stepped, ca.vertcat(self._clipped(x, every=True), old["integrals"]))
        new["observer"], new["integrals"] = ca.vertsplit(
            self.kalman.loops.keep(stepped), [0, n, start.numel()]
        )

    def _clipped(self, x: Any, every: bool = False) -> Any:
        box = self.plant.states
        return choose(ca.DM(self.plant.measured & (not every)), x, ca.fmax(ca.fmin(x, box.high), box.low))

    def _outside(self, x: Any) -> Any:
        """Per state, whether it is beyond its range. An angle that wraps has no outside."""
        plant, outputs = self.plant, list(self.model.outputs.values())
        turning = plant.C[[outputs[i].angle for i in plant.linear]].any(axis=0) & plant.measured
        return ca.DM(~turning) * (
            ca.fabs(x - plant.states.middle) > (1 + RANGE_MARGIN_SHARE) * plant.states.half
        )

    def _guard(self, predicted: Any, corrected: Any, u: Any) -> tuple[Any, Any]:
        """The filter's state and its variance, after a restart where one is due."""
        variance, from_theta = self.kalman.variances()
        new, restart = self.new, ca.logic_not(sound(corrected, variance, from_theta))
        n = len(self.model.states)
        own = choose(restart, self._clipped(self.old["filtered"], every=True), self._clipped(corrected[:n]))
        trusted = self.design.gains is not None and ca.sum1(self._outside(new["observer"])) == 0
        for i, (has, gated) in enumerate(zip(self.has, self.gated, strict=True)):
            y = self.sample["y"][i]
            rival = choose(trusted, self.kalman.error(i, y, self._with_sensors(new["observer"], u), u), 0)
            count = divergence.count_against(
                new["against"][i], gated, self.kalman.error(i, y, predicted, u), rival
            )
            new["against"][i] = choose(has, count, new["against"][i])
            restart = ca.logic_or(restart, divergence.lost(new["against"][i], new["run"][i]))
        restart = self.kalman.loops.keep(restart)
        self.kalman.forget(restart, ca.DM.ones(corrected.numel()))
        for name in ("against", "run", "mean"):
            new[name] *= 1 - restart
        new["unchecked"] = ca.fmax(new["unchecked"], restart)
        self.counts["filter_restarts"] = restart
        variance = choose(
            restart, self.plant.states.half**2, (variance * self.settings["colour"] + from_theta)[:n]
        )
        return choose(
            restart, self._with_sensors(choose(trusted, new["observer"], own), u), corrected
        ), variance

    def _publish(self, filtered: Any, variance: Any, u: Any) -> None:
        new, plant = self.new, self.plant
        refined = self.model.observer.refine or self.design.gains is None
        filtered, new["sensors"] = ca.vertsplit(filtered, [0, variance.numel(), filtered.numel()])
        new["filtered"] = filtered
        x = new["state"] = filtered if refined else new["observer"]
        variance = ca.fmin(variance, plant.states.half**2) + (x - filtered) ** 2
        new["state_std"] = ca.sqrt(ca.fmin(ca.fmax(variance, 0), HUGE))
        derived, when = plant.function(plant.derived, plant.when)(x, u, self.kalman.theta)
        new["derived"] = choose(present(derived), derived, new["derived"])
        new["usable"] = new["active"] * (when > 0)
        beyond = ca.fabs(u - ca.DM(plant.inputs.middle).reshape((-1, 1))) > ca.DM(
            (1 + RANGE_MARGIN_SHARE) * plant.inputs.half
        ).reshape((-1, 1))
        surely = (
            ca.fabs(x - plant.states.middle) > plant.states.half + OUTSIDE_RANGE_SIGMAS * new["state_std"]
        )
        outside = new["active"] * ca.vertcat(self._outside(x) * surely, beyond)
        new["outside"] = ca.fmax(new["outside"], outside)
        self.counts["outside_ranges"] = self.sampled * (ca.sum1(outside) > 0)
