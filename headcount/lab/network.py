"""A simulated path between the source and its members."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from headcount.lab.crowd import REPLY, Integers, Replies, mix_all, silenced_by
from protocol.messages import Stop


class Path(NamedTuple):
    round_trip: float = 0.02
    jitter: float = 0.0
    """Each packet takes up to this much longer, evenly spread."""
    poll_loss: float = 0.0
    """The chance that a given member misses a poll or a stop."""
    ack_loss: float = 0.0
    burst_rate: float = 0.0
    """The share of rounds that lose `burst_loss` of their ACKs on top."""
    burst_loss: float = 0.8
    duplicates: float = 0.0
    """The chance that an ACK arrives twice."""
    own_loss: Callable[[Integers], NDArray[np.float64]] | None = None
    """Gives the share of their ACKs that these members lose on top, on links of their own."""


class Network:
    """Holds the ACKs that are on their way, in order of arrival.

    An ACK is put on its way as soon as its poll is sent. A stop then takes back those that had
    not yet left when it reached their members.
    """

    def __init__(self, path: Path, rng: np.random.Generator) -> None:
        self.path = path
        self.replies: Replies = np.empty(0, REPLY)
        self.arrivals: NDArray[np.float64] = np.empty(0)
        self._rng = rng
        self._poll_luck = np.uint64(0)
        self._stops: list[tuple[Stop, float]] = []
        self._ack_survival = 1.0

    def begin_round(self, new_poll: bool) -> None:
        if new_poll:
            self._poll_luck = np.uint64(self._rng.bit_generator.random_raw())
        self._stops.clear()
        burst = self._rng.random() < self.path.burst_rate
        self._ack_survival = (1 - self.path.ack_loss) * (1 - burst * self.path.burst_loss)

    def passes_nothing_from(self, batch: Replies) -> bool:
        """Whether a batch, and those that follow it in its slice, will all come to nothing."""
        first, latest = batch[:1], batch["due"][0] - self.path.jitter
        heard = sum(sent < latest and bool(silenced_by(it, first)[0]) for it, sent in self._stops)
        return (
            self.path.poll_loss**heard < 1e-9 or self.path.poll_loss == 1 or not self._ack_survival
        )

    def launch(self, batches: list[Replies]) -> None:
        if not batches:
            return
        path, rng, replies = self.path, self._rng, _joined(batches)
        if path.poll_loss:
            # Not a fresh draw: whoever missed a poll misses every round that it holds for.
            luck = mix_all(replies["member"].view(np.uint64) + self._poll_luck) / 2.0**64
            replies = replies.compress(luck >= path.poll_loss)
        if path.jitter:
            replies["due"] += rng.uniform(0, path.jitter, len(replies))
        for stop, sent in self._stops:
            replies = replies[~self._stopped(replies, stop, sent)]
        if self._ack_survival < 1:
            replies = replies.compress(rng.random(len(replies)) < self._ack_survival)
        if path.own_loss:
            replies = replies.compress(rng.random(len(replies)) >= path.own_loss(replies["member"]))
        if path.duplicates:
            replies = replies.repeat(1 + (rng.random(len(replies)) < path.duplicates))
        arrivals = replies["due"] + path.round_trip + path.jitter * rng.random(len(replies))

        arrivals = np.concatenate([self.arrivals, arrivals])
        order = arrivals.argsort(kind="stable")
        self.replies = _joined([self.replies, replies]).take(order)
        self.arrivals = arrivals[order]

    def land(self, count: int) -> None:
        """The first `count` have arrived."""
        self.replies, self.arrivals = self.replies[count:], self.arrivals[count:]

    def send_stop(self, stop: Stop, now: float) -> None:
        self._stops.append((stop, now))
        kept = ~self._stopped(self.replies, stop, now)
        self.replies, self.arrivals = self.replies[kept], self.arrivals[kept]

    def _stopped(self, replies: Replies, stop: Stop, sent: float) -> NDArray[np.bool_]:
        # The poll and the stop take the same way, so but for jitter its length drops out.
        in_time = replies["due"] > sent + self._rng.uniform(0, self.path.jitter, len(replies))
        heard = self._rng.random(len(replies)) >= self.path.poll_loss
        return np.asarray(silenced_by(stop, replies) & in_time & heard)


def _joined(batches: list[Replies]) -> Replies:
    # NumPy copies records field by field, and plain bytes many times faster.
    return np.frombuffer(bytearray().join([batch.tobytes() for batch in batches]), REPLY)
