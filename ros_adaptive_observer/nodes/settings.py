"""The nodes' run-time settings. Those marked `live` can be changed while a node runs."""

from dataclasses import dataclass

from ..estimation.engine import DEFAULT_HORIZON
from ..model.schema import between, flag, key, text, whole


@dataclass(kw_only=True)
class EstimatorSettings:
    autostart: bool = key(flag, "false waits for a lifecycle manager", True)
    state_file: str = key(text, "where to keep what has been learned; empty: nowhere", "")
    save_period: float = key(between(0.01, 86400), "seconds between saves of state_file", 30.0, live=True)
    horizon: float = key(
        between(0, 10),
        "seconds by which a sample may be out of order and still count",
        DEFAULT_HORIZON,
        live=True,
    )
    enable_learning: bool = key(flag, "false holds the parameters as they are", True, live=True)


@dataclass(kw_only=True)
class SimulatorSettings:
    seed: int = key(whole(0, 2**31 - 1), "of the noise, the losses and the jitter", 0)
    publish_clock: bool = key(flag, "publish /clock, and stamp with simulated time", False)
    speed: float = key(between(0.01, 10000), "simulated seconds per real second; needs publish_clock", 1.0)
    start_timeout: float = key(between(0, 3600), "seconds to wait for a subscriber before starting", 5.0)
