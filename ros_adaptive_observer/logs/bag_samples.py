"""Reads a model's signals from a bag, by the same wiring as the live node."""

from collections import defaultdict
from contextlib import closing

import numpy as np

from ..model.errors import InputError
from ..signals.fields import nearest
from ..signals.router import Router, full_type
from ..signals.source import time_shift, topic_of
from .alignment import Aligner
from .bag import Bag
from .options import Progress, ReadOptions
from .recording import CHUNK_SAMPLES, Recording


def read_bag(bag: Bag, recording: Recording, options: ReadOptions, progress: Progress) -> None:
    model = recording.model
    router, spellings = Router(model, clock="header"), defaultdict(list)
    for topic, declared in router.topics.items():
        _check_topic(bag, recording, topic, options.resolve(topic), declared)
        spellings[options.resolve(topic)].append(topic)
    shifts = [time_shift(signal) for signal in model.signals.values()]
    buffers: list[list[float]] = [[] for _ in shifts]
    with closing(Aligner(recording)) as aligner:

        def flush(column: int) -> None:
            arrival, t, values = np.reshape(buffers[column], (-1, 3)).T
            buffers[column].clear()
            recording.count("missing_values", np.isnan(values))
            aligner.add(column, arrival, t - shifts[column], values)

        for name, arrival, message in bag.messages(spellings, progress):
            if message is None:
                if bag.topics[name].unknown:
                    raise InputError(f"{bag.path}: {name}: {bag.topics[name].unknown}")
                continue
            for topic in spellings[name]:
                for column, t, value in router.read(topic, message, arrival):
                    buffers[column] += (arrival, t, value)
                    if len(buffers[column]) >= 3 * CHUNK_SAMPLES:
                        flush(column)
        for column, buffer in enumerate(buffers):
            if buffer:
                flush(column)
        aligner.finish()
    for name in spellings:
        _check_damage(bag, recording, name)
    problems = router.problems()
    for name, size in zip(model.signals, recording.sizes, strict=True):
        if not size and f"signal:{name}" in problems:
            raise InputError(f"{bag.path}: {problems[f'signal:{name}']}")
    recording.counts.update(router.counts)
    recording.notes.update({**problems, **bag.notes})


def _check_topic(bag: Bag, recording: Recording, written: str, name: str, declared: str | None) -> None:
    found = bag.topics.get(name)
    if found and found.count:
        if declared and full_type(declared) not in found.types:
            raise InputError(
                f"{bag.path}: {name} holds {', '.join(sorted(found.types))}, but the model says {declared}. "
                "Correct or remove `type`."
            )
        return
    signals = ", ".join(key for key, signal in recording.model.signals.items() if topic_of(signal) == written)
    others = [other for other, topic in bag.topics.items() if topic.count]
    spaces = [other[: -len(written) - 1] or "/" for other in others if other.endswith(f"/{written}")]
    remedy = "Set `topic` and `field` as `adaptive-observer inspect` lists them."
    raise InputError(
        f"{bag.path}: no message on {name}, which should give {signals}. "
        f"The nearest topics are: {nearest(name, others, 8) or 'none, the bag is empty'}. "
        + (f"Try --namespace {spaces[0]}" if spaces else remedy)
    )


def _check_damage(bag: Bag, recording: Recording, name: str) -> None:
    topic = bag.topics[name]
    if 10 * topic.damaged > topic.count:
        raise InputError(
            f"{bag.path}: {topic.damaged:,} of the {topic.count:,} messages on {name} do not fit the "
            f"definition of {', '.join(sorted(topic.types))}. The bag is damaged, or was recorded with "
            "another version of that type. For a compressed bag, give its folder."
        )
    if topic.damaged:
        recording.counts["damaged_messages"] += topic.damaged
