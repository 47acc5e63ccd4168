"""The saved state: θ̂ and the history stack, as a NumPy .npz archive of float arrays. No pickle.

`format_version` and `model_hash` (its characters' codes) say what the other arrays mean, and `wiring` how the
signals were read. The zip format's checksums show damage.
"""

import io
import itertools
import os
import zipfile
import zlib
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..estimation.estimator import Estimator
from ..estimation.robot.estimator import RobotEstimator
from ..model.errors import InputError
from ..model.identity import format_1_hashes, format_2_hashes, learning_hash
from ..model.loader import with_tip_at_chain_end
from ..model.model import Model
from .atomic import atomic_write

FORMAT_VERSION = 3
MAX_BYTES = 1_000_000_000
_FIRST_NAME, _FIRST_NAME_AT = b"format_version.npy", 30
"""The first member of the archive, and the byte at which the zip format puts its name."""


def save_state(path: "str | os.PathLike[str]", estimator: Estimator) -> None:
    write_snapshot(Path(path), estimator.model, estimator.snapshot())


def write_snapshot(path: Path, model: Model, snapshot: Mapping[str, np.ndarray]) -> None:
    """Replaces `path` in one step. It touches no estimator, so another thread may call it."""
    scratch = Path(f"{path.resolve()}.part")
    if scratch.is_file() and not _is_unfinished_save(scratch):
        raise InputError(f"{scratch}: each save needs this name, and another file has it. Move that away.")
    with atomic_write(path, binary=True, scratch=scratch) as file:
        file.write(state_bytes(model, snapshot))


def state_bytes(model: Model, snapshot: Mapping[str, np.ndarray]) -> bytes:
    """The content of a state file."""
    heading = {
        "format_version": np.array([FORMAT_VERSION], float),
        "model_hash": _codes(learning_hash(model)),
        "wiring": _wiring(model),
    }
    packed = io.BytesIO()
    np.savez(packed, **heading, **snapshot)  # type: ignore[arg-type]
    return packed.getvalue()


def is_state_file(path: Path) -> bool:
    """Whether it begins as a saved state of any format does. It may still be damaged."""
    with path.open("rb") as file:
        head = file.read(_FIRST_NAME_AT + len(_FIRST_NAME))
    return head.startswith(b"PK") and head[_FIRST_NAME_AT:] == _FIRST_NAME


def _is_unfinished_save(path: Path) -> bool:
    return path.stat().st_size == 0 or is_state_file(path)


def load_state(path: "str | os.PathLike[str]", estimator: Estimator) -> None:
    """Gives the estimator what was saved. Raises InputError, and changes nothing, where it cannot."""
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(member.file_size for member in archive.infolist()) > MAX_BYTES:
                raise ValueError(f"it unpacks to more than {MAX_BYTES:,} bytes")
            if archive.testzip():
                raise ValueError("a checksum is wrong")
        with np.load(path, allow_pickle=False) as file:
            arrays = {name: np.asarray(file[name], float) for name in file.files}
        version = arrays["format_version"].item()
        if version > FORMAT_VERSION:
            raise InputError(f"{path}: written by a later release (format {version:g}). Upgrade the package.")
        model = _model_that_saved(arrays, estimator.model)
        if model is None:
            raise InputError(f"{path}: saved from another model, or before this one was edited.")
        rewired = _rewired(arrays, model)
        if model is not estimator.model:
            assert isinstance(estimator, RobotEstimator)
            design = replace(estimator.design, model=model)
            Estimator(design).restore(arrays)  # so that damage shows before anything changes
            estimator.rebuild(design)
        estimator.restore(arrays, rewired)
    except InputError:
        raise
    except (FileNotFoundError, PermissionError, IsADirectoryError) as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}.") from None
    except (
        OSError,
        ValueError,
        LookupError,
        TypeError,
        EOFError,
        RuntimeError,
        zipfile.BadZipFile,
        zlib.error,
    ) as error:
        raise InputError(f"{path}: damaged, or not a saved state ({error}).") from None


def _model_that_saved(arrays: Mapping[str, np.ndarray], model: Model) -> Model | None:
    """`model`, if the state is its own. A robot that names no tip keeps the one that the state refers to."""
    hashes = {1: format_1_hashes, 2: format_2_hashes}.get(
        arrays["format_version"].item(), lambda model: [learning_hash(model)]
    )
    for candidate in (model, with_tip_at_chain_end(model)):
        if any(np.array_equal(arrays["model_hash"], _codes(one)) for one in hashes(candidate)):
            return candidate
    return None


def _rewired(arrays: Mapping[str, np.ndarray], model: Model) -> list[str]:
    """The signals that are read otherwise than when the state was saved."""
    wiring = _wiring(model)
    saved = arrays["wiring"].reshape(wiring.shape) if arrays["format_version"].item() > 1 else wiring
    return list(itertools.compress(model.signals, (saved != wiring).any(axis=1)))


def set_aside(path: Path) -> Path:
    """Renames a file that could not be used, so that the next save does not overwrite it."""
    names = (path.with_name(f"{path.name}.unused{number or ''}") for number in itertools.count())
    return path.rename(next(name for name in names if not os.path.lexists(name)))


def _codes(text: str) -> np.ndarray:
    return np.array(list(text.encode()), float)


def _wiring(model: Model) -> np.ndarray:
    """Per signal, what decides which numbers the learner got."""
    rows = [[u.scale, u.offset, u.delay, u.timeout or 0] for u in model.inputs.values()]
    return np.array(
        rows + [[y.scale, y.offset, y.delay, y.skip_repeats] for y in model.outputs.values()], float
    )
