"""The model of an `estimate` run: as it is read and set, and as it is written with what was learned."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from ..certificate.gains import Design
from ..design import wants_certificate
from ..design.narrowing import Narrowed
from ..design.ranges import range_edits
from ..estimation.remedies import with_effects
from ..estimation.results import UNEXCITED, ParameterEstimate
from ..model.errors import InputError, quote
from ..model.identity import model_hash
from ..model.loader import LEARNED_FROM, edit_model, load_model, with_text
from ..model.model import Model
from ..model.rewrite import rewritten
from ..storage.params_file import is_params_file, load_params


@dataclass(frozen=True)
class LoadedModel:
    original: Model
    """As it is in its file."""
    model: Model
    """With the changes for this run."""
    design: Design | None
    """Where one came with it."""

    def sought_in_vain(self, design: Design) -> bool:
        """Whether `design` was made in this run, and found no certificate for the declared ranges."""
        return self.design is None and wants_certificate(self.model) and not design.certified


def load(
    source: "str | os.PathLike[str] | Model | Design", changes: Mapping[str, object], namespace: str
) -> LoadedModel:
    """`source` may name a model file, a bundled model or a params file. `changes` are by dotted key."""
    if not isinstance(source, str | os.PathLike | Model | Design):
        raise InputError(f"model: expected a path, a name, a model or a design; found {quote(source)}.")
    if isinstance(source, str | os.PathLike):
        source = load_params(source, namespace) if is_params_file(source) else load_model(source)
    if isinstance(source, Model):
        return LoadedModel(source, edit_model(source, changes), None)
    model = edit_model(source.model, changes)
    if model_hash(model) != model_hash(source.model):
        raise InputError(
            f"{source.model.source}: --set can change only the wiring and units of a params file. "
            "Give the model."
        )
    return LoadedModel(source.model, model, replace(source, model=model))


def shown(name: str) -> str:
    """A file's name, with no character that could end a comment or fail to be encoded."""
    return name if name.isprintable() else ascii(name)


def corrected(model: Model, learned: ParameterEstimate, narrowed: Narrowed | None) -> Model:
    """The model with the adopted effects and the narrower ranges; itself, where there are none."""
    model = with_effects(model, learned.effects)
    return edit_model(model, range_edits(model, narrowed.ranges)) if narrowed else model


def learned_model(
    loaded: LoadedModel,
    learned: ParameterEstimate,
    logs: Sequence[str],
    more: Mapping[str, object],
    narrowed: Narrowed | None,
) -> Model:
    """The model as `corrected`, with each parameter's `initial` and `std`, in the text of its own file."""
    model = loaded.model
    changes: dict[str, object] = {}
    for (name, parameter), value, std, status in zip(
        model.parameters.items(),
        learned.values.tolist(),
        learned.random_std.tolist(),
        learned.status,
        strict=True,
    ):
        if status == UNEXCITED and parameter.std:  # only noise has moved it from its prior
            continue
        low, high = parameter.range
        changes[f"parameters.{name}.initial"] = min(max(float(f"{value:.10g}"), low), high)
        if 0 < std < (high - low) / 2:  # a wider one says no more than the range
            changes[f"parameters.{name}.std"] = float(f"{std:.3g}")
    names = ", ".join(map(shown, logs))
    heading = f"{LEARNED_FROM} {names}\n"
    if narrowed:
        heading += (
            f"# These ranges were narrowed, to get a certificate: {', '.join(narrowed.ranges)}.\n"
            "# A plant that changes, or moves further than in that data, may leave them.\n"
        )
    text = heading + rewritten(
        loaded.original.text, edit_model(corrected(model, learned, narrowed), {**changes, **more}, True).text
    )
    return with_text(model, text)
