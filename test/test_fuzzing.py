"""Seeded damage to tables and times. Nothing may come of it but samples, or an InputError."""

import os
import random
import re
from contextlib import suppress

import numpy as np
import pytest
from reading import CASES, read
from test_dates import FORMS, dated

from ros_adaptive_observer.logs.listing import list_recording
from ros_adaptive_observer.logs.options import ReadOptions
from ros_adaptive_observer.model.errors import InputError
from ros_adaptive_observer.model.loader import load_model

ROUNDS = int(os.environ.get("ADAPTIVE_OBSERVER_FUZZ", "40"))
TABLES = sorted([*CASES.glob("*/log.csv"), *CASES.glob("*/*.mpt")])
PIECES = [
    *",;\t |\"'#%/:.-+[](){}=_TZ\n\r\0²٣−°",
    *(
        "",
        "0",
        "1",
        "00",
        "99",
        "-1",
        "1e308",
        "-1e308",
        "1e-320",
        "1e999",
        "nan",
        "inf",
        "9" * 30,
        "1,5",
        "true",
    ),
    *(
        "time",
        "t/h",
        "sec",
        "nanosec",
        "stamp",
        "Increment",
        "(ms)",
        "field.name0",
        "/a/header/stamp",
        "Dec",
        "PM",
    ),
    *("2024-02-30", "31/12/99", "0000-00-00", "25:61:61", "+99:99", "20241301000000", "1700000000", "\n\n"),
]
OPTIONS = [{}] * 6 + [{"time": "1"}, {"time": "2"}, {"time": "none"}, {"time_unit": "ms"}]

pytestmark = pytest.mark.filterwarnings("error")

pytestmark = pytest.mark.slow


def damaged(text, chance):
    lines = text.splitlines()[: chance.choice([2, 3, 5, 12, 60, 60])]
    for _ in range(chance.choice([1, 1, 2, 5])):
        row, piece, kind = (
            chance.choice([0, 1, chance.randrange(60)]) % len(lines),
            chance.choice(PIECES),
            chance.random(),
        )
        place, pattern = chance.randrange(60), chance.choice([r"([,;\t])", r"(\W)", r"(.)"])
        if kind < 0.1:
            lines.insert(chance.randrange(len(lines)), lines[row])
        elif kind < 0.2:
            lines[row:] = lines[row:][::-1] if kind < 0.15 else chance.sample(lines[row:], len(lines) - row)
        for number in () if kind < 0.2 else range(row, len(lines) if kind < 0.5 else row + 1):
            parts = re.split(pattern, lines[number])
            parts[place % len(parts)] = piece
            lines[number] = "".join(parts)
    return "\n".join(lines)


def survives(path, text, model, seed):
    """Returns the share of the damaged tables that were read."""
    chance, results = random.Random(seed), 0
    for _ in range(ROUNDS):
        path.write_text(damaged(text, chance), "utf-8")
        options = chance.choice(OPTIONS)
        with suppress(InputError):
            assert list_recording(path, ReadOptions(**options), [], lambda share: None)
        with suppress(InputError):
            result = read(path, model=model, **options)
            assert np.isfinite(result.t).all() and not np.isinf(result.values).any()
            results += 1
    return results / ROUNDS


@pytest.mark.parametrize("table", TABLES, ids=lambda table: table.parent.name)
def test_damaged_tables(tmp_path, table):
    model = load_model(table.with_name("model.yaml"))
    assert 0 < survives(tmp_path / "log.csv", table.read_text(), model, table.parent.name) < 1


@pytest.mark.parametrize("form", FORMS[::4])
def test_damaged_times(tmp_path, form):
    text, model = dated(tmp_path, form).read_text("utf-8"), load_model(TABLES[0].with_name("model.yaml"))
    assert 0 < survives(tmp_path / "log.csv", text, model, form) < 1
