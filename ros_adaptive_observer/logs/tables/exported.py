"""The columns that hold a message's field, as PlotJuggler, `rostopic echo -p` and bagpy lay messages out."""

from collections.abc import Iterator
from dataclasses import dataclass

from ...model.spec import Input, Output, StampField
from ...signals.fields import ANGLES, NAME_FIELDS, NAME_LISTS, Key, Path
from ...signals.source import Source
from .headings import Headings, Words, words
from .table import Naming, is_empty_beside

_Place = tuple[Words, tuple[Naming, ...]]
"""A path of words, and what must hold in a row for it to be the wanted one."""


@dataclass(frozen=True)
class Pick:
    columns: tuple[int, ...]
    """One column, or the w, x, y and z of a quaternion."""
    angle: str | None = None
    namings: tuple[Naming, ...] = ()
    """Where entries are numbered and their names are in the rows, it counts only in the rows that fit."""


def pick_field(headings: Headings, source: Source, root: Words) -> list[Pick]:
    """The places of a signal among the headings that start with `root`. Each row has it in at most one."""
    usual = "effort" if isinstance(source.signal, Input) else "position"
    for path in [source.path] if source.path else [(usual,), ("data",)]:
        for places in _spellings(headings, source, root, path):
            if picks := [pick for place in places if (pick := _pick(headings, *place))]:
                return picks
    return []


def stamp_columns(headings: Headings, index: int, signal: Input | Output) -> tuple[int, ...]:
    """Where the stamps of the messages behind column `index` are: one column, or sec and nanosec."""
    if signal.stamp == "arrival":
        return ()
    path = words(headings.columns[index].heading)
    field = words(signal.stamp.field) if isinstance(signal.stamp, StampField) else ("header", "stamp")
    for length in range(len(path) - 1, -1, -1):
        for endings in ([()], [("sec",), ("nanosec",)], [("secs",), ("nsecs",)], [("sec",), ("nsec",)]):
            found = [headings.at(*path[:length], *field, *ending) for ending in endings]
            present = tuple(place for place in found if place is not None)
            if len(present) < len(found):
                continue
            if not is_empty_beside(headings.columns[present[0]], headings.columns[index]):
                return present
    return ()


def _spellings(headings: Headings, source: Source, root: Words, path: Path) -> Iterator[list[_Place]]:
    flat, own = _flat(path), words(source.name)
    keys = tuple(step for step in path if isinstance(step, Key))
    spellings = [flat] * (source.peers == 1 or bool(source.path)) + [own + flat, flat + own, ("twist", *flat)]
    if keys and len(path) == 2:  # a JointState as joint/position
        spellings.append(_flat(path[::-1]))
    if len(keys) > 1:  # a DynamicJointState as joint/interface
        spellings.append(_flat(keys))
    for spelling in spellings:
        yield [(root + spelling, ())]
    if len(path) > 3 and isinstance(path[1], Key) and path[2] == "transform":
        yield _frames(headings, root, words(path[1].name), _flat(path[3:]))
    for named in (path, (*path, Key(source.name))):
        yield list(_numbered(headings, (root, ()), root, root, named))
    if headings.at(*root, *flat, str(source.peers)) is None:  # an array of just the declared signals
        yield [((*root, *flat, str(source.rank)), ())]


def _flat(path: Path) -> Words:
    return tuple(word for step in path for word in words(step.name if isinstance(step, Key) else str(step)))


def _frames(headings: Headings, root: Words, child: Words, rest: Words) -> list[_Place]:
    """PlotJuggler writes a transform as /tf/PARENT/CHILD/translation/x."""
    starts = [
        start for start in headings.below if start[: len(root)] == root and start[-len(child) :] == child
    ]
    shortest = [start for start in starts if len(start) == min(map(len, starts))]
    return [(start + between + rest, ()) for start in shortest for between in ((), ("transform",))]


def _numbered(headings: Headings, place: _Place, parent: Words, root: Words, path: Path) -> Iterator[_Place]:
    """Follows `path`, and turns each name in it into the numbers of the entries that may have that name."""
    here, namings = place
    if not path:
        yield place
    elif not isinstance(path[0], Key):
        owner = here if isinstance(path[0], str) else parent
        yield from _numbered(headings, (here + _flat(path[:1]), namings), owner, root, path[1:])
    else:
        for number in sorted(
            word for word in headings.below.get(here, ()) if word.isdecimal() and len(word) < 6
        ):
            if naming := _naming(headings, here, (parent, root), number, path[0].name):
                yield from _numbered(headings, ((*here, number), (*namings, naming)), parent, root, path[1:])


def _naming(
    headings: Headings, array: Words, owners: tuple[Words, ...], number: str, name: str
) -> Naming | None:
    lists = [owner + words(field) for owner in owners for field in NAME_LISTS]
    places = [place for path in lists for place in (((*path, number), 0), (path, int(number)))]
    for path, place in places + [((*array, number, *words(field)), 0) for field in NAME_FIELDS]:
        if (index := headings.at(*path)) is not None:
            naming, texts = Naming(index, name, place), headings.columns[index].texts
            return naming if len(texts) != 1 or any(map(naming.holds, texts)) else None
    return None


def _pick(headings: Headings, path: Words, namings: tuple[Naming, ...]) -> Pick | None:
    if (index := headings.at(*path)) is not None:
        return Pick((index,), None, namings)
    for axes in ("wxyz", "0123" * ("q" in path[-2:-1]))[: 2 * (path[-1] in ANGLES)]:  # PX4's q has w first
        parts = [index for axis in axes if (index := headings.at(*path[:-1], axis)) is not None]
        if len(parts) == 4:
            return Pick(tuple(parts), path[-1], namings)
    return None
