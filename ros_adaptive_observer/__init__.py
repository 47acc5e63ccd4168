"""State and parameter estimation for nonlinear plants, with a certified observer.

The names below are the whole public Python interface. Each is imported on first use, so that the
command line starts quickly and a robot needs no cvxpy.
"""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

_HOMES = {
    "Estimate": "estimation.results",
    "Estimator": "estimator",
    "InputError": "model.errors",
    "NoCertificateError": "model.errors",
    "Result": "offline.api",
    "design_observer": "design",
    "estimate": "offline.api",
    "load_model": "model.loader",
    "load_params": "storage.params_file",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
