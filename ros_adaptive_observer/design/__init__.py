"""Designs the observer: gains with a certificate, or the reason why there is none."""

from collections.abc import Callable
from numbers import Real

import numpy as np

from ..certificate.bounds import NoBoundError
from ..certificate.check import check_design
from ..certificate.gains import FORMS, Design, Gains
from ..model.errors import InputError, NoCertificateError, quote, suggest
from ..model.groups import affine_parts
from ..model.model import Model
from .causes import Failure, diagnose
from .nominal import given_gains, nominal_gains
from .printed import printed_gains
from .remedies import find_remedy
from .sdp import NoSolverError
from .search import default_rate, pose, search
from .time_limit import DEFAULT_SECONDS, IN_PASSING_SECONDS, Progress, current_limit, limited_to

PRINTED = "printed"
LMI_FORMS = ("auto", *FORMS, PRINTED)
_LONGER = "To give it longer, use --time-limit {0:g}, or time_limit={0:g} in Python."
_WITHOUT = "To go on without a certificate, use --uncertified or set 'certify: false' under 'observer'."


def design_observer(
    model: Model,
    *,
    certify: bool | None = None,
    lmi: str = "auto",
    time_limit: float = DEFAULT_SECONDS,
    progress: Progress | None = None,
) -> Design:
    """The observer for `model`. `certify` defaults to the model's `observer.certify`.

    `lmi` is "auto", "vertex", "multiplier", "step", or "printed" for the gains of the paper's inequality.
    The search ends after `time_limit` seconds, and a long one gives `progress` a line now and then.
    Raises NoCertificateError, with the cause and a remedy that has been tried, where one is wanted in vain.
    """
    if lmi not in LMI_FORMS:
        raise InputError(f"lmi: {quote(lmi)} is not an option. {suggest(str(lmi), LMI_FORMS)}")
    if not (isinstance(time_limit, Real) and time_limit > 0):
        raise InputError(f"time_limit: expected a number of seconds above 0, found {quote(time_limit)}.")
    if model.state_is_measured:
        return Design(model, reason="A robot's state is measured, so there is no observer to certify.")
    _check_method(model)
    with limited_to(time_limit, progress) as limit:
        gains = _printed(model) if lmi == PRINTED else given_gains(model)
        if certify is None and not model.observer.certify:
            return _uncertified(model, gains, "The model file sets 'certify: false'.")
        if certify is not None and not certify:
            return _uncertified(model, gains, "It was designed with --uncertified.")
        outcome = _attempt(model, "auto" if lmi == PRINTED else lmi, gains)
        if isinstance(outcome, Design):
            return outcome
        lead = "the paper's inequality is feasible, but its gains have " if lmi == PRINTED else ""
        lines = [f"{model.source}: {lead}no certificate. {outcome.cause}"]
        if not limit.expired:
            lines.append(find_remedy(model, outcome, lmi))
        if limit.expired:
            lines.append(_LONGER.format(5 * time_limit))
    raise NoCertificateError("\n".join([*lines, _WITHOUT]))


def wants_certificate(model: Model) -> bool:
    return model.observer.certify and not model.state_is_measured


def design_or_warn(model: Model, warn: Callable[[str], None], progress: Progress | None = None) -> Design:
    """As `design_observer` with less time. With no certificate it calls `warn`, and goes on without one."""
    if not wants_certificate(model):
        return design_observer(model)
    _check_method(model)
    gains = given_gains(model)
    try:
        with limited_to(IN_PASSING_SECONDS, progress) as limit:
            outcome = _attempt(model, "auto", gains)
    except NoSolverError as error:
        reason, advice = str(error), ""
    else:
        if isinstance(outcome, Design):
            return outcome
        reason = outcome.cause
        if limit.expired:
            advice = " `design` searches for longer, and 'certify: false' under 'observer' skips the search."
        else:
            advice = " `design` looks for a remedy, and `estimate --write-model` for ranges that have one."
    warn(f"{model.source}: no certificate. {reason} Going on without one.{advice}")
    return _uncertified(model, gains, reason)


def _check_method(model: Model) -> None:
    if model.learning.method == "integral":
        affine_parts(model.plant)
        box, radius = model.plant.parameters, model.learning.radius
        if radius is not None and np.linalg.norm(np.clip(0, box.low, box.high)) >= radius:
            raise InputError(
                f"{model.source}: learning.radius: no θ within the ranges is this small. Raise it."
            )
        if not model.plant.linear:
            raise InputError(
                f"{model.source}: learning.method: 'integral' learns from the observer, which needs an "
                "output that is linear in the states. Use 'method: replay'."
            )


def _attempt(model: Model, lmi: str, gains: Gains | None) -> Design | Failure:
    try:
        found = search(pose(model, lmi, gains), lmi)
    except NoBoundError as error:
        return Failure(str(error), suspects=error.point)
    if not isinstance(found, Design):
        limit = current_limit()
        return Failure(limit.account()) if limit.expired or limit.out_of_memory else diagnose(found)
    check_design(found)
    return found


def _printed(model: Model) -> Gains:
    if model.observer.gains is not None:
        raise InputError(f"{model.source}: --lmi printed finds its own gains. Remove observer.gains.")
    rate = model.observer.decay_rate or default_rate(model)
    try:
        gains = printed_gains(model.plant, rate)
    except NoBoundError as error:
        raise NoCertificateError(f"{model.source}: the paper's inequality cannot be posed. {error}") from None
    if gains is None and (limit := current_limit()).expired:
        raise NoCertificateError(f"{model.source}: {limit.account()} {_LONGER.format(5 * limit.seconds)}")
    if gains is None:
        raise NoCertificateError(
            f"{model.source}: the paper's inequality has no solution at a decay rate of {rate:g}. "
            "Leave out --lmi printed to try the sound forms."
        )
    return gains


def _uncertified(model: Model, gains: Gains | None, reason: str) -> Design:
    if gains is None and (model.learning.method == "integral" or not model.observer.refine):
        rate = min(model.observer.decay_rate or default_rate(model), model.sample_rate / 4)
        gains = nominal_gains(model, rate)
    return Design(model, gains, reason=reason)
