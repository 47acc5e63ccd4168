"""Fills the page's template. Jinja escapes every text, and the plots' own labels are fixed words."""

import pkgutil
from collections.abc import Mapping
from typing import Any

import jinja2
import numpy as np

from ..certificate.gains import Design
from ..certificate.summary import facts
from ..estimation.advice import advice
from ..estimation.results import CONVERGED, Belief
from .history import History
from .plots import Truth, make_plots
from .wording import SIGMAS, rounded, verdict


def render_report(
    design: Design,
    history: History,
    belief: Belief,
    *,
    problems: Mapping[str, str] | None = None,
    validation: Any = None,
    truth: Truth | None = None,
    source: str = "",
) -> str:
    """The page as text. `validation` is an `estimation.validation.Validation`; `source` names the data."""
    model, plots = design.model, make_plots(history, belief, validation, truth)
    remedies = advice(model, belief)
    parameters = [
        {
            "name": name,
            "unit": parameter.unit,
            "value": rounded(value, std),
            "low": rounded(value - SIGMAS * std, std),
            "high": rounded(value + SIGMAS * std, std),
            "status": status,
            "advice": remedies.get(name),
        }
        for (name, parameter), value, std, status in zip(
            model.parameters.items(), belief.values, belief.std, belief.status, strict=True
        )
    ]
    with np.errstate(all="ignore"):
        correlations = np.clip(np.nan_to_num(belief.covariance / np.outer(belief.std, belief.std)), -1, 1)
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    return environment.from_string(_asset(__package__, "report.html")).render(
        model=model,
        source=source,
        history=history,
        verdict=verdict(belief),
        settled=all(status == CONVERGED for status in belief.status),
        parameters=parameters,
        true_values=np.asarray(truth[2])[-1].tolist() if truth is not None and len(truth[0]) else None,
        problems=list((problems or {}).values()),
        plots=plots,
        correlations=correlations.tolist(),
        scores=validation.scores if validation is not None else None,
        certificate=facts(design),
        sigmas=SIGMAS,
        style=_asset(__package__, "report.css"),
        script=_asset(__package__, "report.js"),
        library=_asset("plotly", "package_data/plotly.min.js"),
    )


def _asset(package: str, name: str) -> str:
    return (pkgutil.get_data(package, name) or b"").decode()
