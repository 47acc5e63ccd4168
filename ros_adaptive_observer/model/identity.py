"""Hashes of what gains and saved states depend on.

Each covers the keys that differ from their defaults, apart from the name, wiring, units and the
simulation. So comments, spacing, `1` for `1.0` and keys that a later release adds all leave it alone.
"""

import dataclasses
import hashlib
import json
from typing import Any

from .model import Model
from .robot.spec import RobotModel
from .schema import keys_of
from .spec import ObserverSettings

_UNORDERED = {"constants", "tables", "definitions", "dynamics"}


def model_hash(model: Model) -> str:
    return hashlib.sha256(json.dumps(_canonical(model), sort_keys=True).encode()).hexdigest()


def format_1_hashes(model: Model) -> list[str]:
    """What a saved state of format 1 may hold: `model_hash`, perhaps from before there was a certificate."""
    observer = dataclasses.replace(model.observer, certify=not model.observer.certify)
    return [model_hash(model), model_hash(dataclasses.replace(model, observer=observer))]


def learning_hash(model: Model) -> str:
    """Of what has been learned: it outlasts a change of `derived` or of the observer."""
    if isinstance(model, RobotModel):
        model = _with_tip(model, model.tree.tip)
    return model_hash(_as_learned(model))


def format_2_hashes(model: Model) -> list[str]:
    """What a saved state of format 2 may hold. It left out a robot's tip where that was the default."""
    return [learning_hash(model), model_hash(_as_learned(without_chain_end_tip(model)))]


def without_chain_end_tip(model: Model) -> Model:
    """For hashes of format 2 and earlier, in which a tip at the longest chain's end needed no name."""
    if not isinstance(model, RobotModel):
        return model
    return _with_tip(model, None if model.tree.tip == model.tree.chain_end else model.tree.tip)


def _with_tip(model: RobotModel, tip: str | None) -> RobotModel:
    return dataclasses.replace(model, robot=dataclasses.replace(model.robot, tip=tip))


def _as_learned(model: Model) -> Model:
    return dataclasses.replace(model, derived={}, observer=ObserverSettings())


def _canonical(value: Any, ordered: bool = True) -> Any:
    if dataclasses.is_dataclass(value):
        return {
            name: _canonical(getattr(value, name), name not in _UNORDERED)
            for name, field in keys_of(value).items()
            if field.metadata.get("identity", True) and getattr(value, name) not in (field.default, {})
        }
    if isinstance(value, dict):
        entries = {name: _canonical(entry) for name, entry in value.items()}
        return list(entries.items()) if ordered else entries
    return "".join(value.split()) if isinstance(value, str) else value
