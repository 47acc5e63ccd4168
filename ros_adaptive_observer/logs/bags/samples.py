"""Reads a model's signals from a bag, by the same wiring as the live node."""

from array import array
from collections import defaultdict
from collections.abc import Iterator
from contextlib import closing

import numpy as np

from ...model.errors import InputError
from ...model.spec import topic_of
from ...problems import Level, Problem
from ...signals.fields import nearest
from ...signals.router import Router, full_type
from ..options import Progress, ReadOptions
from ..recording import CHUNK_SAMPLES, Recording
from ..timing.alignment import Aligner
from ..timing.spacing import Samples, Spacer
from .bag import Bag


def read_bag(bag: Bag, recording: Recording, options: ReadOptions, progress: Progress) -> None:
    model = recording.model
    router, spellings = Router(model, clock="header"), defaultdict(list)
    for topic, declared in router.topics.items():
        _check_topic(bag, recording, topic, options.resolve(topic), declared)
        spellings[options.resolve(topic)].append(topic)
    shifts, spacer = [signal.time_shift for signal in model.signals.values()], Spacer(recording)
    with closing(Aligner(recording)) as aligner:
        for rows in _batches(bag, router, spellings, progress):
            batch = []
            for column, shift in enumerate(shifts):
                _, numbers, arrival, t, values, variances = rows[rows[:, 0] == column].T.copy()
                recording.count("missing_values", np.isnan(values))
                batch += [Samples(column, numbers, arrival, t - shift, values, variances)] * bool(t.size)
            for samples in batch:
                aligner.drop_nonsense(samples)
            spacer.space(batch)
            for samples in batch:
                aligner.add(samples)
        aligner.finish()
    for name in spellings:
        _check_damage(bag, recording, name)
    problems = router.problems()
    without_samples = [name for name, size in zip(model.signals, recording.sizes, strict=True) if not size]
    for problem in problems:
        says_why = problem.level is Level.ERROR or problem.kind == "invalid_samples"
        if says_why and problem.signal in without_samples:
            raise InputError(f"{bag.path}: {problem.sentence}")
    recording.counts.update(router.counts)
    recording.notes.update({_note_key(problem): problem.sentence for problem in problems})
    recording.notes.update(bag.notes)


def _note_key(problem: Problem) -> str:
    """Invalid samples have the same key as where the estimator finds them."""
    return problem.key if problem.kind == "invalid_samples" else f"{problem.kind}:{problem.signal}"


def _batches(
    bag: Bag, router: Router, spellings: dict[str, list[str]], progress: Progress
) -> Iterator[np.ndarray]:
    """Rows of (column, message's number, arrival, time, value, variance). The last batch is not short."""
    buffer, half = array("d"), 0
    for number, (name, arrival, message) in enumerate(bag.messages(spellings, progress)):
        if number % CHUNK_SAMPLES == 0:
            if half:
                yield np.reshape(buffer[:half], (-1, 6))
                del buffer[:half]
            half = len(buffer)
        if message is None:
            if bag.topics[name].unknown:
                raise InputError(f"{bag.path}: {name}: {bag.topics[name].unknown}")
            continue
        for topic in spellings[name]:
            for column, t, value, variance in router.read(topic, message, arrival):
                buffer.extend((column, number, arrival, t, value, variance))
    yield np.reshape(buffer, (-1, 6))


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
            "another version of that type."
        )
    if topic.damaged:
        recording.counts["damaged_messages"] += topic.damaged
