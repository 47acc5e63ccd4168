"""A replay's kernel that also gives the residuals' sensitivities to the generic terms, each of size 0."""

from typing import Any

import casadi as ca

from ....kernels import Layout, Scan
from ....model.model import Model
from ...data.windows import window_layout
from ...kalman.filter import Kalman
from ...kalman.graphs import choose, present
from ..kernel import constant_sizes
from .terms import PLAYS, SMOOTHING_STEPS, shapes_of, terms_of


class _KalmanWithTerms(Kalman):
    """Its z goes on past θ. `in_f` and `in_h` are the derivatives of f and h in those further entries."""

    def __init__(self, working: Model, theta: Any, slope: Any, in_f: Any, in_h: Any) -> None:
        self._in_f = in_f
        self._in_h = in_h
        super().__init__(working.plant, theta, slope, sums=False)

    def _f_per_z(self, f_per_theta: Any) -> Any:
        return ca.horzcat(super()._f_per_z(f_per_theta), self._in_f)

    def _h_per_z(self, index: int, h_per_theta: Any) -> Any:
        return ca.horzcat(super()._h_per_z(index, h_per_theta), self._in_h[index, :])


class TermKernel:
    """As `ReplayKernel`, with no sums. Its constants go on with each variable's mean and deviation."""

    def __init__(self, model: Model, working: Model) -> None:
        self._model = model
        self._terms = terms_of(model)
        n, p, q = len(working.states), len(working.parameters), len(working.outputs)
        self._variables = len(model.states) + len(model.inputs)
        self.head = Layout(
            r=q, A=(q, p + len(self._terms)),
            # What the shapes remember: each term's smoothed value, and each variable's slack.
            past=len(self._terms) + self._variables * len(PLAYS),
            count=0, size=1, logs=1, x=n,
        )  # fmt: skip
        carry, new = self.head.symbols()
        row, sample = window_layout(working).symbols()
        layout = Layout(**constant_sizes(working), mean=self._variables, deviation=self._variables)
        constants, given = layout.symbols()
        motion = ca.vertcat(new["x"][: len(model.states)], sample["before"][: len(model.inputs)])
        new["past"] = self._following_past(new["past"], motion, given["mean"], given["deviation"])
        in_f, in_h = self._placed(new["past"], n, q)

        kalman = _KalmanWithTerms(working, given["theta"], given["slope"], in_f, in_h)
        kalman.input_variances = given["input_variances"]
        x = kalman.predict(new["x"], sample["before"], sample["u"], sample["dt"], given["Q"])
        for i in range(q):
            sampled = present(sample["y"][i])
            x, noise = kalman.expect(i, x, sample, given["R"][i], given["jitter"][i])
            innovation = kalman.innovation(i, x, sample["y"][i], sample["u"], noise)
            x = kalman.correct(x, sampled, innovation)
            weight = choose(sampled, 1 / ca.sqrt(innovation.w), 0)
            new["r"][i] = weight * choose(sampled, innovation.e, 0)
            new["A"][i, :] = weight * innovation.J.T
        self.scan = Scan(carry, row, constants, self.head.pack({**new, "x": x}), kalman.loops)
        self.tail = kalman.tail
        self.operations = self.scan.operations + kalman.operations
        """The arithmetic operations per row."""

    def _following_past(self, past: Any, motion: Any, mean: Any, deviation: Any) -> Any:
        count = len(self._terms)
        slacks = ca.vertsplit(past[count:], len(PLAYS))
        found = [shapes_of(motion[v], mean[v], deviation[v], slacks[v]) for v in range(self._variables)]
        values = []
        for k, term in enumerate(self._terms):
            shape = found[term.variable][0][term.shape]
            steps = SMOOTHING_STEPS[term.smoothing]
            values.append(shape if steps == 1 else past[k] + (shape - past[k]) / steps)
        return ca.vertcat(*values, *(slack for _, slack in found))

    def _placed(self, values: Any, states: int, outputs: int) -> tuple[Any, Any]:
        """Returns the derivatives of f and of h in the terms' sizes."""
        in_f = ca.SX(states, len(self._terms))
        in_h = ca.SX(outputs, len(self._terms))
        own_states = len(self._model.states)
        for k, term in enumerate(self._terms):
            if term.place < own_states:
                in_f[term.place, k] = values[k]
            else:
                in_h[term.place - own_states, k] = values[k]
        return in_f, in_h
