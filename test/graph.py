"""Real nodes as processes, and a probe node that talks to them over real DDS."""

import os
import signal
import subprocess
import sys
import time
import uuid
from pathlib import Path

import numpy as np
import pytest

from ros_adaptive_observer.storage.params_file import params_text
from support import COMMAND, environment

rclpy = pytest.importorskip("rclpy", reason="rclpy is not installed")

from diagnostic_msgs.msg import DiagnosticArray  # noqa: E402
from rclpy.executors import SingleThreadedExecutor  # noqa: E402
from rclpy.qos import DurabilityPolicy, QoSProfile  # noqa: E402
from sensor_msgs.msg import JointState  # noqa: E402

LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
OK, WARN, ERROR, STALE = (bytes([level]) for level in range(4))
DOMAIN = 1 + os.getpid() % 28


def seconds(message):
    return message.header.stamp.sec + 1e-9 * message.header.stamp.nanosec


class Graph:
    """One test's processes and probe, in a namespace of their own."""

    def __init__(self, folder):
        self.folder, self.namespace, self.processes = folder, f"/t{uuid.uuid4().hex[:8]}", []
        self.context = rclpy.Context()
        rclpy.init(args=[], context=self.context, domain_id=DOMAIN)
        self.node = rclpy.create_node("probe", namespace=self.namespace, context=self.context)
        self.executor = SingleThreadedExecutor(context=self.context)
        self.executor.add_node(self.node)
        self.statuses = {}
        self.node.create_subscription(DiagnosticArray, "/diagnostics", self._diagnosed, 50)

    def close(self):
        for process in self.processes:
            process.terminate()
            process.send_signal(signal.SIGCONT)
        for process in self.processes:
            try:
                process.wait(10)
            except subprocess.TimeoutExpired:
                process.kill()
        self.executor.shutdown()
        self.node.destroy_node()
        self.context.try_shutdown()

    def spawn(self, words, **variables):
        log = self.folder / f"process{len(self.processes)}.log"
        with log.open("w") as file:
            env = environment(ROS_DOMAIN_ID=str(DOMAIN), **variables)
            process = subprocess.Popen(list(map(str, words)), stdout=file, stderr=file, env=env)
        process.log = log
        self.processes.append(process)
        return process

    def params(self, design):
        path = self.folder / f"params{uuid.uuid4().hex[:6]}.yaml"
        path.write_text(design if isinstance(design, str) else params_text(design))
        return path

    def words(self, command, design, settings=None, below="", remap=()):
        words = [*COMMAND, command, "--ros-args", "--params-file", self.params(design)]
        for rule in (f"__ns:={self.namespace}{below}", *remap):
            words += ["-r", rule]
        for name, value in (settings or {}).items():
            words += ["-p", f"{name}:={value}"]
        return words

    def start(self, *arguments, **options):
        return self.spawn(self.words(*arguments, **options))

    def pair(self, design, estimator=None, simulator=None, below="", speed=None):
        """The two nodes; with `speed`, on simulated time."""
        estimator, simulator = dict(estimator or {}), {"start_timeout": 100, **(simulator or {})}
        if speed:
            estimator["use_sim_time"] = True
            simulator |= {"publish_clock": True, "speed": speed}
        return (
            self.start("estimator", design, estimator, below),
            self.start("plant_simulator", design, simulator, below),
        )

    def drive(self, run, style, listeners=1):
        """Publishes a run in real time, as the driver `style` of driver.py."""
        np.savez(self.folder / "run.npz", t=run.t, values=run.values)
        script = Path(__file__).with_name("driver.py")
        return self.spawn([sys.executable, script, self.folder / "run.npz", style, self.namespace, listeners])

    def listen(self, topic, kind=JointState, qos=LATCHED):
        messages = []
        self.node.create_subscription(kind, topic, messages.append, qos)
        return messages

    def until(self, condition, timeout=120):
        deadline = time.monotonic() + timeout
        while not (result := condition()):
            if time.monotonic() > deadline:
                logs = "\n".join(process.log.read_text()[-1500:] for process in self.processes)
                pytest.fail(f"timed out\n{ {k: s.message for k, s in self.statuses.items()} }\n{logs}")
            self.executor.spin_once(timeout_sec=0.02)
        return result

    def call(self, service, kind, **fields):
        client = self.node.create_client(kind, service)
        self.until(client.service_is_ready)
        # DDS may lose the reply to a client that the server has not yet discovered, so ask again.
        future, asked = None, 0.0

        def answered():
            nonlocal future, asked
            if future is None or (not future.done() and time.monotonic() - asked > 5):
                future, asked = client.call_async(kind.Request(**fields)), time.monotonic()
            return future.done()

        self.until(answered)
        self.node.destroy_client(client)
        return future.result()

    def status(self, name, level=None, says="", node="/adaptive_observer"):
        """Waits for a fresh diagnostic status like this."""
        key = f"{self.namespace}{node}: {name}"
        self.statuses.pop(key, None)

        def found():
            status = self.statuses.get(key)
            return status and level in (None, status.level) and says in status.message and status

        return self.until(found)

    def value(self, name, key):
        return {pair.key: pair.value for pair in self.status(name).values}.get(key)

    def converged(self, below="", node="adaptive_observer"):
        """Waits until every parameter is converged, and returns the values."""
        messages = self.listen(f"{self.namespace}{below}/{node}/parameter_status", DiagnosticArray)
        self.until(lambda: messages and all(entry.message == "converged" for entry in messages[-1].status))
        assert all(entry.level == OK for entry in messages[-1].status)
        assert [pair.key for pair in messages[-1].status[0].values] == ["value", "std"]
        return np.array([float(entry.values[0].value) for entry in messages[-1].status])

    def _diagnosed(self, message):
        self.statuses.update({status.name: status for status in message.status})
