"""Fills the page's template. Jinja escapes every text, and the plots' own labels are fixed words."""

import math
import pkgutil
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
from markupsafe import Markup, escape

from ..certificate.gains import Design
from ..certificate.summary import facts
from ..estimation.advice import advice
from ..estimation.noise_summary import noise_summary
from ..estimation.remedies import described, effect_problems, remedies
from ..estimation.results import SIGN, ParameterEstimate
from ..estimation.scores import Validation
from ..model.robot.spec import RobotModel
from .history import History
from .plots import Truth, make_plots
from .wording import SIGMAS, grade, links_verdict, memory_label, rounded, verdict


def render_report(
    design: Design,
    history: History,
    learned: ParameterEstimate,
    *,
    problems: Mapping[str, str] | None = None,
    runs: Mapping[str, Validation] | None = None,
    recordings: Mapping[str, ParameterEstimate] | None = None,
    validation: Validation | None = None,
    truth: Truth | None = None,
    links: Mapping[str, Any] | None = None,
    source: str = "",
) -> str:
    """The page as text. `source` names the data.

    By each recording's name, `runs` has the model's own run over it, and `recordings` what it gave alone.
    """
    model, plots = design.model, make_plots(history, learned, runs or {}, validation, truth)
    advised = advice(model, learned)
    parameters = [
        {
            "name": name,
            "unit": parameter.unit,
            "value": rounded(value, std),
            "low": rounded(value - SIGMAS * std, std),
            "high": rounded(value + SIGMAS * std, std),
            "status": status,
            "advice": advised.get(name),
        }
        for (name, parameter), value, std, status in zip(
            model.parameters.items(), learned.values, learned.std, learned.status, strict=True
        )
    ]
    with np.errstate(all="ignore"):
        correlations = np.clip(np.nan_to_num(learned.covariance / np.outer(learned.std, learned.std)), -1, 1)
    import jinja2  # slow to import, and most runs write no report

    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters["coded"] = _coded
    of_effects = {problem.key for problem in effect_problems(model, learned.effects)}
    return environment.from_string(_asset(__package__, "report.html")).render(
        model=model,
        robot=isinstance(model, RobotModel),
        links=links or {},
        links_verdict=links_verdict(learned),
        source=source,
        history=history,
        verdict=verdict(learned),
        grade=grade(learned),
        effects=[
            (described(model, effect), effect.adopted, line)
            for effect, line in zip(learned.effects, remedies(model, learned.effects), strict=True)
        ],
        signs=sum(effect.kind == SIGN for effect in learned.effects),
        fit=learned.fit,
        model_error=learned.model_error,
        noise=noise_summary(model, learned),
        runs=runs or {},
        restarted={run.span for run in (runs or {}).values()} - {math.inf},
        recordings=recordings or {},
        rounded=rounded,
        memory=memory_label(learned.memory),
        parameters=parameters,
        true_values=np.asarray(truth[2])[-1].tolist() if truth is not None and len(truth[0]) else None,
        problems=[text for key, text in (problems or {}).items() if key not in of_effects],
        plots=plots,
        correlations=correlations.tolist(),
        scores=validation.scores if validation is not None else None,
        certificate=facts(design),
        sigmas=SIGMAS,
        style=_asset(__package__, "report.css"),
        script=_asset(__package__, "report.js"),
        library=_asset("plotly", "package_data/plotly.min.js"),
    )


def _coded(text: str) -> Markup:
    """The text, escaped, with what stands in backticks set as code."""
    return Markup(re.sub("`([^`]*)`", r"<code>\1</code>", str(escape(text))))


def _asset(package: str, name: str) -> str:
    return (pkgutil.get_data(package, name) or b"").decode()
