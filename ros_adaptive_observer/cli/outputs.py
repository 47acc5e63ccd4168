"""The files that `estimate` writes."""

import json
import math
import os
import tempfile
from collections.abc import Iterable
from pathlib import Path
from typing import IO, Any

import numpy as np

from ..estimation.results import Belief, Trace
from ..model.errors import InputError
from ..model.spec import Model


def check_outputs(outputs: dict[str, Path], inputs: Iterable[Path]) -> None:
    """Refuses, before any long work, an output that cannot be written or would replace something needed."""
    needed = []
    for path in inputs:
        folder = path.parent if path.name == "metadata.yaml" else path
        files = folder.iterdir() if folder.is_dir() else ()
        needed += [path, *(file for file in files if file.suffix not in (".csv", ".json", ".html", ".state"))]
    claimed: dict[str, str] = {}
    for option, path in outputs.items():
        if path.is_dir():
            raise InputError(f"{path}: is a folder. Give {option} the name of a file.")
        if path.exists() and not path.is_file():
            continue
        if path.exists() and any(other.exists() and path.samefile(other) for other in needed):
            raise InputError(f"{path}: {option} would overwrite an input. Choose another name.")
        target = os.path.realpath(path)
        if claimed.setdefault(target, option) != option:
            raise InputError(f"{path}: given to both {claimed[target]} and {option}. Choose another name.")
        try:
            with tempfile.NamedTemporaryFile(dir=os.path.dirname(target)):
                pass
        except OSError as error:
            raise InputError(f"{path}: cannot be written: {error.strerror}.") from None


class RowWriter:
    """OUT.csv: a row per sample."""

    def __init__(self, file: IO[str], model: Model, origin: float) -> None:
        self._file, self._origin = file, origin
        self._belief: Belief | None = None
        self._format = ""
        self._states, self._derived = ["%.10g"] * len(model.states), ["%.10g"] * len(model.derived)
        estimated = [*model.states, *model.parameters]
        file.write(",".join(["t", *estimated, *(f"{name}_std" for name in estimated), *model.derived]) + "\n")

    def add(self, trace: Trace) -> None:
        if trace.belief is not self._belief:  # the parameters hold for many rows, so they are formatted once
            self._belief = belief = trace.belief
            cells = ["%.6f" if self._origin else "%.15g", *self._states]
            cells += [*(f"{value:.10g}" for value in belief.values), *["%.4g"] * len(self._states)]
            self._format = ",".join([*cells, *(f"{std:.4g}" for std in belief.std), *self._derived]) + "\n"
        rows = np.column_stack([trace.t + self._origin, trace.state, trace.state_std, trace.derived])
        self._file.write(self._format * len(rows) % tuple(rows.ravel().tolist()))
        self._file.flush()  # so that a full disk shows before any other result takes its place


def json_text(value: Any) -> str:
    return json.dumps(_finite(value), indent=2, allow_nan=False) + "\n"


def _finite(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _finite(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(entry) for entry in value]
    value = value.item() if isinstance(value, np.generic) else value
    return None if isinstance(value, float) and not math.isfinite(value) else value
