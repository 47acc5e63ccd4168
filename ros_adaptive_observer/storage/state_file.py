"""The saved state: θ̂ and the history stack, as a NumPy .npz archive of float arrays. No pickle.

`format_version` and `model_hash` (its characters' codes) say what the other arrays mean, `wiring` how the
signals were read, and `sources` from where. The zip format's checksums show damage.
"""

import io
import itertools
import os
import zipfile
import zlib
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import cast

import numpy as np

from ..estimation.engine import Engine
from ..estimation.engines import new_engine
from ..estimation.learning.interface import Snapshot
from ..estimation.robot.engine import RobotEngine
from ..model.errors import InputError
from ..model.identity import format_1_hashes, format_2_hashes, learning_hash
from ..model.loader import with_tip_at_chain_end
from ..model.model import Model
from ..model.spec import topic_of
from .atomic import atomic_write, is_read_only
from .saved import from_arrays, to_arrays
from .saved.members import codes
from .state_lock import StateLock

FORMAT_VERSION = 5
MAX_BYTES = 1_000_000_000
_FIRST_NAME, _FIRST_NAME_AT = b"format_version.npy", 30
"""The first member of the archive, and the byte at which the zip format puts its name."""

Resolve = Callable[[str], str]
"""Gives a topic's full name, after the namespace and any remapping."""


def save_state(path: Path, estimator: Engine) -> None:
    """For a caller that does not hold the file's lock, and has not read the file."""
    if path.is_file() and not _is_unfinished_save(path):
        raise InputError(f"{path}: is not a saved state, so it is not replaced. Choose another name.")
    lock = StateLock(path)
    lock.claim()
    try:
        write_snapshot(path, estimator.model, estimator.snapshot())
    finally:
        lock.release()


def write_snapshot(path: Path, model: Model, snapshot: Snapshot, resolve: Resolve | None = None) -> None:
    """Replaces `path` in one step. It touches no estimator, so another thread may call it."""
    if path.is_file() and is_read_only(path):
        raise InputError(f"{path}: is read-only, so it is not replaced.")
    scratch = Path(f"{path.resolve()}.part")
    if scratch.is_file() and not _is_unfinished_save(scratch):
        raise InputError(f"{scratch}: each save needs this name, and another file has it. Move that away.")
    with atomic_write(path, binary=True, scratch=scratch) as file:
        file.write(state_bytes(model, snapshot, resolve))


def state_bytes(model: Model, snapshot: Snapshot, resolve: Resolve | None) -> bytes:
    """The content of a state file."""
    heading = {
        "format_version": np.array([FORMAT_VERSION], float),
        "model_hash": codes(learning_hash(model)),
        "wiring": _wiring(model),
        "sources": _sources(model, resolve),
    }
    packed = io.BytesIO()
    np.savez(packed, **heading, **to_arrays(snapshot))  # type: ignore[arg-type]
    return packed.getvalue()


def is_state_file(path: Path) -> bool:
    """Whether it begins as a saved state of any format does. It may still be damaged."""
    with path.open("rb") as file:
        head = file.read(_FIRST_NAME_AT + len(_FIRST_NAME))
    return head.startswith(b"PK") and head[_FIRST_NAME_AT:] == _FIRST_NAME


def _is_unfinished_save(path: Path) -> bool:
    return path.stat().st_size == 0 or is_state_file(path)


def load_state(path: "str | os.PathLike[str]", estimator: Engine, resolve: Resolve | None = None) -> None:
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
        rewired = _rewired(arrays, model, resolve)
        if model is not estimator.model:
            design = replace(estimator.design, model=model)
            from_arrays(arrays, new_engine(design).blank_snapshot())  # damage must show before any change
            cast(RobotEngine, estimator).rebuild(design)  # only a robot has a tip that can differ
        estimator.restore(from_arrays(arrays, estimator.blank_snapshot()), rewired)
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
        if any(np.array_equal(arrays["model_hash"], codes(one)) for one in hashes(candidate)):
            return candidate
    return None


def _rewired(arrays: Mapping[str, np.ndarray], model: Model, resolve: Resolve | None) -> list[str]:
    """The signals that are read otherwise, or from elsewhere, than when the state was saved."""
    version, changed = arrays["format_version"].item(), np.zeros(len(model.signals), bool)
    if version >= 2:
        wiring = _wiring(model)
        changed |= (arrays["wiring"].reshape(wiring.shape) != wiring).any(axis=1)
    if version >= 3:
        declared, resolved = _sources(model, resolve)
        was_declared, was_resolved = arrays["sources"].reshape(2, len(changed))
        both_resolved = resolved.all() and was_resolved.all()
        changed |= resolved != was_resolved if both_resolved else declared != was_declared
    return list(itertools.compress(model.signals, changed))


def set_aside(path: Path) -> Path:
    """Renames a file that could not be used, so that the next save does not overwrite it."""
    names = (path.with_name(f"{path.name}.unused{number or ''}") for number in itertools.count())
    return path.rename(next(name for name in names if not os.path.lexists(name)))


def _wiring(model: Model) -> np.ndarray:
    """Per signal, what decides which numbers the learner got."""
    rows = [[u.scale, u.offset, u.delay, u.timeout or 0] for u in model.inputs.values()]
    return np.array(
        rows + [[y.scale, y.offset, y.delay, y.skip_repeats] for y in model.outputs.values()], float
    )


def _sources(model: Model, resolve: Resolve | None) -> np.ndarray:
    """Per signal, a checksum of its topic, field and reading: as declared, and as resolved or else 0."""
    sources = np.zeros((2, len(model.signals)))
    for column, signal in enumerate(model.signals.values()):
        topic = topic_of(signal)
        valid = f" {[signal.valid.low, signal.valid.high, *signal.valid.codes]}" if signal.valid else ""
        derivative = f" {signal.derivative}" if signal.derivative else ""
        for row, name in enumerate([topic, resolve(topic)] if resolve else [topic]):
            sources[row, column] = 1 + zlib.crc32(f"{name} {signal.field or ''}{valid}{derivative}".encode())
    return sources
