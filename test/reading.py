"""Reads recordings, through the readers or through the command line."""

import json
from types import SimpleNamespace

import numpy as np

from ros_adaptive_observer.cli import main
from ros_adaptive_observer.logs.options import ReadOptions
from ros_adaptive_observer.logs.reader import read_recording
from ros_adaptive_observer.model.loader import edit_model, load_model
from support import ROOT

CASES = ROOT / "test" / "cases"
MOTOR = load_model(CASES / "bunched_times" / "model.yaml")  # u and y, at 100 Hz
EPOCH = 1_700_000_000
T = np.arange(300) / 100
U, Y = np.round(np.cos(5 * T), 5), np.round(np.sin(3 * T), 5)
ROWS = list(zip(T.tolist(), U.tolist(), Y.tolist(), strict=True))


def read(path, changes=None, model=MOTOR, **options):
    with read_recording(path, edit_model(model, changes or {}), ReadOptions(**options)) as recording:
        t, values = map(np.concatenate, zip(*recording.chunks(), strict=True))
        return SimpleNamespace(t=t, values=values, origin=recording.origin, notes=recording.notes)


def written(path, head, row, rows=ROWS):
    """A table with a line `row(t, u, y)` for each of `rows`."""
    path.parent.mkdir(exist_ok=True)
    path.write_text(
        "".join(f"{line}\n" for line in [*[head] * bool(head), *(row(*one) for one in rows)]), "utf-8"
    )
    return path


def wired(u, y):
    return {**{f"inputs.u.{key}": u[key] for key in u}, **{f"outputs.y.{key}": y[key] for key in y}}


def assert_samples(result, kept=slice(None), tolerance=2e-6):
    np.testing.assert_allclose(result.t - result.t[0], T[kept] - T[kept][0], rtol=0, atol=tolerance)
    np.testing.assert_allclose(result.values, np.column_stack([U, Y])[kept], rtol=0, atol=1e-6)


def estimate(folder, *words):
    """The summary of `estimate`, and the parameters' values."""
    assert main(["estimate", *map(str, words), "--summary", str(folder / "summary.json")]) == 0
    summary = json.loads((folder / "summary.json").read_text())
    return summary, [parameter["value"] for parameter in summary["parameters"].values()]
