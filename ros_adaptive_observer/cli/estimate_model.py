"""The model of an `estimate` run: as it is read and set, and as it is written with what was learned."""

import dataclasses
from collections.abc import Mapping, Sequence

from ..certificate.gains import Design
from ..design.narrowing import Narrowed
from ..design.ranges import range_edits
from ..estimation.remedies import changes_for
from ..estimation.results import ParameterEstimate
from ..model.document import parse_document
from ..model.errors import InputError, quote
from ..model.identity import model_hash
from ..model.loader import LEARNED_FROM, edit_model, load_model, with_text
from ..model.model import Model
from ..model.rewrite import rewritten
from ..storage.params_file import is_params_file, load_params
from .terminal import printable


def load(file: str, settings: list[str], namespace: str) -> tuple[Model, Model, Design | None]:
    """The model as it is in the file, and after `--set`; and the design, where the file has one."""
    design = load_params(file, namespace) if is_params_file(file) else None
    original = design.model if design else load_model(file)
    model = edit_model(original, dict(map(_setting, settings)))
    if design and model_hash(model) != model_hash(original):
        raise InputError(
            f"{file}: --set can change only the wiring and units of a params file. Give the model."
        )
    return original, model, dataclasses.replace(design, model=model) if design else None


def with_effects(model: Model, learned: ParameterEstimate) -> Model:
    """The model with the effects that were adopted; itself, where there are none."""
    adopted = (changes_for(model, effect) for effect in learned.effects if effect.adopted)
    return edit_model(model, {path: value for changes in adopted for path, value in changes.items()})


def corrected(model: Model, learned: ParameterEstimate, narrowed: Narrowed | None) -> Model:
    """The model with the adopted effects and the narrower ranges; itself, where there are none."""
    model = with_effects(model, learned)
    return edit_model(model, range_edits(model, narrowed.ranges)) if narrowed else model


def learned_model(
    original: Model,
    model: Model,
    learned: ParameterEstimate,
    logs: Sequence[str],
    more: Mapping[str, object],
    narrowed: Narrowed | None,
) -> Model:
    """`model` as `corrected`, with each parameter's `initial` and `std`, in `original`'s text."""
    changes: dict[str, object] = {}
    for (name, parameter), value, std in zip(
        model.parameters.items(), learned.values.tolist(), learned.std.tolist(), strict=True
    ):
        low, high = parameter.range
        changes[f"parameters.{name}.initial"] = min(max(float(f"{value:.10g}"), low), high)
        if 0 < std < (high - low) / 2:  # a wider one says no more than the range
            changes[f"parameters.{name}.std"] = float(f"{std:.3g}")
    names = ", ".join(printable(ascii(log) if not log.isprintable() else log) for log in logs)
    heading = f"{LEARNED_FROM} {names}\n"
    if narrowed:
        heading += (
            f"# These ranges were narrowed, to get a certificate: {', '.join(narrowed.ranges)}.\n"
            "# A plant that changes, or moves further than in that data, may leave them.\n"
        )
    text = heading + rewritten(
        original.text, edit_model(corrected(model, learned, narrowed), {**changes, **more}, True).text
    )
    return with_text(model, text)


def _setting(text: str) -> tuple[str, object]:
    key, equals, value = text.partition("=")
    if not equals or not key:
        raise InputError(f"--set {quote(text)}: expected KEY=VALUE, such as outputs.y.column=qm.")
    try:
        return key, parse_document(value) if value.startswith(("[", "{")) else value or None
    except InputError as error:
        raise InputError(f"--set {quote(key)}: {error}") from None
