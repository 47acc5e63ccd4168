"""From the document of a robot's model file to a checked RobotModel."""

import math
from collections.abc import Collection
from dataclasses import replace
from pathlib import Path
from typing import Any

import casadi as ca

from ..errors import InputError, quote, suggest
from ..expressions import FUNCTIONS, parse_expression
from ..schema import between, keys_of, record
from ..spec import Formula, LearningSettings, Output, Parameter, Spec, State, Wired
from .dynamics import PAYLOAD, TERMS, groups
from .files import is_inline, locate_urdf, read_description
from .hashed_ranges import tree_for_ranges
from .sizes import Sizes
from .spec import (
    FIELDS,
    FRICTION,
    MAX_EFFORT_DELAY_SECONDS,
    JointSignal,
    Known,
    Robot,
    RobotModel,
    RobotSimulation,
    by_name,
    per_joint,
)
from .tree import Tree
from .urdf import Urdf, parse_urdf

_SECTIONS = ("name", "sample_rate", "robot", "parameters", "outputs", "learning", "simulation")
_LEARNING = ("window", "stack_size", "event_period", "effects", "learned_from")
_WIRING = list(keys_of(Wired))
_UNDELAYED = [name for name in _WIRING if name != "delay"]
_WINDOW_SAMPLES = (100, 20_000)


def read_robot(document: dict[str, Any], home: Path, urdf: Urdf | None = None) -> RobotModel:
    """`urdf` is given where it has been read already."""
    _only(document, _SECTIONS, "")
    if not document.get("sample_rate"):
        raise InputError("sample_rate: missing. Add it: the rate of the joint states, in Hz.")
    robot = record(Robot)(document["robot"], "robot")
    tree = Tree(urdf or _read_urdf(robot, home), robot.joints, robot.tip, robot.links)
    ranged = tree_for_ranges(tree, robot)
    sizes, joints = Sizes(ranged), [joint.name for joint in tree.joints]
    per_joint(robot.residual or 0.0, joints, "robot.residual", 0.0)
    _known(robot.positions_only, joints, "robot.positions_only", "joint")
    _known(robot.without_gravity, joints, "robot.without_gravity", "joint")
    if any(len(move) != groups(tree)["friction"].stop for move in robot.undetermined):
        raise InputError("robot.undetermined: written for other joints. Calibrate again, or remove it.")
    known = by_name(record(Known))(document.get("parameters") or {}, "parameters")
    terms = _terms(tree, sizes, known)
    closed_ranges = {*PAYLOAD, *(name for name in known if known[name].range)}
    outputs = _outputs(tree, robot, by_name(lambda node, _: node)(document.get("outputs") or {}, "outputs"))
    _only(document.get("learning") or {}, _LEARNING, "learning.")
    model = RobotModel(
        **{k: keys_of(Spec)[k].metadata["read"](document[k], k) for k in _SECTIONS[:2] if document[k]},
        states=_states(ranged, sizes),
        parameters={k: one for k, one in terms.items() if (FRICTION, "payload")[k in PAYLOAD] in robot.learn},
        dynamics={},
        outputs=outputs,
        derived={
            **{f"{k}_external": Formula(equation="", unit=outputs[f"{k}_effort"].unit) for k in joints},
            "contact": Formula(equation=""),
        },
        learning=record(LearningSettings)(document.get("learning") or {}, "learning"),
        robot=robot,
        mechanics=tree.urdf.mechanics,
        terms=terms,
        tree=tree,
        sizes=sizes,
        open_ranges=frozenset(terms.keys() - closed_ranges),
        home=home,
    )
    if not _WINDOW_SAMPLES[0] <= round(model.window * model.sample_rate) <= _WINDOW_SAMPLES[1]:
        raise InputError("learning.window: must span {} to {:,} samples.".format(*_WINDOW_SAMPLES))
    if not 1 <= model.window / model.event_period <= _WINDOW_SAMPLES[0]:
        raise InputError(f"learning.event_period: must be from {model.window / 100:g} to {model.window:g} s.")
    if document.get("simulation") is None:
        return model
    return replace(model, simulation=_simulation(model, document["simulation"]))


def motion_laws(model: RobotModel, simulation: RobotSimulation, t: Any) -> Any:
    """Each joint's position, of the symbol `t`."""
    symbols = {"t": t, "pi": ca.SX(math.pi)}
    laws = [(simulation.motion.get(name, "0"), f"simulation.motion.{name}") for name in model.joints]
    return ca.densify(ca.vertcat(*(parse_expression(*law, symbols, FUNCTIONS) for law in laws)))


def _only(node: Any, allowed: Collection[str], prefix: str) -> None:
    for name in node if isinstance(node, dict) else ():
        section, dot, rest = name.partition(".")
        if dot and section in allowed:
            raise InputError(
                f"{prefix}{name[:60]}: a dot stands for nesting. Put {rest[:60]} under `{section}:`."
            )
        if name not in allowed:
            raise InputError(
                f"{prefix}{name[:60]}: a model with `robot` has no such key. {suggest(name, allowed)}"
            )


def _known(names: Collection[str], known: Collection[str], path: str, kind: str) -> None:
    for name in names:
        if name not in known:
            raise InputError(f"{path}: there is no {kind} {quote(name)}. {suggest(name, known)}")


def _read_urdf(robot: Robot, home: Path) -> Urdf:
    urdf = robot.urdf
    try:
        if is_inline(urdf):
            return parse_urdf(urdf)
        description = read_description(locate_urdf(urdf, home), robot.xacro_arguments)
        return parse_urdf(description.text, description.files)
    except InputError as error:
        raise InputError(f"robot.urdf: {'' if is_inline(urdf) else f'{quote(urdf, 200)}: '}{error}") from None


def _units(kind: str) -> tuple[str, str, str]:
    return ("m", "m/s", "N") if kind == "prismatic" else ("rad", "rad/s", "N m")


def _short(value: float) -> float:
    """So that a model's hash does not depend on a machine's rounding."""
    return float(f"{value:.3g}")


def _states(tree: Tree, sizes: Sizes) -> dict[str, State]:
    states = {}
    for joint in tree.joints:
        travel = joint.travel or (-math.pi, math.pi)
        states[f"{joint.name}_position"] = State(range=travel, unit=_units(joint.kind)[0])
    for joint, speed in zip(tree.joints, map(_short, sizes.speed), strict=True):
        states[f"{joint.name}_velocity"] = State(range=(-speed, speed), unit=_units(joint.kind)[1])
    return states


def _terms(tree: Tree, sizes: Sizes, given: dict[str, Known]) -> dict[str, Parameter]:
    usual: dict[str, tuple[float, float, str, bool]] = {}
    for joint, most in zip(tree.joints, sizes.terms.tolist(), strict=True):
        units = ("N s/m", "N", "N", "kg") if joint.kind == "prismatic" else ("N m s", "N m", "N m", "kg m^2")
        starts = (joint.damping, joint.friction, 0.0, 0.0)
        for k, term in enumerate(TERMS):
            usual[f"{joint.name}_{term}"] = (starts[k], most[k], units[k], term == "offset")
    for name in PAYLOAD:
        usual[name] = (0.0, sizes.mass, "kg", True) if name == PAYLOAD[0] else (0.0, sizes.reach, "m", True)
    _known(given, usual, "parameters", "parameter")
    terms = {}
    for name, (start, most, unit, signed) in usual.items():
        known = given.get(name, Known())
        start = start if known.initial is None else known.initial
        most = _short(max(most, 2 * abs(start)))
        low, high = known.range or (-most * signed, most)
        if known.initial is not None and not low <= start <= high:
            raise InputError(
                f"parameters.{name}.initial: {start:g} is outside its range, {low:g} to {high:g}."
            )
        terms[name] = Parameter(
            range=(low, high), initial=min(max(start, low), high), std=known.std, unit=unit
        )
    return terms


def _outputs(tree: Tree, robot: Robot, wiring: dict[str, Any]) -> dict[str, Output]:
    joints = [joint.name for joint in tree.joints]
    outputs: dict[str, Output] = {}
    for k, field in enumerate(FIELDS):
        scale_key = "effort_scale" if field == "effort" else "position_scale"
        scales = per_joint(getattr(robot, scale_key), joints, f"robot.{scale_key}", 1.0)
        for joint, scale in zip(tree.joints, scales, strict=True):
            name, mark = f"{joint.name}_{field}", "'\""["'" in joint.name]
            _only(wiring.get(name), _WIRING if field == "effort" else _UNDELAYED, f"outputs.{name}.")
            own = record(Wired)(wiring.get(name) or {}, f"outputs.{name}")
            between(-MAX_EFFORT_DELAY_SECONDS, MAX_EFFORT_DELAY_SECONDS)(
                str(own.delay), f"outputs.{name}.delay"
            )
            wired = replace(
                own,
                unit=own.unit or _units(joint.kind)[k],
                topic=own.topic or robot.topic,
                field=own.field or f"{field}[{mark}{joint.name}{mark}]",
                scale=own.scale * scale,
            )
            optional = field != "position" and not (own.column or own.field)
            outputs[name] = JointSignal(equation="", optional=optional, **vars(wired))
            if not outputs[name].scale:
                place = f"outputs.{name}.scale" if scale else f"robot.{scale_key}"
                raise InputError(f"{place}: 0 would erase the signal.")
    _known(wiring, outputs, "outputs", "signal")
    return outputs


def _simulation(model: RobotModel, node: Any) -> RobotSimulation:
    _only(
        node, [name for name in keys_of(RobotSimulation) if name not in ("inputs", "initial")], "simulation."
    )
    simulation = record(RobotSimulation)(node, "simulation")
    _known(simulation.motion, model.joints, "simulation.motion", "joint")
    _known(simulation.links, model.tree.links, "simulation.links", "link")
    _known(simulation.parameters, model.terms, "simulation.parameters", "parameter")
    for k, change in enumerate(simulation.changes):
        _known(change.parameters, model.terms, f"simulation.changes[{k}].parameters", "parameter")
    motion_laws(model, simulation, ca.SX.sym("t"))
    by_signal = {}
    for key in ("noise", "quantisation"):
        given = getattr(simulation, key)
        _known(given, [*FIELDS, *model.outputs], f"simulation.{key}", "signal")
        by_signal[key] = {k: given.get(k, given.get(k.rpartition("_")[2], 0.0)) for k in model.outputs}
    truth = {name: simulation.parameters.get(name, term.start) for name, term in model.terms.items()}
    return replace(
        simulation, parameters=truth, noise=by_signal["noise"], quantisation=by_signal["quantisation"]
    )
