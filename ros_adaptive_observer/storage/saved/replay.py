"""The keys of the replay learner, in formats 2 to 4."""

from dataclasses import replace

import numpy as np

from ...estimation.data.corrections import Corrections
from ...estimation.data.windows import Window, window_layout
from ...estimation.identification.assessment import Assessment
from ...estimation.identification.effects.catalogue import with_candidates
from ...estimation.identification.effects.findings import Findings
from ...estimation.identification.error_bars import Inflation
from ...estimation.identification.fit import Fit
from ...estimation.identification.prior import Prior
from ...estimation.identification.problem import FitProblem, Handover
from ...estimation.identification.replayer import Noise, Silence
from ...estimation.identification.solution import EstimateAtMemory, Solution
from ...estimation.identification.sums import Sums
from ...estimation.inference.quadratic import Quadratic
from ...estimation.learning.replay.refits import RefitSchedule
from ...estimation.learning.replay.state import State
from ...estimation.results import Effect
from ...model.model import Model
from . import tuning
from .members import Reader, Values, codes, listed, under

_STATUSES = ("converged", "learning", "unexcited", "confounded", "at_bound", "misfit", "approximate")
"""In the order of their codes."""
_NO_PARTNER = -1


def written(state: State) -> Values:
    return {
        **under("solution", _solution(state.solution)),
        **under("assessment", _assessment(state.assessment)),
        **under("findings", _findings(state.findings)),
        "disputed": state.disagreement,
        **under("tuning", tuning.written(state.tuning)),
        "rows_until_retuning": state.rows_until_retuning,
        **listed("held", state.held, _window),
        "left_out": state.rows_left_out,
        "doubted": state.doubted,
        "unconfirmed": state.unconfirmed,
        "searched": state.refits.effects_sought,
        "searched_last": state.refits.effects_in_last_search,
        **listed("changes", state.changes, lambda time: {"": time}),
        "drifts": state.drifts,
        "tested": state.has_fitted,
        "climbed": state.refits.rows_at_last_search,
        "fresh": state.refits.rows_since_search,
        "untried": state.rows_since_drift_test,
        "refitted": state.refits.rows_in_last_refit,
    }


def read(reader: Reader, blank: State) -> State:
    model = blank.solution.fit.problem.model
    parameters = len(model.parameters)
    if reader.has("solution.filter.outputs"):
        filter_tuning = tuning.read_formats_2_and_3(reader.under("solution.filter"), blank.tuning, model)
        rows_until_retuning = 0
    else:
        filter_tuning = tuning.read(reader.under("tuning"), blank.tuning)
        rows_until_retuning = reader.whole("rows_until_retuning")
    # An earlier format knows of no possible bias, so the next window brings on the search that measures it.
    rows_at_last_search = reader.whole("climbed") if reader.has("solution.repeatable_share") else 0
    return State(
        solution=_read_solution(reader.under("solution"), blank.solution.fit),
        assessment=_read_assessment(reader.under("assessment"), parameters),
        findings=_read_findings(reader.under("findings"), model),
        disagreement=reader.array("disputed", (parameters,)),
        tuning=filter_tuning,
        rows_until_retuning=rows_until_retuning,
        refits=RefitSchedule(
            rows_at_last_search=rows_at_last_search,
            rows_since_search=reader.whole("fresh"),
            rows_in_last_refit=reader.whole("refitted"),
            effects_sought=reader.flag("searched"),
            effects_in_last_search=reader.flag("searched_last"),
        ),
        held=reader.items("held", lambda window: _read_window(window, model)),
        rows_left_out=reader.whole("left_out"),
        doubted=reader.flag("doubted"),
        unconfirmed=reader.flag("unconfirmed"),
        changes=reader.items("changes", lambda time: time.number("")),
        drifts=reader.whole("drifts"),
        has_fitted=reader.flag("tested"),
        rows_since_drift_test=reader.whole("untried"),
    )


def _solution(solution: Solution) -> Values:
    return {
        **under("fit", _fit(solution.fit)),
        "roughness.factors": solution.inflation.factors,
        "roughness.lone": solution.inflation.rests_on_one_block,
        "spread": solution.spread,
        "lag": solution.drift_lag,
        "explained": solution.explained,
        "model_error": solution.model_error,
        "repeatable_share": solution.repeatable_share,
        "memories": solution.good_memories,
        **listed("rungs", solution.by_memory, lambda rung: {"memory": rung.memory, "z": rung.z}),
        "still": solution.never_moved,
        "settled": solution.searches_agree,
    }


def _read_solution(reader: Reader, blank: Fit) -> Solution:
    per_parameter = blank.z.shape
    per_output = blank.noise.R.shape

    def read_rung(rung: Reader) -> EstimateAtMemory:
        return EstimateAtMemory(rung.number("memory", may_be_infinite=True), rung.array("z", per_parameter))

    model_error = np.full(per_output, np.nan)
    repeatable_share = 0.0
    if reader.has("repeatable_share"):  # from format 4 on
        model_error = reader.array("model_error", per_output, may_be_nan=True, may_be_infinite=True)
        repeatable_share = reader.number("repeatable_share")
    if not 0 <= repeatable_share <= 1:
        raise ValueError("its repeatable share is no share")
    return Solution(
        fit=_read_fit(reader.under("fit"), blank),
        inflation=Inflation(
            reader.array("roughness.factors", per_parameter),
            reader.array("roughness.lone", per_parameter) > 0,
        ),
        spread=reader.array("spread", per_parameter),
        drift_lag=reader.array("lag", per_parameter),
        explained=reader.array("explained", per_output, may_be_nan=True),
        model_error=model_error,
        repeatable_share=repeatable_share,
        good_memories=reader.array("memories", (2,), may_be_infinite=True),
        by_memory=reader.items("rungs", read_rung),
        never_moved=reader.flag("still"),
        searches_agree=reader.flag("settled"),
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


def _problem(problem: FitProblem) -> Values:
    return {
        **listed("windows", problem.windows, _window),
        "prior.centre": problem.prior.centre,
        "prior.declared": problem.prior.declared,
        "prior.folded.information": problem.prior.marginalised.information,
        "prior.folded.target": problem.prior.marginalised.target,
        "floor": problem.noise_floor,
        "silence.crossing": problem.silence.crossing,
        "silence.colour": problem.silence.autocorrelation,
        "corrections.delays": problem.corrections.delays,
        "corrections.most_skipped": problem.corrections.skip,
        **listed(
            "links", problem.handovers, lambda link: {"first": link.first, "z": link.z, "filter": link.filter}
        ),
    }


def _read_problem(reader: Reader, blank: Fit) -> FitProblem:
    model = blank.problem.model
    parameters = len(model.parameters)
    outputs = len(model.outputs)

    def read_link(link: Reader) -> Handover:
        z = link.array("z", (parameters,))
        return Handover(link.whole("first"), z, link.array("filter", blank.sums.end.shape[1:]))

    return FitProblem(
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
        noise_floor=reader.array("floor", (outputs,)),
        silence=Silence(
            reader.array("silence.crossing", (len(model.states),)), reader.number("silence.colour")
        ),
        corrections=Corrections(
            reader.array("corrections.delays", (len(model.inputs),)),
            _read_most_skipped(reader.under("corrections"), outputs),
        ),
        handovers=reader.items("links", read_link),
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
        "bias_covariance": assessment.bias_covariance,
        "status": [_STATUSES.index(status) for status in assessment.status],
        "partners": [assessment.partners.get(i, _NO_PARTNER) for i in range(len(assessment.status))],
        "excitation": assessment.excitation,
        "memory": assessment.memory,
    }


def _read_assessment(reader: Reader, parameters: int) -> Assessment:
    status = reader.array("status", (parameters,))
    partners = reader.array("partners", (parameters,))
    if not (np.isin(status, range(len(_STATUSES))).all() and (partners < parameters).all()):
        raise ValueError("its statuses are unknown")
    square = (parameters, parameters)
    has_bias = reader.has("bias_covariance")  # from format 4 on
    return Assessment(
        values=reader.array("values", (parameters,)),
        covariance=reader.array("covariance", square),
        bias_covariance=reader.array("bias_covariance", square) if has_bias else np.zeros(square),
        status=tuple(_STATUSES[int(code)] for code in status),
        partners={i: int(other) for i, other in enumerate(partners) if other >= 0},
        excitation=reader.number("excitation"),
        memory=reader.number("memory", may_be_infinite=True),
    )


def _read_most_skipped(reader: Reader, outputs: int) -> np.ndarray:
    """Formats before 5 skip either all of an output's repeats, or none."""
    if reader.has("skip"):
        return np.where(reader.array("skip", (outputs,)) > 0, np.inf, 0.0)
    most_skipped = reader.array("most_skipped", (outputs,), may_be_infinite=True)
    if (most_skipped < 0).any():
        raise ValueError("it skips a negative number of repeats")
    return most_skipped


def _findings(findings: Findings) -> Values:
    return {
        **listed("effects", findings.effects, _effect),
        "shift": findings.shift,
        "doubt": findings.delay_std,
    }


def _read_findings(reader: Reader, model: Model) -> Findings:
    effects = reader.items("effects", _read_effect)
    known = with_candidates(model, effects)
    if len(known) < len(effects) or any(len(effect.sizes) < len(one.absent) for one, effect in known):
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
        "form": codes(effect.form),
        "other_sizes": effect.other_sizes,
        "at_limit": effect.at_limit,
    }


def _read_effect(reader: Reader) -> Effect:
    effect = Effect(
        kind=reader.text("kind"),
        signal=reader.text("signal"),
        value=reader.number("value"),
        std=reader.number("std"),
        adopted=reader.flag("adopted"),
    )
    if not reader.has("form"):  # before format 5
        return effect
    return replace(
        effect,
        form=reader.text("form"),
        other_sizes=tuple(reader.array("other_sizes", (None,)).tolist()),
        at_limit=reader.flag("at_limit"),
    )
