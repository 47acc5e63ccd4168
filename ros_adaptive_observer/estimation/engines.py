"""Chooses the engine that a model needs."""

from collections.abc import Sequence

from ..certificate.gains import Design
from ..model.robot.spec import RobotModel
from .engine import DEFAULT_HORIZON, Engine
from .inference.quadratic import load_the_solver
from .learning.interface import Archive
from .plant_engine import PlantEngine
from .robot.engine import RobotEngine
from .screening.faults import Fault


def new_engine(
    design: Design,
    horizon: float = DEFAULT_HORIZON,
    archive: Archive | None = None,
    faults: Sequence[Fault] | None = None,
) -> Engine:
    """With an `archive` it keeps every sample, so that `polish` can fit them all.

    `faults` are those of a recording that has been inspected beforehand. With None, it inspects the samples.
    """
    kind = RobotEngine if isinstance(design.model, RobotModel) else PlantEngine
    if archive is None:  # it may run live
        load_the_solver()
    return kind(design, horizon, archive, faults)
