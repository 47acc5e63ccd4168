"""Results to one self-contained HTML page."""

from .history import History
from .page import render_report

__all__ = ["History", "render_report"]
