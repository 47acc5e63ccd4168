"""The kernel of a replay: one step of the Kalman filter, which also adds up the sums of sums.py."""

from typing import Protocol

import casadi as ca

from ...kernels import Layout, Scan
from ...model.model import Model
from ..data.windows import window_layout
from ..kalman.filter import Kalman
from ..kalman.graphs import choose, present
from .sums import CORRELATION_SPANS

MAX_SETTLED_VARIANCE_RATIO = 4
"""While an innovation's variance is above this many times R, the filter is still finding the state."""


def constant_sizes(working: Model) -> dict[str, int]:
    """Returns the parts of a replay's constants. `slope` is dθ/dz, and the others after θ are variances."""
    n, p, q = len(working.states), len(working.parameters), len(working.outputs)
    return {"theta": p, "slope": p, "R": q, "Q": n, "jitter": q, "input_variances": len(working.inputs)}


class Kernel(Protocol):
    """What a replayer needs of a kernel. `ReplayKernel` says what the parts of its head are."""

    head: Layout
    tail: Layout
    scan: Scan
    operations: float


class ReplayKernel:
    """Its carry is `head`, and then the filter's `tail`. Its constants are those of `constant_sizes`.

    `working` is the model that it runs, which may have more states and parameters than `model`.
    """

    def __init__(self, model: Model, working: Model) -> None:
        n, p, q = len(working.states), len(working.parameters), len(working.outputs)
        per_span = (q, len(CORRELATION_SPANS))
        self.head = Layout(
            # Of the latest row: the residuals e/√w, and their sensitivities J/√w.
            r=q, A=(q, p),
            # Its step, its inputs, and by how much its samples moved the state.
            dt=1, u=len(working.inputs), correction=n,
            # The fading sum of the earlier residuals.
            past=per_span,
            # The sums of this window. `size` is that of e², in squared half-ranges.
            count=q, squares=q, lagged=per_span, errors=q, size=1, logs=1,
            x=n,
        )  # fmt: skip
        self.scan, kalman = self._build(model, working)
        self.tail = kalman.tail
        self.operations = self.scan.operations + kalman.operations
        """The arithmetic operations per row."""

    def _build(self, model: Model, working: Model) -> tuple[Scan, Kalman]:
        q = len(working.outputs)
        carry, new = self.head.symbols()
        row, sample = window_layout(working).symbols()
        constants, given = Layout(**constant_sizes(working)).symbols()
        kalman = Kalman(working.plant, given["theta"], given["slope"], sums=True)
        kalman.input_variances = given["input_variances"]
        fading = ca.DM(1 - 1 / CORRELATION_SPANS).T
        x = kalman.predict(new["x"], sample["before"], sample["u"], sample["dt"], given["Q"])
        predicted = x
        for i in range(q):
            sampled = present(sample["y"][i])
            R = given["R"][i]
            x, noise = kalman.expect(i, x, sample, R, given["jitter"][i])
            innovation = kalman.innovation(i, x, sample["y"][i], sample["u"], noise)
            x = kalman.correct(x, sampled, innovation)
            e = choose(sampled, innovation.e, 0)
            w = choose(sampled, innovation.w, 1)
            weight = sampled / ca.sqrt(w)
            r = e * weight
            new["r"][i] = r
            new["A"][i, :] = weight * innovation.J.T
            new["count"][i] += sampled
            new["squares"][i] += r * r
            new["lagged"][i, :] += r * new["past"][i, :]
            new["past"][i, :] = choose(sampled, fading * (new["past"][i, :] + r), new["past"][i, :])
            new["size"] += (e / float(model.plant.output_half[i])) ** 2
            new["logs"] += ca.log(w)
            settled = w < MAX_SETTLED_VARIANCE_RATIO * R
            new["errors"][i] += settled * e * e  # a factor, since a branch costs more
        new |= {"dt": sample["dt"], "u": sample["before"], "correction": x - predicted}
        return Scan(carry, row, constants, self.head.pack({**new, "x": x}), kalman.loops), kalman
