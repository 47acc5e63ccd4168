"""Stamps of a live topic, brought onto the clock of arrival."""

from types import SimpleNamespace as Message

import numpy as np
import pytest

from ros_adaptive_observer.model.loader import load_model
from ros_adaptive_observer.problems import sentences
from ros_adaptive_observer.signals.arrival import Arrivals
from ros_adaptive_observer.signals.router import Router
from ros_adaptive_observer.signals.senders import Senders
from ros_adaptive_observer.signals.simulated import SimulatedClock

EPOCH = 1.7e9
MODEL = load_model("two_state")


def joint(stamp, name="y"):
    sec, nanosec = divmod(round(stamp * 1e9), 10**9)
    header = Message(stamp=Message(sec=sec, nanosec=nanosec))
    return Message(header=header, name=[name], position=[1.0], effort=[1.0])


def times(router, stamps, arrivals):
    return np.array([router.read("output", joint(s), a)[0][1] for s, a in zip(stamps, arrivals, strict=True)])


def stream(seconds, rate=100, latency=0.03, jitter=0.01):
    """The true times of some messages, and their arrivals."""
    t = EPOCH + np.arange(seconds * rate) / rate
    return t, t + latency + np.random.default_rng(1).uniform(0, jitter, t.size)


def stall(arrivals, start, length, speed):
    """Arrivals after a stall, from which the backlog drains at `speed` times the rate."""
    start += EPOCH
    drained = start + length + (arrivals - start) / speed
    return np.where(arrivals < start, arrivals, np.maximum(arrivals, drained))


def test_real_latency_is_no_clock_offset():
    router, (t, arrivals) = Router(MODEL), stream(10)
    assert times(router, t, arrivals) == pytest.approx(t, abs=1e-6)
    assert router.latency["output"] == pytest.approx(0.035, abs=0.003)
    assert "clock output" not in sentences(router.problems())


@pytest.mark.parametrize("speed", [1000, 1.5])
@pytest.mark.parametrize("behind", [0, EPOCH - 500])
def test_a_backlog_is_no_clock_offset(behind, speed):
    router, (t, arrivals) = Router(MODEL), stream(40, latency=0, jitter=0.002)
    assert times(router, t - behind, stall(arrivals, 10, 5, speed)) == pytest.approx(t, abs=0.004)
    assert not router.counts


def test_ticks_of_simulated_time_are_no_clock_offset():
    t = 5 + np.arange(1000) / 100
    assert times(Router(MODEL), t, np.floor(t * 10 - 0.01) / 10) == pytest.approx(t, abs=1e-6)


@pytest.mark.parametrize("stamp", [0.0, 12.5])
def test_zero_or_frozen_stamps_fall_back_to_arrival(stamp):
    router, (_, arrivals) = Router(MODEL), stream(3)
    assert times(router, np.full(arrivals.size, stamp), arrivals)[100:].tolist() == arrivals[100:].tolist()
    assert "zero or stand still" in sentences(router.problems())["clock output"]


@pytest.mark.parametrize("behind", [EPOCH - 500, 3.0, -0.1, -0.4, -3600.0])
def test_another_clock_is_mapped_with_its_spacing_and_reported(behind):
    router, (t, arrivals) = Router(MODEL), stream(30, latency=0)
    mapped = times(router, t - behind, arrivals)
    assert mapped[1500:] == pytest.approx(t[1500:], abs=0.002)
    assert np.diff(mapped[1500:]) == pytest.approx(0.01, rel=0.002)
    assert f"{abs(behind):.1f}" in sentences(router.problems())["clock output"]
    router.reset()
    assert "clock output" not in sentences(router.problems())


@pytest.mark.slow
@pytest.mark.parametrize("speed", [1 - 2e-4, 1 + 2e-4, 0.5, 0.9, 3])
def test_drift_is_followed(speed):
    router, (t, arrivals) = Router(MODEL), stream(200, rate=50, latency=0, jitter=0.004)
    mapped = times(router, 7 + (t - EPOCH) * speed, arrivals)
    assert mapped[1500:] == pytest.approx(t[1500:], abs=0.003)
    assert ("times the speed" in sentences(router.problems()).get("clock_rate output", "")) == (
        abs(speed - 1) > 0.01
    )


def rates_differ(stamps, arrivals):
    """After each message."""
    router, found = Router(MODEL), []
    for stamp, arrival in zip(stamps, arrivals, strict=True):
        router.read("output", joint(stamp), arrival)
        found.append(router.rates_differ)
    return np.array(found)


@pytest.mark.slow
@pytest.mark.parametrize("start", [7, EPOCH])
@pytest.mark.parametrize("rate", [10, 100])
@pytest.mark.parametrize("speed", [0.2, 0.8, 1.25, 10])
def test_stamps_at_another_rate_are_found_within_seconds(speed, rate, start):
    t, arrivals = stream(30, rate, latency=0, jitter=0.02)
    assert rates_differ(start + (t - EPOCH) * speed, arrivals)[10 * rate :].all()


def test_a_simulator_that_slows_down_is_found_and_forgiven_when_it_keeps_up():
    t, arrivals = stream(60)
    found = rates_differ(7 + np.interp(t - EPOCH, [0, 20, 30, 60], [0, 20, 29, 59]), arrivals)
    assert not found[:2000].any() and found[2250:3000].all() and not found[5000:].any()


def test_a_looped_bag_at_another_rate_is_never_trusted_again():
    t, arrivals = stream(30)
    assert rates_differ(100 + 0.8 * (t - EPOCH) % 4, arrivals)[300:].all()


def test_jitter_backlogs_loops_and_a_clock_that_is_set_are_no_other_rate():
    t, arrivals = stream(60, latency=0)
    since_boot = t - EPOCH + 100
    congested = np.maximum.accumulate(t + np.random.default_rng(0).exponential(0.03, t.size))
    assert not rates_differ(since_boot, congested).any()
    assert not rates_differ(since_boot, stall(arrivals, 10, 5, 1.5)).any()
    assert not rates_differ(100 + since_boot % 3, arrivals).any()
    assert not rates_differ(since_boot + 0.3 * (t > EPOCH + 20), arrivals).any()


@pytest.mark.parametrize("behind", [0, EPOCH - 5000])
@pytest.mark.parametrize("error", [1000, -1000, 0.3])
def test_one_stray_stamp_moves_nothing(behind, error):
    router, (t, arrivals) = Router(MODEL), stream(20, latency=0, jitter=0.002)
    stamps = t - behind
    stamps[1000] += error
    assert np.delete(times(router, stamps, arrivals) - t, 1000) == pytest.approx(0, abs=0.002)
    assert router.counts["time_jumps"] == 0


def test_a_looping_bag_counts_one_jump_and_its_topics_stay_in_step():
    router, (t, arrivals) = Router(MODEL), stream(20)
    pairs = []
    for true, arrival in zip(t, arrivals, strict=True):
        stamp = 100 + (true - EPOCH) % 10
        u = router.read("input", joint(stamp, "u"), true + 0.001)
        pairs.append((u[0][1], router.read("output", joint(stamp), arrival)[0][1]))
    u, y = np.delete(pairs, [1000, 1001], axis=0).T
    assert router.counts["time_jumps"] == 1
    assert y == pytest.approx(u, abs=1e-5)
    assert y == pytest.approx(np.delete(t, [1000, 1001]), abs=0.002)


def test_a_simulator_reset_takes_stamps_and_arrivals_back_together():
    router, t = Router(MODEL), np.tile(1 + np.arange(500) / 100, 2)
    assert times(router, t, t + 0.002) == pytest.approx(t)
    assert not router.counts


def test_a_clock_that_is_set_right_is_trusted_again():
    router, (t, arrivals) = Router(MODEL), stream(10)
    mapped = times(router, np.where(t < EPOCH + 5, t - EPOCH + 30, t), arrivals)
    assert mapped[503:] == pytest.approx(t[503:], abs=1e-6)
    assert "clock output" not in sentences(router.problems())


def test_simulated_time_is_interpolated_between_ticks_but_not_through_a_pause():
    clock = SimulatedClock()
    assert clock.at(100.0, otherwise=7.0) == 7.0
    assert not any(clock.tick(100 + 0.2 * k, 0.1 * k) for k in range(30))
    assert [clock.at(wall, 0) for wall in (105.7, 105.9, 200)] == pytest.approx([2.85, 2.95, 3.0])
    assert clock.tick(201, 0.1)


def bunched(t, every, lost=()):
    """The samples that arrive, and when, through a link that is read `every` seconds."""
    t = np.delete(t, lost)
    burst = np.ceil((t - EPOCH) / every + 1e-3)
    return t, EPOCH + burst * every + 5e-5 * (np.arange(t.size) - np.searchsorted(burst, burst))


def measured(router, topic, t, arrivals):
    messages = (Message(data=[np.sin(3 * time)]) for time in t - EPOCH)
    return np.array([router.read(topic, m, a)[0][1] for m, a in zip(messages, arrivals, strict=True)])


@pytest.mark.parametrize("every", [0.016, 0.0237, 0.064, 0.1, 0.25])
def test_samples_that_come_in_bursts_are_spaced_evenly(every):
    router, (t, arrivals) = Router(MODEL), bunched(stream(30)[0], every)
    dated = measured(router, "output", t, arrivals)
    assert np.diff(dated[1000:]) == pytest.approx(0.01, rel=0.03)
    assert np.ptp((dated - t)[1000:]) < 0.003 and (dated <= arrivals).all()
    assert "spaced evenly" in sentences(router.problems())["bursts output"]


@pytest.mark.parametrize("length", [13, 300])
def test_even_spacing_finds_its_place_again_after_a_loss(length):
    t, arrivals = bunched(stream(30)[0], 0.064, range(1000, 1000 + length))
    dated = measured(Router(MODEL), "output", t, arrivals)
    assert dated[1300:] == pytest.approx(t[1300:], rel=0, abs=0.012) and (np.diff(dated[500:]) > 0).all()


def test_even_spacing_ends_with_the_bursts():
    router, (t, arrivals) = Router(MODEL), bunched(stream(40)[0], 0.064)
    arrivals[1000:] = t[1000:] + 0.064
    assert measured(router, "output", t, arrivals)[2500:].tolist() == arrivals[2500:].tolist()
    assert "bursts output" not in sentences(router.problems())


def test_true_bursts_random_times_and_commands_alone_keep_their_dates():
    k = np.arange(2000)
    for t in (k // 10 * 0.1 + k % 10 * 1e-3, np.cumsum(np.random.default_rng(0).exponential(0.01, k.size))):
        assert (
            measured(Router(MODEL), "output", EPOCH + t, EPOCH + t)[200:].tolist()
            == (EPOCH + t)[200:].tolist()
        )
    t, arrivals = bunched(stream(10)[0], 0.064)
    assert measured(Router(MODEL), "input", t, arrivals).tolist() == arrivals.tolist()


def test_a_command_that_repeats_its_stamp_is_renewed_and_never_outlives_the_next():
    router, (t, _) = Router(MODEL), stream(6, rate=20)
    since = EPOCH + np.floor((t - EPOCH) / 2) * 2
    dated = [router.read("input", joint(s, "u"), a)[0][1] for s, a in zip(since, t, strict=True)]
    assert dated == pytest.approx(t, rel=0, abs=1e-6)
    assert not router.counts and "clock input" not in sentences(router.problems())
    assert router.read("input", joint(t[-1] - 0.01, "u"), t[-1] + 0.01)[0][1] > dated[-1]


@pytest.mark.parametrize("ahead", [0, 0.3, -3600])
def test_a_message_that_is_dated_when_taken_is_placed_by_its_sending(ahead):
    arrivals, sent = Arrivals(), EPOCH + np.cumsum(np.random.default_rng(0).uniform(0, 0.3, 200))
    looks = EPOCH + np.floor((sent - EPOCH) / 0.02) * 0.02
    dated = np.array(
        [arrivals.time(s + ahead, look, look + 0.02) for s, look in zip(sent, looks, strict=True)]
    )
    assert dated[32:] == pytest.approx(sent[32:], rel=0, abs=0.005 if ahead else 0)
    assert arrivals.uncertain == bool(ahead)


@pytest.mark.parametrize("named", [True, False])
def test_two_senders_are_told_from_one_that_stalls_and_restarts(named):
    def rivals(messages):
        senders = Senders()
        for k, (sender, number) in enumerate(messages):
            senders.add(sender if named else None, number, k / 100, k // 50)
        return senders.rivals(len(messages) / 50)

    assert not rivals(
        [(b"a", k) for k in (*range(1, 50), *range(90, 120))] + [(b"b", k) for k in range(1, 50)]
    )
    assert rivals([(sender, k) for k in range(1, 50) for sender in (b"a", b"b")]) == (
        {b"a", b"b"} if named else {None}
    )
