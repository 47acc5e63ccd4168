"""Lets a launch file take a model where it expects a params file."""

import atexit
import shutil
import tempfile
from pathlib import Path

from ..model.loader import load_model, locate
from ..storage.params_file import is_params_file, params_text


def params_file_for(source: str) -> str:
    """`source` where it is a params file. A model is designed first, into a file that lasts until exit."""
    if is_params_file(locate(source)):
        return source
    from ..design import design_observer

    text = params_text(design_observer(load_model(source)))
    path = Path(tempfile.mkdtemp(prefix="adaptive_observer_"), "params.yaml")
    atexit.register(shutil.rmtree, path.parent, ignore_errors=True)
    path.write_text(text, encoding="utf-8")
    return str(path)
