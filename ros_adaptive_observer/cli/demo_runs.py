"""The demo's two ways to run: as two nodes over DDS, or in one process."""

import os
import secrets
import subprocess
import sys
import tempfile
import time
from collections.abc import Generator, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from ..certificate.gains import Design
from ..estimation.results import Estimate
from ..estimator import Estimator
from ..model.model import Model
from ..simulation.simulator import Run
from ..storage.archive import FileArchive
from ..storage.params_file import params_text

OVERRUN = 1.0
"""Seconds of real time beyond the end, for which the truth is in hand."""
_LEAST_RATE = 100.0  # Hz: a slower plant runs on simulated time, sped up to this
_PATIENCE = 120.0  # seconds without progress
_LOOK_PERIOD = 0.1


class NodeError(RuntimeError):
    """A node stopped, or said nothing."""


def speed_of(model: Model) -> float:
    """Times real time, over DDS."""
    return min(max(1.0, _LEAST_RATE / model.sample_rate), 1e4)


def over_dds(design: Design, duration: float) -> Generator[Estimate, None, None]:
    # Its own domain, on this machine alone, so that the demo cannot reach a robot.
    taken = os.environ.get("ROS_DOMAIN_ID")
    os.environ["ROS_DOMAIN_ID"] = secrets.choice([str(k) for k in range(30, 100) if str(k) != taken])
    os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
    for name in ("ROS_STATIC_PEERS", "ROS_DISCOVERY_SERVER"):
        os.environ.pop(name, None)
    if os.environ.get("ROS_DISTRO") == "humble":
        os.environ["ROS_LOCALHOST_ONLY"] = "1"
    from ..nodes.monitor import monitor

    namespace, speed = f"/demo_{os.getpid()}", speed_of(design.model)
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        (folder / "params.yaml").write_text(params_text(design), encoding="utf-8")
        watch = stack.enter_context(monitor(namespace))
        nodes = {
            "estimator": stack.enter_context(_node("estimator", folder, namespace, use_sim_time=speed > 1))
        }
        progress, reached = time.monotonic(), -1.0
        while reached < duration:
            time.sleep(_LOOK_PERIOD)
            estimate = watch.look()
            if watch.estimator_is_up and len(nodes) == 1:
                settings = {"publish_clock": speed > 1, "speed": speed, "start_timeout": _PATIENCE}
                nodes["plant_simulator"] = stack.enter_context(
                    _node("plant_simulator", folder, namespace, **settings)
                )
                print(
                    " and ".join(f"{name} (pid {node.pid})" for name, node in nodes.items()),
                    f"are talking over DDS at {design.model.sample_rate:g} Hz",
                    f"in domain {os.environ['ROS_DOMAIN_ID']}{f', {speed:g} times real time' * (speed > 1)}.",
                )
            for name, node in nodes.items():
                if node.poll() is not None or time.monotonic() - progress > _PATIENCE:
                    log = (folder / f"{name}.log").read_text(errors="replace")[-2000:]
                    raise NodeError(
                        f"the {name} node {'is silent' if node.poll() is None else 'stopped'}.\n{log}"
                    )
            if estimate and estimate.t > reached:
                progress, reached = time.monotonic(), estimate.t
                yield estimate


@contextmanager
def _node(
    command: str, folder: Path, namespace: str, **settings: object
) -> Iterator["subprocess.Popen[bytes]"]:
    words = [sys.executable, "-m", "ros_adaptive_observer", command, "--ros-args", "-r", f"__ns:={namespace}"]
    words += ["--params-file", str(folder / "params.yaml")]
    for name, value in settings.items():
        words += ["-p", f"{name}:={str(value).lower()}"]
    with (folder / f"{command}.log").open("wb") as log:
        process = subprocess.Popen(words, stdout=log, stderr=log)
    try:
        yield process
    finally:
        process.terminate()
        try:
            process.wait(5)
        except subprocess.TimeoutExpired:
            process.kill()


def in_process(design: Design, truth: Run, duration: float) -> Generator[Estimate, None, None]:
    estimator, began = Estimator(design), time.monotonic()
    # On a terminal it runs slowly enough to watch.
    pace = min(duration, 20.0) / duration if sys.stdout.isatty() else 0.0
    for t, values in zip(truth.t.tolist(), truth.values.tolist(), strict=True):
        for column, value in enumerate(values):
            estimator.engine.push(column, t, value)
        estimate = estimator.advance(t)
        estimator.learn()
        time.sleep(max(0.0, began + pace * t - time.monotonic()))
        yield estimate
        if t >= duration:
            return


def report(design: Design, truth: Run, duration: float) -> str:
    from ..estimation.validation import own_run
    from ..report import History, render_report

    history, rows = History(design.model), truth.t <= duration
    with FileArchive() as archive:
        estimator = Estimator(design, archive=archive)
        for traces in (estimator.process(truth.t[rows], truth.values[rows]), estimator.finish()):
            for trace in traces:
                history.add(trace)
        estimator.polish()
    drawn = (truth.t[rows], truth.states[rows], truth.parameters[rows])
    runs = {"simulation": own_run(estimator.engine, lambda: [(truth.t[rows], truth.values[rows])], duration)}
    return render_report(
        design, history, estimator.learned, problems=estimator.problems(), runs=runs, truth=drawn
    )
