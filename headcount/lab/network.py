"""A simulated path between the source and its members."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from headcount.lab.crowd import REPLY, Integers, Replies, mix_all, silenced_by
from headcount.lab.faults import Mask
from headcount.lab.links import Links
from protocol.messages import Poll, Stop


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

    def __init__(self, path: Path, links: Links, rng: np.random.Generator) -> None:
        self.path = path
        self.replies: Replies = np.empty(0, REPLY)
        self.arrivals: NDArray[np.float64] = np.empty(0)
        self._links, self._rng = links, rng
        # Following the ACKs that are lost must not change the draws for those that arrive.
        (self._lost_rng,) = rng.spawn(1)
        self._leaving: list[Replies] = []
        """Replies that their members mean to send, whether or not they will arrive."""
        self._poll_seed = np.uint64(0)
        self._stops: list[tuple[Stop, float]] = []
        self._ack_survival = 1.0

    def send_poll(self, poll: Poll, now: float) -> None:
        self._poll, self._polled_at = poll, now
        self._poll_seed = np.uint64(self._rng.bit_generator.random_raw())
        self._stops.clear()
        if self._links.pause:
            # A receiver that is behind drops the replies of the poll that this one replaces.
            after = now + self.path.jitter
            self._take_back(lambda it, _: (it["due"] >= after) & self.heard(it["member"]))

    def begin_round(self) -> None:
        burst = self._rng.random() < self.path.burst_rate
        self._ack_survival = (1 - self.path.ack_loss) * (1 - burst * self.path.burst_loss)

    def heard(self, members: Integers) -> Mask:
        """Which of these the last poll reaches. Whoever misses it misses all of its rounds."""
        heard = mix_all(members.view(np.uint64) + self._poll_seed) / 2.0**64 >= self.path.poll_loss
        if self._links.lose_polls:
            heard &= self._links.passes("polls", members, self._polled_at)
        return heard

    def silences(self, batch: Replies) -> bool:
        """Whether none of a batch will be sent, nor of those that follow it in its slice."""
        first, latest = batch[:1], batch["due"][0] - self.path.jitter
        stops = sum(sent < latest and bool(silenced_by(it, first)[0]) for it, sent in self._stops)
        stopped = self.path.poll_loss**stops < 1e-9 and not self._links.lose_polls
        return stopped or self.path.poll_loss == 1

    @property
    def loses_polls(self) -> bool:
        return bool(self.path.poll_loss or self._links.lose_polls)

    @property
    def loses_every_ack(self) -> bool:
        return not self._ack_survival

    def lose(self, batch: Replies) -> None:
        """Have a batch sent, of which nothing will arrive."""
        self._send(batch, self._lost_rng)

    def launch(self, batches: list[Replies]) -> None:
        if not batches:
            return
        path, links, rng = self.path, self._links, self._rng
        replies = self._send(joined(batches), rng)
        if self._ack_survival < 1:
            replies = replies.compress(rng.random(len(replies)) < self._ack_survival)
        if path.own_loss:
            loss = path.own_loss(links.fleet.stay_of(replies["member"]))
            replies = replies.compress(rng.random(len(replies)) >= loss)
        if links.lose_acks:
            replies = replies.compress(links.passes("acks", replies["member"], replies["due"]))
        if path.duplicates:
            replies = replies.repeat(1 + (rng.random(len(replies)) < path.duplicates))
        arrivals = replies["due"] + path.round_trip + path.jitter * rng.random(len(replies))
        if links.delay_acks:
            arrivals += links.delays(replies["member"], replies["due"])

        arrivals = np.concatenate([self.arrivals, arrivals])
        order = arrivals.argsort(kind="stable")
        self.replies = joined([self.replies, replies]).take(order)
        self.arrivals = arrivals[order]

    def land(self, count: int) -> None:
        """The first `count` have arrived."""
        self.replies, self.arrivals = self.replies[count:], self.arrivals[count:]

    def take_sent(self, until: float) -> Replies:
        """The replies that have left their members since the last call, lost or not."""
        leaving = self._leaving[0] if len(self._leaving) == 1 else joined(self._leaving)
        later = leaving["due"] >= until
        self._leaving = [leaving.compress(later)] if np.count_nonzero(later) else []
        return leaving.compress(~later) if self._leaving else leaving

    def send_stop(self, stop: Stop, now: float) -> None:
        # Receivers ignore a stop for a poll that another has replaced.
        if stop.round >= self._poll.round:
            self._stops.append((stop, now))
            self._take_back(lambda replies, rng: self._stopped(replies, stop, now, rng))

    def _send(self, replies: Replies, rng: np.random.Generator) -> Replies:
        """Those of the replies that their members will send, as far as is known now."""
        if self.loses_polls:
            replies = replies.compress(self.heard(replies["member"]))
        if self._links.pause:
            replies = self._after_pauses(replies)
        if self.path.jitter:
            replies["due"] += rng.uniform(0, self.path.jitter, len(replies))
        for stop, sent in self._stops:
            replies = replies[~self._stopped(replies, stop, sent, rng)]
        self._leaving.append(replies)
        return replies

    def _after_pauses(self, replies: Replies) -> Replies:
        """A receiver times a poll from when it reads it, and drops a reply whose round is over."""
        members, poll = replies["member"], self._poll
        read_at = self._links.awake_at(members, self._polled_at)
        replies["age"] += read_at - self._polled_at
        replies["due"] = self._links.awake_at(members, replies["due"] + (read_at - self._polled_at))
        beats = replies["round"] - np.uint64(poll.round)
        return replies.compress(replies["due"] <= read_at + (beats + 1) * poll.interval)

    def _take_back(self, cancels: Callable[[Replies, np.random.Generator], Mask]) -> None:
        leaving, kept = joined(self._leaving), ~cancels(self.replies, self._rng)
        # One that is on its way has just been decided, and must not be drawn for again.
        own, on_way = self._keys(leaving), self._keys(self.replies)
        lost_and_kept = ~np.isin(own, on_way) & ~cancels(leaving, self._lost_rng)
        self._leaving = [leaving.compress(lost_and_kept | np.isin(own, on_way[kept]))]
        self.replies, self.arrivals = self.replies[kept], self.arrivals[kept]

    def _keys(self, replies: Replies) -> Integers:
        """A number that only a reply and its copies have."""
        members = len(self._links.fleet.audience.joins)
        turns = replies["round"].astype(np.int64) * members + replies["member"]
        return np.asarray(4 * turns + 2 * replies["young"] + replies["recheck"])

    def _stopped(self, replies: Replies, stop: Stop, sent: float, rng: np.random.Generator) -> Mask:
        # The poll and the stop take the same way, so but for jitter its length drops out.
        in_time = replies["due"] > sent + rng.uniform(0, self.path.jitter, len(replies))
        heard = rng.random(len(replies)) >= self.path.poll_loss
        if self._links.lose_polls:
            heard &= self._links.passes("polls", replies["member"], sent)
        return np.asarray(silenced_by(stop, replies) & in_time & heard)


def joined(batches: list[Replies]) -> Replies:
    # NumPy copies records field by field, and plain bytes many times faster.
    return np.frombuffer(bytearray().join([batch.tobytes() for batch in batches]), REPLY)
