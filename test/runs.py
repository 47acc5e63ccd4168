"""Simulated runs, and the estimator over them."""

import dataclasses
import functools
import re
from types import SimpleNamespace

import numpy as np

from ros_adaptive_observer import Estimator, design_observer, load_model
from ros_adaptive_observer.estimation.identification.data import Data
from ros_adaptive_observer.model.loader import edit_model, parse_model
from ros_adaptive_observer.simulation.simulator import simulate
from ros_adaptive_observer.storage.archive import FileArchive
from support import ROOT, dataset

TRUTH = np.array([1, -1, -0.5, 0.5])
REFERENCE = "(cos(3*t)/3 + cos(2*t)/2 - sin(3*t) - sin(2*t))"

# A mass on a spring, with a term `extra` that a test may give the true plant alone.
SPRING = """
sample_rate: 100
states: {x: {range: [-3, 3]}, v: {range: [-8, 8]}}
inputs: {u: {range: [-30, 30]}}
parameters: {mass: {range: [0.5, 5]}, stiffness: {range: [1, 30]}, damping: {range: [0, 5]}}
definitions: {extra: 0}
dynamics: {x: v, v: (u + extra - stiffness*x - damping*v)/mass}
outputs: {y: {equation: x}}
simulation:
  parameters: {mass: 2, stiffness: 10, damping: 1.5}
  initial: {x: 0.5, v: 0}
  inputs: {u: 6*sin(1.1*t) + 5*sin(3.7*t) + 4*sin(7.9*t)}
  noise: {y: 1e-3}
"""
SPRING_TRUTH = np.array([2, 10, 1.5])
JOINT = re.search(r"```yaml\n(.*?)```", (ROOT / "docs" / "tutorial.md").read_text(), re.DOTALL)[1]
JOINT_TRUTH = np.array([0.02, 0.05, 1.2])


@functools.cache
def designed(source):
    """The design for a bundled name or for a model's text."""
    return design_observer(parse_model(source) if "\n" in source else load_model(source))


def variant(source, changes):
    """That design with keys changed that its gains do not depend on."""
    design = designed(source)
    return dataclasses.replace(design, model=edit_model(design.model, changes))


def random_start(source, seed):
    random, parameters = np.random.default_rng(seed), designed(source).model.parameters
    return variant(
        source, {f"parameters.{k}.initial": random.uniform(*p.range) for k, p in parameters.items()}
    )


def simulated(source, duration=None, changes=None, seed=0):
    model = edit_model(parse_model(source) if "\n" in source else load_model(source), changes or {})
    parts = list(simulate(model, duration, seed))
    names = ("t", "values", "states", "parameters")
    return SimpleNamespace(
        **{name: np.concatenate([getattr(part, name) for part in parts]) for name in names}
    )


def recorded(name, columns):
    table = np.loadtxt(dataset(name), delimiter=",", skiprows=1)
    return SimpleNamespace(t=table[:, 0], values=table[:, 1 : 1 + columns])


def write_table(path, model, run):
    table = np.column_stack([run.t, run.values])
    np.savetxt(path, table, delimiter=",", header=",".join(["t", *model.signals]), comments="")
    return str(path)


def estimated(design, run, polish=False):
    with FileArchive() as archive:
        estimator = Estimator(design, archive=archive if polish else None)
        traces = [*estimator.process(run.t, run.values), *estimator.finish()]
        if polish:
            estimator.polish()
    rows = {
        name: np.concatenate([getattr(x, name) for x in traces])
        for name in ("t", "state", "state_std", "derived", "derived_std")
    }
    history = np.concatenate([np.tile(trace.learned.values, (len(trace.t), 1)) for trace in traces])
    learned = estimator.learned
    return SimpleNamespace(
        **rows, estimator=estimator, traces=traces, history=history, learned=learned, theta=learned.values
    )


def windows_of(model, run):
    """A run with no missing input, cut as the learner would."""
    inputs, outputs = np.hsplit(run.values, [len(model.inputs)])
    return list(Data.from_arrays(model, run.t, inputs, outputs).windows)


def distance(theta, truth=TRUTH):
    return float(np.linalg.norm(np.asarray(theta) - truth))


def stream(estimator, run, rows=slice(None), shift=0.0):
    """Feeds rows one at a time through the live interface, and returns each estimate."""
    model, estimates = estimator.model, []
    for t, values in zip(run.t[rows] + shift, run.values[rows], strict=True):
        estimator.push_input(t, dict(zip(model.inputs, values, strict=False)))
        estimator.push_output(t, dict(zip(model.outputs, values[len(model.inputs) :], strict=True)))
        estimates.append(estimator.advance(t))
        estimator.learn()
    return estimates
