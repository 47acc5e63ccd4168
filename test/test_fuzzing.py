"""Seeded damage to recordings. Nothing may come of it but samples, or an InputError."""

import os
import random
import re
from contextlib import suppress

import h5py
import numpy as np
import pytest
from reading import CASES, MOTOR, ROWS, T, U, Y, assert_samples, read, written
from test_captures import JOINTS, LABELLED, clock, joint_state
from test_dates import FORMS, dated
from test_mcap import LAYOUTS, WIRING, mcap_bytes
from test_table_shapes import BY_TIME, LONG

from ros_adaptive_observer.logs.listing import list_recording
from ros_adaptive_observer.logs.options import ReadOptions
from ros_adaptive_observer.model.errors import InputError
from ros_adaptive_observer.model.loader import edit_model, load_model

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


def survives(path, text, model, seed, rounds=ROUNDS):
    """Returns the share of the damaged tables that were read."""
    chance, results = random.Random(seed), 0
    for _ in range(rounds):
        path.write_text(damaged(text, chance), "utf-8")
        results += is_read(path, model, chance.choice(OPTIONS))
    return results / rounds


def is_read(path, model, options):
    with suppress(InputError):
        assert list_recording(path, ReadOptions(**options), [], lambda share: None)
    with suppress(InputError):
        result = read(path, model=model, **options)
        assert np.isfinite(result.t).all() and not np.isinf(result.values).any()
        return True
    return False


def survives_changed_bytes(path, content, model, rounds):
    """Returns the share of the damaged files that were read."""
    chance, results = random.Random(path.name), 0
    for _ in range(rounds):
        changed = bytearray(content)
        for _ in range(chance.choice([1, 1, 3, 30])):
            near_an_end = chance.randrange(-300, 900)
            changed[chance.choice([near_an_end, chance.randrange(len(content))])] = chance.randrange(256)
        path.write_bytes(changed[: chance.choice([None] * 5 + [chance.randrange(len(content))])])
        results += is_read(path, model, {})
    return results / rounds


@pytest.mark.parametrize("table", TABLES, ids=lambda table: table.parent.name)
def test_damaged_tables(tmp_path, table):
    model = load_model(table.with_name("model.yaml"))
    assert 0 < survives(tmp_path / "log.csv", table.read_text(), model, table.parent.name) < 1


@pytest.mark.parametrize("form", FORMS[::4])
def test_damaged_times(tmp_path, form):
    text, model = dated(tmp_path, form).read_text("utf-8"), load_model(TABLES[0].with_name("model.yaml"))
    assert 0 < survives(tmp_path / "log.csv", text, model, form) < 1


TEXTS = {
    "labels": ("", LABELLED["units"], ROWS),
    "a label per line": ("", LABELLED["a line each"], ROWS),
    "labels under a monitor": ("", LABELLED["under a monitor"], ROWS),
    "a monitor": ("10:20:00.000 -> t,u,y", lambda t, u, y: f"{clock(t)} -> {t},{u},{y}", ROWS),
    "quoted rows": ('"t,u,y"', '"{},{},{}"'.format, ROWS),
    "a long table": (*LONG["Home Assistant"], BY_TIME),
    "a heartbeat": ("t,beat,u,y", lambda t, u, y: f"{t},{round(100 * t) % 2},{u},{y}", ROWS),
    "echo": ("", joint_state, ROWS),
}


@pytest.mark.parametrize("form", TEXTS)
def test_damaged_text_of_other_shapes(tmp_path, form):
    text = written(tmp_path / "log.txt", *TEXTS[form]).read_text()
    model = edit_model(MOTOR, JOINTS if form == "echo" else {})
    assert 0 < survives(tmp_path / "log.txt", text, model, form, ROUNDS // 2) < 1


@pytest.mark.parametrize("layout", ["indexed", "no chunks"])
def test_damaged_mcap(tmp_path, layout):
    content, model = mcap_bytes(**LAYOUTS[layout]), edit_model(MOTOR, WIRING)
    assert 0 < survives_changed_bytes(tmp_path / "run.mcap", content, model, ROUNDS // 2) < 1


@pytest.mark.parametrize("name", ["log.npy", "log.npz", "log.h5"])
def test_damaged_arrays(tmp_path, name):
    """Each reading starts a process, so there are few rounds."""
    np.save(tmp_path / "log.npy", np.rec.fromarrays([T, U, Y], names="t,u,y"))
    np.savez(tmp_path / "log.npz", t=T, u=U, y=Y)
    with h5py.File(tmp_path / "log.h5", "w") as file:
        file.update({"run/t": T, "run/u": U, "run/y": Y})
    assert_samples(read(tmp_path / name))
    survives_changed_bytes(tmp_path / name, (tmp_path / name).read_bytes(), MOTOR, max(ROUNDS // 40, 1))
