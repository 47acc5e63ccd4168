"""Brings one stream's stamps onto the clock of arrival, as they come.

A stamp that can be on that clock is kept, however late it is: latency and backlog are real. The stream
counts as foreign only when it is impossibly far off, or off by a steady amount. Streams on the same
foreign clock share one `Offset`, so that their timing relative to each other stays exact.
"""

import math
from collections import Counter

from ..problems import Problem
from .offset import DRAINING, STEP, Offset
from .stamp_rate import StampRate

AHEAD = 0.02
"""Seconds by which stamps may steadily lead their arrival, beyond one sample period."""
BEHIND = 1.0
"""The longest steady latency, in seconds, that is taken to be real."""
FAR = 60.0
"""A first stamp that is older than this is on another clock."""
JUMP = 0.5
STEPPED_AHEAD = 2.0
"""Simulated time advances in ticks, and messages may overtake them by this many seconds."""
PATIENCE = 2.0
CONFIRMATIONS = 3


class StampClock:
    def __init__(self, peers: "list[StampClock]", counts: Counter[str]) -> None:
        self._peers, self._counts = peers, counts
        peers.append(self)
        self.reset()

    def reset(self) -> None:
        self.offset: Offset | None = None
        self.latency = 0.0
        self.unset = False
        """Whether the stamps are zero, or stand still, so that arrival stands in for them."""
        self._stamp = self._arrival = self._jumped = math.nan
        self._stepped = False
        self._rate = StampRate()
        self._repeats = self._strays = self._suspects = 0
        self._stray_lag = self._suspect_since = self._suspect_excess = 0.0

    def time(self, stamp: float, arrival: float) -> float:
        """The time of a message on the clock of arrival."""
        if stamp == self._stamp:
            self._repeats += 1
            frozen = self._repeats >= CONFIRMATIONS and arrival - self._arrival > JUMP
        else:
            self._repeats, frozen = 0, False
        # Simulated time starts at zero, so that a zero stamp may be true just then.
        self.unset = frozen or not 0 <= stamp < 1e18 or (stamp == 0 and not 0 <= arrival < AHEAD)
        if self.unset:
            self._counts["unset_stamps"] += 1
            return arrival
        self._rate.add(stamp, arrival)
        lag, step = arrival - stamp, stamp - self._stamp
        if step != step and not -STEP <= lag <= FAR:
            self._join(stamp, lag)
        excess = lag - self.offset.at(stamp) if self.offset else lag
        self._stepped |= arrival == self._arrival and step > 0
        lead = STEPPED_AHEAD if self._stepped and not self.offset else 0.0
        if excess < -JUMP - lead or (step < -JUMP and excess > BEHIND):
            if not self._confirm_jump(stamp, lag):
                self._counts["stray_stamps"] += 1
                return arrival - self.latency
        elif excess > BEHIND or (not self.offset and excess < -AHEAD - lead - abs(step)):
            self._suspect(stamp, lag, excess)
        else:
            self._suspects = 0
        self._strays = 0
        if step != 0:
            self._stamp, self._arrival = stamp, arrival
        t = stamp
        if self.offset:
            offset = self.offset.at(stamp)
            t += offset
            self.offset.observe(stamp, lag, lag - offset)
            if -AHEAD / 2 <= offset <= STEP:  # the clocks have been synchronised
                self.offset = None
        self.latency += 0.05 * (min(arrival - t, BEHIND) - self.latency)
        return t

    @property
    def other_rate(self) -> float | None:
        """The speed of the stamps' clock, where that is clearly not 1 and they are brought onto ours."""
        redated = self.offset is not None or self._strays > 0
        return self._rate.other_rate if redated and not self.unset else None

    def problem(self, topic: str) -> Problem | None:
        """What is wrong with the stamps, which come on that topic."""
        if self.unset:
            cause = f"{topic}: its stamps are zero or stand still, so the time of arrival is used."
            return Problem(
                "clock", cause, "Have the driver stamp its messages, or set stamp: arrival.", topic
            )
        if self.other_rate is not None:
            cause = f"{topic}: its stamps run at {self.other_rate:.2f} times the speed of this node's clock."
            remedy = (
                "With a simulator or a bag, publish /clock and set use_sim_time. If a device's clock is "
                "wrong, set stamp: arrival."
            )
            return Problem("clock_rate", cause, remedy, topic)
        if not self.offset:
            return None
        offset = self.offset.at(self._stamp)
        side = "behind" if offset > 0 else "ahead"
        cause = (
            f"{topic}: its stamps are on another clock, {abs(offset):.3f} s {side}. "
            "The offset is tracked and removed."
        )
        return Problem("clock", cause, "Synchronise the clocks, or set use_sim_time.", topic)

    def _confirm_jump(self, stamp: float, lag: float) -> bool:
        """Locks on again once a few stamps in a row agree with each other and not with the past."""
        self._strays = self._strays + 1 if abs(lag - self._stray_lag) < JUMP else 1
        self._stray_lag = lag
        if self._strays < CONFIRMATIONS:
            return False
        if self.offset and stamp < self._stamp:
            self._jumped = stamp + lag
            if not any(abs(peer._jumped - self._jumped) < PATIENCE for peer in self._others()):
                self._counts["time_jumps"] += 1
        if self.offset and 0 < stamp - self._stamp < JUMP:  # no jump: that clock runs fast
            self.offset.move(stamp, lag)
        elif -STEP <= lag <= BEHIND:
            self.offset = None
        else:
            self._join(stamp, lag)
        return True

    def _suspect(self, stamp: float, lag: float, excess: float) -> None:
        """Leaves this clock once the stamps have been off for a while, unless a backlog is draining."""
        arrival = stamp + lag
        if (
            not self._suspects
            or 0 < excess < self._suspect_excess - DRAINING
            or arrival < self._suspect_since
        ):
            self._suspects, self._suspect_since, self._suspect_excess = 0, arrival, excess
        self._suspects += 1
        patience = PATIENCE * (5 if self.offset else 1)  # an offset first gets time to follow by itself
        if self._suspects > CONFIRMATIONS and arrival - self._suspect_since > patience:
            self._join(stamp, lag)

    def _join(self, stamp: float, lag: float) -> None:
        known = (peer.offset for peer in self._others() if peer.offset)
        self.offset = next((one for one in known if abs(lag - one.at(stamp)) < STEP), None) or Offset(
            stamp, lag
        )
        self._suspects = 0

    def _others(self) -> "list[StampClock]":
        return [peer for peer in self._peers if peer is not self]
