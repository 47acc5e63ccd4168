"""Argument types and loading that several commands share."""

import argparse
import math
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from ..model.model import Model


def seconds(text: str) -> float:
    if not 0 < float(text) < math.inf:
        raise argparse.ArgumentTypeError(f"expected a number of seconds above 0, found {text!r}")
    return float(text)


def seed(text: str) -> int:
    if not 0 <= int(text) < 2**63:
        raise argparse.ArgumentTypeError(f"expected a whole number of at least 0, found {text!r}")
    return int(text)


def model_in(source: str) -> "Model":
    """The model of a model file, a bundled name or a params file."""
    from ..model.loader import load_model, locate
    from ..storage.params_file import is_params_file, load_params

    path = locate(source)
    return load_params(path, namespace="/").model if is_params_file(path) else load_model(source)
