"""Inspects a whole recording beforehand, so that its faults are screened from its first sample."""

from collections import Counter
from collections.abc import Iterable

from ...model.model import Model
from ..data.timeline import Timeline
from ..work import complete
from .faults import Fault
from .inspector import Inspector
from .screen import Chunk, Screen


def faults_in(model: Model, chunks: Iterable[Chunk]) -> list[Fault]:
    """Returns the faults that the model does not declare. A chunk is as for `Engine.process`."""
    screen = Screen(model)
    timeline = Timeline(model, Counter())
    inspector = Inspector(model)

    def inspect() -> None:
        findings = complete(inspector.inspect(screen.faults))
        screen.withdraw(findings.refuted)
        inspector.apply(findings.faults)
        screen.adopt(findings.faults, timeline)

    def consume() -> None:
        while timeline.size:
            rows = min(max(inspector.rows_until_due, 1), timeline.size)
            taken = timeline.take(timeline.stamps[rows - 1])
            timeline.measure_periods()
            inspector.add(taken, screen.blind(taken))
            if inspector.rows_until_due <= 0:
                inspect()

    for t, values in chunks:
        if timeline.jumps_back(t, horizon=0.0):
            inspect()
            inspector.clear()
            timeline.clear()
            screen.restart_time()
        timeline.extend(t, screen.chunk(t, values))
        consume()
    if inspector.has_new_rows:
        inspect()
    return screen.found
