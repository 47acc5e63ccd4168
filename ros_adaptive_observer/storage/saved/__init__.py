"""The keys of a saved state, written out for each learner.

They are a file format. A field of a learner may be renamed freely, and its key here may not.
"""

from collections.abc import Mapping

import numpy as np

from ...estimation.data.seen import SeenRecord
from ...estimation.learning.integral.state import IntegralState
from ...estimation.learning.interface import Snapshot
from ...estimation.learning.replay.state import State as ReplayState
from . import integral, replay, replay_format_1, rigid_body
from .members import Arrays, Reader


def to_arrays(snapshot: Snapshot) -> Arrays:
    if isinstance(snapshot.state, IntegralState):
        values = integral.written(snapshot.state)
    elif isinstance(snapshot.state, ReplayState):
        values = replay.written(snapshot.state)
    else:
        values = rigid_body.written(snapshot.state)
    if snapshot.seen:
        values["seen.fingerprints"] = snapshot.seen.fingerprints
        values["seen.rows"] = [snapshot.seen.rows, snapshot.seen.prior_rows]
    if snapshot.strain_limit is not None:
        values["alarm.strain_limit"] = snapshot.strain_limit
    return {key: np.asarray(value, float) for key, value in values.items()}


def from_arrays(arrays: Mapping[str, np.ndarray], blank: Snapshot) -> Snapshot:
    """`blank` is that of a new learner. Raises KeyError or ValueError where the arrays do not fit it."""
    reader = Reader(arrays)
    if isinstance(blank.state, IntegralState):
        return Snapshot(integral.read(reader, blank.state), None, _read_strain_limit(reader))
    if not isinstance(blank.state, ReplayState):
        return Snapshot(rigid_body.read(reader, blank.state), _read_seen(reader))
    if replay_format_1.KEY in arrays:
        return Snapshot(replay_format_1.migrated(arrays, blank.state), None)
    return Snapshot(replay.read(reader, blank.state), _read_seen(reader), _read_strain_limit(reader))


def _read_seen(reader: Reader) -> SeenRecord | None:
    """Formats before 3 have no record of the samples."""
    if not reader.has("seen.rows"):
        return None
    rows, prior_rows = reader.array("seen.rows", (2,))
    if not 0 <= prior_rows <= rows:
        raise ValueError("its record of the samples is wrong")
    return SeenRecord(reader.array("seen.fingerprints", (None,)), int(rows), int(prior_rows))


def _read_strain_limit(reader: Reader) -> float | None:
    """Formats before 4 have none."""
    if not reader.has("alarm.strain_limit"):
        return None
    limit = reader.number("alarm.strain_limit")
    if limit <= 0:
        raise ValueError("its alarm's limit is not positive")
    return limit
