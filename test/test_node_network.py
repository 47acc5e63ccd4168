"""A plant and an estimator on two hosts, which are network namespaces joined by a veth pair."""

import json
import os
import shutil
import subprocess
import sys
import time

import pytest
from graph import DOMAIN  # noqa: F401 - skips this module where there is no rclpy
from runs import SPRING, SPRING_TRUTH, designed

WATCHER = """
import json, sys, rclpy
from diagnostic_msgs.msg import DiagnosticArray
rclpy.init(args=[])
node = rclpy.create_node("watcher")
def show(message):
    entries = {
        s.name.split(": ")[1]: {"level": ord(s.level), **{p.key: p.value for p in s.values}}
        for s in message.status
    }
    print(json.dumps(entries), flush=True)
node.create_subscription(DiagnosticArray, "/diagnostics", show, 10)
rclpy.spin(node)
"""
# Shared memory would bypass the link.
SUBNET = {
    "ROS_AUTOMATIC_DISCOVERY_RANGE": "SUBNET",
    "ROS_LOCALHOST_ONLY": "0",
    "FASTDDS_BUILTIN_TRANSPORTS": "UDPv4",
}

pytestmark = pytest.mark.slow


def ip(*words):
    subprocess.run(["ip", *words], check=True, capture_output=True)


@pytest.fixture
def hosts():
    names = [f"observer{os.getpid()}{side}" for side in "ab"]
    if (
        not shutil.which("ip")
        or subprocess.run(["ip", "netns", "add", names[0]], capture_output=True).returncode
    ):
        pytest.skip("making network namespaces needs iproute2 and root")
    try:
        ip("netns", "add", names[1])
        ip("-n", names[0], "link", "add", "wire", "type", "veth", "peer", "name", "wire", "netns", names[1])
        for number, name in enumerate(names, 1):
            ip("-n", name, "address", "add", f"10.77.0.{number}/24", "dev", "wire")
            ip("-n", name, "link", "set", "lo", "up")
            ip("-n", name, "link", "set", "wire", "up")
        yield names
    finally:
        for name in names:
            subprocess.run(["ip", "netns", "delete", name], capture_output=True)


def test_it_converges_across_a_link_and_recovers_from_a_cut(hosts, graph):
    plant, robot = (["ip", "netns", "exec", name] for name in hosts)
    graph.until(
        lambda: all(b"state UP" in subprocess.check_output([*host, "ip", "link"]) for host in (plant, robot))
    )
    graph.spawn([*plant, *graph.words("plant_simulator", designed(SPRING), {"start_timeout": 100})], **SUBNET)
    graph.spawn([*robot, *graph.words("estimator", designed(SPRING))], **SUBNET)
    watcher = graph.spawn([*robot, sys.executable, "-c", WATCHER], **SUBNET)

    def report():
        lines = [line for line in watcher.log.read_text().split("\n")[:-1] if '"signals"' in line]
        return json.loads(lines[-1]) if lines else {}

    def converged():
        entries = [entry for name, entry in report().items() if name.startswith("parameter")]
        return all(entry["status"] == "converged" for entry in entries) and [
            float(e["value"]) for e in entries
        ]

    assert graph.until(converged) == pytest.approx(SPRING_TRUTH, rel=0.005)
    ip("-n", hosts[0], "link", "set", "wire", "down")
    mended = time.monotonic() + 5
    graph.until(lambda: report()["signals"]["level"] == 3 and time.monotonic() > mended)
    windows = int(report()["learning"]["windows"])
    ip("-n", hosts[0], "link", "set", "wire", "up")
    graph.until(lambda: int(report()["learning"]["windows"]) >= windows + 2)
    assert report()["signals"]["level"] < 2
    assert graph.until(converged) == pytest.approx(SPRING_TRUTH, rel=0.005)
    assert report()["learning"]["changes"] == "0"
