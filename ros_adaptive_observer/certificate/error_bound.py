"""The ultimate bound on the observer's error: Theorem 1, per state.

With dx̃/dt = M x̃ + d, a certificate gives ‖x̃(t)‖_P ≤ e^(−αt)‖x̃(0)‖_P + sup‖d‖_P/α, and so in the end
|x̃ᵢ| ≤ √(P⁻¹)ᵢᵢ·sup‖d‖_P/α. The disturbance d has three parts, whose bounds add:

    parameters:  Σ ∂f/∂θₚ·θ̃ₚ,   for |θ̃ₚ| up to 1% of |θₚ|
    noise:       (ΣJₖlₖ + L)v + ∂f/∂u·ν,   for output noise v and input noise ν up to 4 σ
    jumps:       Σ ∂f/∂s·(s − ŝ),   for each sign() s

With nonlinear outputs, f stands for f − Lₙh.
"""

import itertools
from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np

from .bounds import Terms
from .enclosure import Unbounded, enclose
from .gains import Certificate, Design, Gains, needed_columns
from .slopes import jacobian

PARAMETER_ERROR = 0.01
SIGMAS = 4
ASSUMED_NOISE = 1e-4
"""σ as a share of an output's half-span, where the model file gives none."""


@dataclass(frozen=True, eq=False)
class ErrorBound:
    """Each part has an entry per state, in its unit. It is infinite where d has no bound."""

    parameters: np.ndarray
    noise: np.ndarray
    jumps: np.ndarray
    output_noise: dict[str, float]
    assumed: tuple[str, ...]
    """The outputs whose σ is assumed."""


def error_bound(design: Design, gains: Gains, certificate: Certificate) -> ErrorBound:
    model, plant, P = design.model, design.model.plant, certificate.P
    terms, n = Terms(plant, len(gains.injection), gains.nonlinear), len(P)
    simulated = model.simulation.noise if model.simulation else {}
    declared = {name: signal.noise for name, signal in model.inputs.items()}
    declared |= {name: output.declared_noise for name, output in model.outputs.items()}
    known = {name: simulated.get(name) if noise is None else noise for name, noise in declared.items()}
    outputs = {list(model.outputs)[k]: ASSUMED_NOISE * float(plant.output_half[k]) for k in design.observed}
    assumed = tuple(name for name in outputs if known[name] is None)
    outputs.update({name: known[name] or 0.0 for name in outputs if name not in assumed})

    def size(vector: Any) -> float:
        """A bound on the P-norm of a column of expressions, over the ranges."""
        try:
            low, high = np.array([enclose(vector[i], terms.ranges, rough=True) for i in range(n)]).T
        except Unbounded:
            return np.inf
        middle, half = (low + high) / 2, (high - low) / 2
        return float(np.sqrt(middle @ P @ middle + 2 * np.abs(P @ middle) @ half + half @ np.abs(P) @ half))

    needed = needed_columns(plant, gains.injection)
    parameters = noise = jumps = 0.0
    linear = len(plant.linear)
    joined = ca.sparsify(ca.DM(np.hstack([np.eye(n), -gains.L[:, linear:]])))
    for k, group in enumerate(joined @ rows for rows in terms.groups):
        by_parameter, by_input = jacobian(group, plant.theta), jacobian(group, plant.u)
        # |θ| is at most 1/0.99 of its value anywhere between θ and θ̂.
        share = PARAMETER_ERROR / (1 - PARAMETER_ERROR)
        parameters += share * sum(
            size(by_parameter[:, p] * plant.theta[p]) for p in range(plant.theta.numel())
        )
        noise += sum(
            SIGMAS * s * size(by_input[:, m]) for m, name in enumerate(model.inputs) if (s := known[name])
        )
        # Clipping can put a slope anywhere between its certified bounds, whatever the others are.
        slopes = ca.SX(terms.slopes[k])
        for j, i in itertools.product(np.flatnonzero(needed[k]).tolist(), range(len(terms.names))):
            low, high = float(certificate.bounds.low[k, i, j]), float(certificate.bounds.high[k, i, j])
            slopes[i, j] = terms.variable("slope", low, high) if low < high else low
        for o, sigma in enumerate(outputs.values()):
            injected = gains.injection[k][:, o] if o < linear else np.zeros(n)
            passed = joined @ slopes @ injected + (gains.L[:, o] if k == 0 else 0)
            noise += SIGMAS * sigma * size(passed) if sigma else 0.0
        for jump in terms.jumps:
            low, high = terms.ranges[jump.element_hash()]
            jumps += (high - low) * size(jacobian(group, jump))
    root = np.sqrt(np.diag(P))
    reach = np.sqrt(np.diag(np.linalg.inv(P / np.outer(root, root)))) / root / certificate.decay_rate
    return ErrorBound(reach * parameters, reach * noise, reach * jumps, outputs, assumed)
