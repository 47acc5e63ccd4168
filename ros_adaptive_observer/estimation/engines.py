"""Chooses the engine that a model needs."""

from ..certificate.gains import Design
from ..model.robot.spec import RobotModel
from .engine import DEFAULT_HORIZON, Engine
from .learning.interface import Archive
from .plant_engine import PlantEngine
from .robot.engine import RobotEngine


def new_engine(design: Design, horizon: float = DEFAULT_HORIZON, archive: Archive | None = None) -> Engine:
    """With an `archive` it keeps every sample, so that `polish` can fit them all."""
    kind = RobotEngine if isinstance(design.model, RobotModel) else PlantEngine
    return kind(design, horizon, archive)
