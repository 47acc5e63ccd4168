"""Runs a step function over many rows in one call: as compiled C, or in CasADi's virtual machine."""

from .evaluator import Evaluator
from .layout import Layout
from .loops import Loops
from .scan import COMPILED, INTERPRETED, Scan

__all__ = ["COMPILED", "INTERPRETED", "Evaluator", "Layout", "Loops", "Scan"]
