"""The keys of the replay learner, in formats 2 and 3."""

import numpy as np

from ...estimation.data.corrections import Corrections
from ...estimation.data.windows import Window, window_layout
from ...estimation.learning.quadratic import Quadratic
from ...estimation.learning.replay.assessment import STATUSES, Assessment
from ...estimation.learning.replay.effects.search import Findings
from ...estimation.learning.replay.fit import Fit, Link, Problem
from ...estimation.learning.replay.objective import Noise, Silence, Sums
from ...estimation.learning.replay.prior import Prior
from ...estimation.learning.replay.solution import Rung, Solution
from ...estimation.learning.replay.state import State
from ...estimation.learning.replay.uncertainty import Roughness
from ...estimation.results import KINDS, Effect, FilterNoise
from ...model.model import Model
from .members import Reader, Values, codes, listed, under


def written(state: State) -> Values:
    return {
        **under("solution", _solution(state.solution)),
        **under("assessment", _assessment(state.assessment)),
        **under("findings", _findings(state.findings)),
        "disputed": state.disputed,
        **listed("held", state.held, _window),
        "left_out": state.left_out,
        "doubted": state.doubted,
        "unconfirmed": state.unconfirmed,
        "searched": state.searched,
        "searched_last": state.searched_last,
        **listed("changes", state.changes, lambda time: {"": time}),
        "drifts": state.drifts,
        "tested": state.tested,
        "climbed": state.climbed,
        "fresh": state.fresh,
        "untried": state.untried,
        "refitted": state.refitted,
    }


def read(reader: Reader, blank: State) -> State:
    model = blank.solution.fit.problem.replayer.model
    parameters = len(model.parameters)
    return State(
        solution=_read_solution(reader.under("solution"), blank.solution.fit),
        assessment=_read_assessment(reader.under("assessment"), parameters),
        findings=_read_findings(reader.under("findings"), model),
        disputed=reader.array("disputed", (parameters,)),
        held=reader.items("held", lambda window: _read_window(window, model)),
        left_out=reader.whole("left_out"),
        doubted=reader.flag("doubted"),
        unconfirmed=reader.flag("unconfirmed"),
        searched=reader.flag("searched"),
        searched_last=reader.flag("searched_last"),
        changes=reader.items("changes", lambda time: time.number("")),
        drifts=reader.whole("drifts"),
        tested=reader.flag("tested"),
        climbed=reader.whole("climbed"),
        fresh=reader.whole("fresh"),
        untried=reader.whole("untried"),
        refitted=reader.whole("refitted"),
    )


def _solution(solution: Solution) -> Values:
    return {
        **under("fit", _fit(solution.fit)),
        "roughness.factors": solution.roughness.factors,
        "roughness.lone": solution.roughness.lone,
        "spread": solution.spread,
        "lag": solution.lag,
        "explained": solution.explained,
        "filter.outputs": solution.filter.outputs,
        "filter.states": solution.filter.states,
        "filter.colour": solution.filter.colour,
        "memories": solution.memories,
        **listed("rungs", solution.rungs, lambda rung: {"memory": rung.memory, "z": rung.z}),
        "still": solution.still,
        "settled": solution.settled,
    }


def _read_solution(reader: Reader, blank: Fit) -> Solution:
    per_parameter = blank.z.shape
    per_output = blank.noise.R.shape

    def read_rung(rung: Reader) -> Rung:
        return Rung(rung.number("memory", may_be_infinite=True), rung.array("z", per_parameter))

    return Solution(
        fit=_read_fit(reader.under("fit"), blank),
        roughness=Roughness(
            reader.array("roughness.factors", per_parameter), reader.array("roughness.lone", per_parameter)
        ),
        spread=reader.array("spread", per_parameter),
        lag=reader.array("lag", per_parameter),
        explained=reader.array("explained", per_output, may_be_nan=True),
        filter=FilterNoise(
            reader.array("filter.outputs", per_output),
            reader.array("filter.states", blank.noise.Q.shape),
            reader.number("filter.colour"),
        ),
        memories=reader.array("memories", (2,), may_be_infinite=True),
        rungs=reader.items("rungs", read_rung),
        still=reader.flag("still"),
        settled=reader.flag("settled"),
    )


def _fit(fit: Fit) -> Values:
    return {
        **under("problem", _problem(fit.problem)),
        "z": fit.z,
        "memory": fit.memory,
        "noise.R": fit.noise.R,
        "noise.Q": fit.noise.Q,
        "sums.information": fit.sums.information,
        "sums.gradient": fit.sums.gradient,
        "sums.count": fit.sums.count,
        "sums.squares": fit.sums.squares,
        "sums.lagged": fit.sums.lagged,
        "sums.logs": fit.sums.logs,
        "sums.errors": fit.sums.errors,
        "sums.end": fit.sums.end,
    }


def _read_fit(reader: Reader, blank: Fit) -> Fit:
    problem = _read_problem(reader.under("problem"), blank)

    def per_window(key: str, like: np.ndarray, may_be_nan: bool = False) -> np.ndarray:
        return reader.array(key, (len(problem.windows), *like.shape[1:]), may_be_nan)

    return Fit(
        problem=problem,
        z=reader.array("z", blank.z.shape),
        memory=reader.number("memory", may_be_infinite=True),
        noise=Noise(
            reader.array("noise.R", blank.noise.R.shape), reader.array("noise.Q", blank.noise.Q.shape)
        ),
        sums=Sums(
            information=per_window("sums.information", blank.sums.information),
            gradient=per_window("sums.gradient", blank.sums.gradient),
            count=per_window("sums.count", blank.sums.count),
            squares=per_window("sums.squares", blank.sums.squares),
            lagged=per_window("sums.lagged", blank.sums.lagged),
            logs=per_window("sums.logs", blank.sums.logs, may_be_nan=True),
            errors=per_window("sums.errors", blank.sums.errors),
            end=per_window("sums.end", blank.sums.end, may_be_nan=True),
        ),
    )


def _problem(problem: Problem) -> Values:
    return {
        **listed("windows", problem.windows, _window),
        "prior.centre": problem.prior.centre,
        "prior.declared": problem.prior.declared,
        "prior.folded.information": problem.prior.folded.information,
        "prior.folded.target": problem.prior.folded.target,
        "floor": problem.floor,
        "silence.crossing": problem.silence.crossing,
        "silence.colour": problem.silence.colour,
        "corrections.delays": problem.corrections.delays,
        "corrections.skip": problem.corrections.skip,
        **listed(
            "links", problem.links, lambda link: {"first": link.first, "z": link.z, "filter": link.filter}
        ),
    }


def _read_problem(reader: Reader, blank: Fit) -> Problem:
    model = blank.problem.replayer.model
    parameters = len(model.parameters)
    outputs = len(model.outputs)

    def read_link(link: Reader) -> Link:
        z = link.array("z", (parameters,))
        return Link(link.whole("first"), z, link.array("filter", blank.sums.end.shape[1:]))

    return Problem(
        replayer=blank.problem.replayer,
        windows=reader.items("windows", lambda window: _read_window(window, model)),
        prior=Prior(
            reader.array("prior.centre", (parameters,)),
            reader.array("prior.declared", (parameters,)),
            Quadratic(
                reader.array("prior.folded.information", (parameters, parameters)),
                reader.array("prior.folded.target", (parameters,)),
            ),
        ),
        floor=reader.array("floor", (outputs,)),
        silence=Silence(
            reader.array("silence.crossing", (len(model.states),)), reader.number("silence.colour")
        ),
        corrections=Corrections(
            reader.array("corrections.delays", (len(model.inputs),)),
            reader.array("corrections.skip", (outputs,)),
        ),
        links=reader.items("links", read_link),
    )


def _window(window: Window) -> Values:
    return {
        "rows": window.rows,
        "first": window.first,
        "run": window.run,
        "end": window.end,
        "duration": window.duration,
        "first_state": window.first_state,
        "moments": window.moments,
        "noise": window.noise,
    }


def _read_window(reader: Reader, model: Model) -> Window:
    return Window(
        rows=reader.array("rows", (None, window_layout(model).size), may_be_nan=True),
        first=reader.whole("first"),
        run=reader.whole("run"),
        end=reader.number("end"),
        duration=reader.number("duration"),
        first_state=reader.array("first_state", (len(model.states),)),
        moments=reader.array("moments", (3, len(model.signals))),
        noise=reader.array("noise", (len(model.outputs),)),
    )


def _assessment(assessment: Assessment) -> Values:
    return {
        "values": assessment.values,
        "covariance": assessment.covariance,
        "status": assessment.status,
        "partners": assessment.partners,
        "excitation": assessment.excitation,
        "memory": assessment.memory,
    }


def _read_assessment(reader: Reader, parameters: int) -> Assessment:
    status = reader.array("status", (parameters,))
    partners = reader.array("partners", (parameters,))
    if not (np.isin(status, range(len(STATUSES))).all() and (partners < parameters).all()):
        raise ValueError("its statuses are unknown")
    return Assessment(
        values=reader.array("values", (parameters,)),
        covariance=reader.array("covariance", (parameters, parameters)),
        status=status,
        partners=partners,
        excitation=reader.number("excitation"),
        memory=reader.number("memory", may_be_infinite=True),
    )


def _findings(findings: Findings) -> Values:
    return {**listed("effects", findings.effects, _effect), "shift": findings.shift, "doubt": findings.doubt}


def _read_findings(reader: Reader, model: Model) -> Findings:
    effects = reader.items("effects", _read_effect)
    names = {*model.signals, *model.states}
    if any(effect.kind not in KINDS or effect.signal not in names for effect in effects):
        raise ValueError("its effects are unknown")
    per_parameter = (len(model.parameters),)
    return Findings(effects, reader.array("shift", per_parameter), reader.array("doubt", per_parameter))


def _effect(effect: Effect) -> Values:
    return {
        "kind": codes(effect.kind),
        "signal": codes(effect.signal),
        "value": effect.value,
        "std": effect.std,
        "adopted": effect.adopted,
    }


def _read_effect(reader: Reader) -> Effect:
    return Effect(
        kind=reader.text("kind"),
        signal=reader.text("signal"),
        value=reader.number("value"),
        std=reader.number("std"),
        adopted=reader.flag("adopted"),
    )
