"""Checks a certificate against the model, with no solver and no trust in whoever made it.

The Jacobian bounds that it claims are proved again from the equations. Then P must be positive definite and
the inequalities must hold, by their eigenvalues. A certificate stays valid if tighter bounds are found.
"""

import numpy as np

from ..model.errors import NoCertificateError
from ..model.integrator import is_explicit, steps_taken
from ..model.plant import Plant
from .bounds import Terms
from .gains import STEP, VERTEX, Certificate, Design, Gains, leftover, needed_columns, step_rate
from .inequalities import (
    MAX_VERTEX_ENTRIES,
    ErrorSystem,
    margin,
    multiplier_conditions,
    step_conditions,
    vertex_conditions,
)

CHECK_MARGIN = 1e-11
"""Well above the rounding in an eigenvalue, and well below what a design must leave."""


def check_design(design: Design) -> None:
    """Raises NoCertificateError where the design claims a certificate that does not hold."""
    certificate, gains = design.certificate, design.gains
    if certificate is None:
        return
    plant = design.model.plant
    try:
        if gains is None:
            raise NoCertificateError("it has no gains.")
        if fault := inequality_fault(plant, gains, certificate):
            raise NoCertificateError(fault)
        terms = Terms(plant, len(gains.injection), gains.nonlinear)
        terms.prove(certificate.bounds, needed_columns(plant, gains.injection))
    except NoCertificateError as error:
        raise NoCertificateError(
            f"{design.model.source}: the certificate does not hold: {error} Run `design` again."
        ) from None


@np.errstate(all="ignore")
def inequality_fault(
    plant: Plant, gains: Gains, certificate: Certificate, least: float = CHECK_MARGIN
) -> str:
    """What is wrong with a certificate if its bounds are taken as true; empty if nothing is."""
    bounds, P, rate = certificate.bounds, certificate.P, certificate.decay_rate
    system = ErrorSystem(bounds.low, bounds.high, leftover(plant, gains.injection), plant.C)
    if fault := _basic_fault(plant, gains, certificate, least):
        return fault
    radius = step_rate(plant)
    if certificate.form == VERTEX:
        if system.radii.size > MAX_VERTEX_ENTRIES:
            return f"the vertex form takes at most {MAX_VERTEX_ENTRIES} uncertain entries."
        decay, discrete = vertex_conditions(system, P, P @ gains.L, rate, radius)
    else:
        multipliers = certificate.multipliers
        if multipliers.shape != (2, system.radii.size) or not (multipliers > 0).all():
            return "it needs two positive multipliers for each uncertain entry."
        shared = (rate, radius, multipliers, system.row_multipliers(multipliers))
        if certificate.form != STEP:
            decay, discrete = multiplier_conditions(system, P, P @ gains.L, *shared)
        elif is_explicit(plant.substeps):
            decay, discrete = step_conditions(system, P, gains.L, *shared)
        else:
            return "the step form is for Runge-Kutta, and this plant is too stiff for that."
    if margin(decay) < least:
        return f"the error does not decay at {rate:.4g} 1/s with these gains."
    if margin(discrete) < least or _outruns_linearisation(plant, system, gains.L):
        return f"the gains are too high for {plant.model.sample_rate:g} Hz."
    return ""


def _basic_fault(plant: Plant, gains: Gains, certificate: Certificate, least: float) -> str:
    """What is wrong with a certificate in any form; empty if nothing is."""
    bounds = certificate.bounds
    P = certificate.P
    if not certificate.decay_rate > 0:
        return "its decay rate is not above 0."
    if any(list(plant.model.outputs.values())[i].angle for i in gains.nonlinear):
        return "it uses a nonlinear output that wraps."
    if not (bounds.low <= bounds.high).all():
        return "a lower bound lies above its upper bound."
    if not np.array_equal(P, P.T) or margin(-P) < least:
        return "P is not symmetric and positive definite."
    return ""


def _outruns_linearisation(plant: Plant, system: ErrorSystem, L: np.ndarray) -> bool:
    """Whether the gains on nonlinear outputs are too high for the implicit integrator.

    That linearises once per step. So a change of an output's slope within the step is integrated explicitly,
    and the disc, whose radius is that of many more steps, does not cover it.
    """
    if is_explicit(plant.substeps):
        return False
    swing = (system.high - system.low)[0, len(L) :] @ np.abs(system.leftover[0] @ L[:, len(system.C) :])
    return not np.trace(swing) <= steps_taken(plant.substeps) * plant.model.sample_rate
