"""The estimator node with too little CPU for its work, over real DDS."""

import signal
import threading
import time
from contextlib import contextmanager

import pytest
from graph import WARN, seconds
from runs import SPRING, SPRING_TRUTH, designed, simulated

pytestmark = pytest.mark.slow


@contextmanager
def held_to(share, process, period=0.2):
    """Lets a process run for only that share of the time."""
    freed = threading.Event()

    def hold():
        while not freed.is_set():
            process.send_signal(signal.SIGSTOP)
            time.sleep((1 - share) * period)
            process.send_signal(signal.SIGCONT)
            time.sleep(share * period)

    thread = threading.Thread(target=hold)
    thread.start()
    try:
        yield
    finally:
        freed.set()
        thread.join()


def timing(graph, key):
    return float(graph.value("timing", key))


def test_a_starved_node_says_so_goes_on_publishing_and_recovers(graph):
    node, _ = graph.pair(designed("two_state"))
    graph.status("signals", says="Receiving")
    with held_to(0.06, node):
        graph.status("timing", WARN, "starved of CPU")
        states = graph.listen("adaptive_observer/state", qos=1)
        for _ in range(3):
            graph.status("timing", WARN, "starved of CPU")
        assert timing(graph, "share of a core") < 0.2
        graph.until(lambda: states)
    assert "starved of CPU" in node.log.read_text()
    graph.until(lambda: timing(graph, "step rate (Hz)") > 250)
    truth = graph.listen("plant_simulator/true_parameters")
    graph.until(lambda: truth)
    assert graph.converged() == pytest.approx(truth[-1].position, rel=0.02)


def test_messages_that_it_has_no_time_for_are_skipped_and_not_learned_from(graph):
    graph.start(
        "estimator", designed(SPRING), {"outputs.y.topic": "poses", "outputs.y.field": "poses[0].position.x"}
    )
    states = graph.listen("adaptive_observer/state", qos=1)
    run = simulated(SPRING, 300)
    driver = graph.drive(run, "crowd")
    graph.status("timing", WARN, "It skips some")
    windows, since = graph.value("learning", "windows"), time.time()
    graph.until(lambda: states and seconds(states[-1]) > since + 3)
    assert timing(graph, "skipped messages") > 0
    assert graph.value("learning", "windows") == windows
    assert "Check the driver and the network" not in graph.status("signals").message
    driver.terminate()
    graph.drive(run, "markers")
    assert graph.converged() == pytest.approx(SPRING_TRUTH, rel=0.02)
    assert "skips" not in graph.status("timing").message
