"""Lost or left? The one judgement of each round, which the evidence and every model read.

    normal   no more are silent than the usual loss and the usual lifetimes explain
    outage   one unbroken run of the replies is missing, or all of them
    burst    too many are silent here and there, on a path that has lost packets in bursts before
    exit     the same, on a path that has not, or once asking again has not brought them back

One round cannot prove an exit, and asking again can: members who left stay silent. So a round
that looks like an outage, or a sampled one that falls short, is set aside, and its slice is asked
again. Nothing is learned from it, and the new answer takes its place. A group that is asked whole
is asked again anyway, so there the round stands, and the verdict says who fell silent together.
Until a few rounds have decided, the interval spans both readings, and nobody is named missing.
"""

import math
from dataclasses import dataclass
from enum import StrEnum
from typing import NamedTuple

from protocol.sampling import RING, Slice
from source_agent.estimation import tuning
from source_agent.estimation.evidence import silences
from source_agent.estimation.evidence.deviance import binomial_deviance, poisson_deviance
from source_agent.estimation.evidence.observation import Changes, Mode, Observation
from source_agent.estimation.evidence.proportion import Proportion
from source_agent.estimation.evidence.sample import Sample, among
from source_agent.estimation.evidence.store import Evidence
from source_agent.estimation.evidence.trials import Trials, trials_against
from source_agent.estimation.filters.interface import Estimate


class Kind(StrEnum):
    NORMAL = "normal"
    OUTAGE = "outage"
    BURST = "burst"
    EXIT = "exit"


class Together(NamedTuple):
    """Members who fell silent together: ten silences at once are not ten accidents."""

    label: str | None
    """None for the group at large."""
    turns: int
    """They have been silent for so many turns, this one included."""
    share: float
    """The share of the label's members, or the group's, that went if this is an exit."""
    since: float = math.inf
    """Whoever has been heard since this time is not among them."""


class Verdict(NamedTuple):
    kind: Kind = Kind.NORMAL
    ask_again: bool = False
    """Whether the round is set aside, and its slice asked again."""
    together: tuple[Together, ...] = ()
    recovery: bool = False
    """Whether members are back from a burst or an outage in their last turn. The ledger's trials
    then say nothing of the usual loss."""
    recheck: Trials = Trials()
    """The trials against the round before, if those show the usual loss."""
    bursty: bool = False
    """Whether the path has lost packets in a burst lately."""
    mass_exit: bool = False
    """Whether the silent went in one event, which says nothing of how long members stay. Exits
    that come round after round are simply how this audience behaves."""


@dataclass(slots=True)
class _Fallen:
    """Those who fell silent in one whole round, for as long as they stay so."""

    due: dict[str, int]
    labels: dict[int, str]
    """By offset."""
    since: float
    """When the first poll that they missed was sent,"""
    polled_at: float
    """and the last."""
    turns: int = 1
    misses: int = 1
    """The turns, less those that one lost poll would explain."""
    named: int = 0
    """How many of them a verdict has said fell silent together."""


@dataclass(slots=True)
class _SampledExit:
    """The sweep takes a lap to go through those who left at one moment."""

    time: float
    gone: int
    due: int
    """In the slices so far."""


class Judge:
    def __init__(self, evidence: Evidence, asks_again: bool) -> None:
        """Without `asks_again`, every round stands."""
        self._evidence, self._asks_again = evidence, asks_again
        self._set_aside: list[tuple[Sample, Kind]] = []
        self._fallen: list[_Fallen] = []
        self._returning = Proportion(tuning.RETURN_DRIFT)
        self._last_was_short = False
        self._bursty_rounds = 0
        self._exits = 0.0
        self._exit: _SampledExit | None = None

    @property
    def ask_again(self) -> Slice | None:
        """The slice that the next round must ask again, if any."""
        return self._set_aside[-1][0].answers.slice if self._set_aside else None

    def judge(self, observation: Observation, expected: Estimate | None) -> Verdict:
        """`expected` is the count before the round, if a shortfall from it means anything."""
        if observation.mode is Mode.WHOLE:
            expected = None
        shortfall = self._shortfall(observation, expected) if expected else 0.0
        short_of = expected if shortfall > tuning.UNUSUAL else None
        if self._asks_again and (kind := self._reason_to_ask_again(observation, short_of)):
            # Asking again is cheap. To move the count meanwhile takes more than a rare bad round.
            if kind is Kind.EXIT and shortfall < tuning.EXIT_FROM_GROUP:
                kind = Kind.BURST
            self._set_aside.append((observation.sample, kind))
            return Verdict(kind, ask_again=True, bursty=self._bursty_rounds > 0)

        verdict = self._judge_standing(observation, short=bool(short_of))
        self._bursty_rounds -= observation.rounds
        self._set_aside, self._last_was_short = [], bool(short_of)
        if expected:
            before, worth = len(observation.recall.offsets), 1 / observation.dispersion
            time = observation.sample.time
            self._returning.observe(worth * observation.returned, worth * before, time)
        return verdict

    def _judge_standing(self, observation: Observation, short: bool) -> Verdict:
        changes, delivery = observation.changes, self._evidence.delivery
        recheck, recovery = self._recheck(observation.sample), self._is_recovery(observation)
        together = self._together(observation, changes) if changes else ()
        # Asking again brought as few. If they were others than before, it is loss that has risen.
        if short and self._set_aside and delivery.surprise(recheck) < tuning.UNUSUAL:
            self._exit = _SampledExit(self._set_aside[0][0].time, 0, 0)
        if (share := self._share_in_exit(observation, bool(together))) and self._exit:
            together = together or (Together(None, 1, share, self._exit.time),)
        else:
            self._exits = tuning.EXIT_FADE * self._exits + bool(together)

        bursty = self._bursty_rounds > 0
        kind = Kind.EXIT if together or short else Kind.NORMAL
        if together and bursty and observation.mode is Mode.WHOLE:
            kind = Kind.BURST
        mass_exit = share > 0 or (kind is not Kind.NORMAL and self._exits < tuning.HABITUAL_EXITS)
        return Verdict(kind, False, together, recovery, recheck, bursty, mass_exit)

    def _follows_exit(self, observation: Observation) -> bool:
        recall = observation.recall
        return bool(self._exit and recall.complete and recall.visits[0].time < self._exit.time)

    def _share_in_exit(self, observation: Observation, stands_out: bool) -> float:
        """The share that the last exit took, for as long as the slices bear it out, or else 0."""
        exit_, recall = self._exit, observation.recall
        if not (exit_ and self._follows_exit(observation)):
            return 0.0
        # The lap ends inside a slice, and those beyond that place were heard after the exit.
        due = sum(len(it.offsets) for it in recall.visits if it.time < exit_.time)
        gone = due - int(among(recall.offsets[:due], observation.answers.offsets).sum())
        # Leavers are all around the ring. If this slice has none, the last was only cut off.
        so_far = min(exit_.gone / max(1, exit_.due), tuning.NEARLY_ALL)
        spared = not stands_out and gone < so_far * due
        burst = spared and self._note_burst(binomial_deviance(gone, due, so_far) / 2)
        exit_.gone, exit_.due = exit_.gone + gone, exit_.due + due
        worth, usual = 1 / observation.dispersion, self._usually_silent(observation)
        share = silences.share_gone(worth * exit_.gone, worth * exit_.due, usual)
        if burst or not share:
            self._exit = None
        return share if self._exit else 0.0

    def _usually_silent(self, observation: Observation) -> float:
        return 1 - observation.delivery + self._evidence.lifetimes.hazard * observation.gap

    def _due(self, observation: Observation, expected: Estimate) -> float:
        """The answers that a slice should bring. A sparse arc of the ring is so in every lap."""
        known = observation.recall.complete and not self._follows_exit(observation)
        stayed = math.exp(-observation.replacement * observation.gap)
        returning = stayed * observation.delivery if known else 0.0
        fresh = observation.probability * expected.mean
        return returning * len(observation.recall.offsets) + (1 - returning) * fresh

    def _shortfall(self, observation: Observation, expected: Estimate) -> float:
        """The deviance of too few in all, or of too few of those who answered a lap ago."""
        count, due, in_all = observation.answers.count, self._due(observation, expected), 0.0
        if count < due:
            slack = 1 + observation.probability**2 * expected.variance / due
            slack += (observation.dispersion - 1) * (1 - observation.delivery)
            in_all = poisson_deviance(count, due) / slack
        back, before, usual = observation.returned, len(observation.recall.offsets), self._returning
        if back >= before * usual.mean or self._follows_exit(observation):
            return in_all
        return max(in_all, usual.surprise(back, before) / observation.dispersion)

    def _reason_to_ask_again(
        self, observation: Observation, expected: Estimate | None
    ) -> Kind | None:
        """`expected` is what the round fell short of, if it did."""
        repeats, bursty = len(self._set_aside), self._bursty_rounds > 0
        if not repeats and self._has_silent_run(observation):
            return Kind.OUTAGE
        if not expected:
            return None
        if 0 < repeats < tuning.LONGEST_LOSS and self._heard_others(observation.sample):
            return Kind.BURST
        # Asking a slice again tells nothing of the others, so a smaller shortfall is soon believed.
        most = observation.answers.count < tuning.MOST_SILENT * self._due(observation, expected)
        if repeats >= (tuning.LONGEST_BURST if bursty or most else 1):
            return None
        if not repeats and silences.has_hole(observation.answers):
            return Kind.OUTAGE
        return Kind.BURST if bursty else Kind.EXIT

    def _heard_others(self, sample: Sample) -> bool:
        """Whether many answer who were silent when last asked. Leavers would be the same twice."""
        (earlier, kind), delivery = self._set_aside[-1], self._evidence.delivery
        trials = trials_against(earlier, sample, sample.answers)
        many = trials.missed > trials.total * (1 - delivery.ratio)
        return kind is not Kind.OUTAGE and many and delivery.surprise(trials) > tuning.UNUSUAL

    def _has_silent_run(self, observation: Observation) -> bool:
        recall, usual = observation.recall, self._usually_silent(observation)
        if observation.trials.gone <= usual * len(recall.offsets) or self._follows_exit(
            observation
        ):
            return False
        return silences.silent_in_a_row(recall.offsets, observation.answers.offsets, usual)

    def _recheck(self, sample: Sample) -> Trials:
        if self._set_aside:
            earlier, kind = self._set_aside[-1]
            trials = trials_against(earlier, sample, sample.answers)
            lost_poll = sample.answers.count and not earlier.answers.count
            burst = self._note_burst(math.inf if lost_poll else self._lost_more(trials))
            return Trials() if burst or kind is Kind.OUTAGE else trials
        # An estimator that allows for a short round must not be corrected for its loss as well.
        if self._last_was_short or not (last := self._evidence.ledger.last):
            return Trials()
        trials = trials_against(last, sample, sample.rechecked)
        return Trials() if self._note_burst(self._lost_more(trials)) else trials

    def _is_recovery(self, observation: Observation) -> bool:
        trials, delivery = observation.trials, self._evidence.delivery
        if trials.missed <= trials.total * (1 - delivery.ratio):
            return False
        if observation.answers.slice.probability < tuning.SHORT_LAP:
            return self._note_burst(delivery.surprise(trials))
        # A step in the loss takes as many in this lap as in the last, and a burst does not.
        return self._note_burst(self._lost_more(trials))

    def _lost_more(self, trials: Trials) -> float:
        return silences.earlier_lost_more(trials) / self._evidence.delivery.dispersion

    def _note_burst(self, deviance: float) -> bool:
        """Whether an earlier round lost more than usual. It takes more to expect that again."""
        if deviance > tuning.EXIT_FROM_GROUP:
            self._bursty_rounds = tuning.BURST_MEMORY
        return deviance > tuning.UNUSUAL

    def _together(self, observation: Observation, changes: Changes) -> tuple[Together, ...]:
        evidence, answers = self._evidence, observation.answers
        self._follow_fallen(observation)
        if len(changes.gone) > 1:
            # The silence of a host on a bad link is no evidence.
            cursor, links, lap = answers.slice.cursor, evidence.links, evidence.ledger.laps
            labels = {
                offset: label
                for offset, (label, _), _ in changes.gone
                if not links.own_rate((cursor + offset) % RING, lap)
            }
            polled_at = observation.sample.polled_at
            self._fallen.append(_Fallen(dict(changes.due), labels, polled_at, polled_at))
        leaving, found = evidence.lifetimes.hazard * observation.gap, []
        for fallen in self._fallen:
            if not fallen.named:
                test = fallen.labels.values(), fallen.due, fallen.misses, evidence.links, leaving
                shares = dict(silences.silent_together(*test, observation))
                found += [Together(label, fallen.turns, share) for label, share in shares.items()]
                if shares and None not in shares:
                    fallen.labels = {
                        k: label for k, label in fallen.labels.items() if label in shares
                    }
                fallen.named = len(fallen.labels) if shares else 0
        if observation.correlation:
            # One round cannot tell a site that has gone from one that lost a poll, and several can.
            silent = {label for _, (label, _), _ in changes.gone}
            shown = evidence.shares.fallen().items()
            found += [Together(label, 1, share) for label, share in shown if label in silent]
        return tuple(found)

    def _follow_fallen(self, observation: Observation) -> None:
        """In a lossy group that is asked whole, an exit may take a few turns to stand out."""
        if observation.mode is not Mode.WHOLE or not observation.recall.continues:
            self._fallen = []
        if not self._fallen:
            return
        answers = observation.answers
        ages = dict(zip(answers.offsets.tolist(), answers.ages.tolist(), strict=True))
        for fallen in self._fallen:
            # One whose stay has begun anew did leave, so its return shows no burst of loss.
            silence = observation.sample.time - fallen.since
            rejoined = sum(ages.get(k, math.inf) < silence for k in fallen.labels)
            fallen.named = max(0, fallen.named - rejoined)
            fallen.labels = {k: label for k, label in fallen.labels.items() if k not in ages}
            fallen.turns += 1
            fallen.misses += observation.sample.polled_at != fallen.polled_at
            fallen.polled_at = observation.sample.polled_at
            if 2 * len(fallen.labels) < fallen.named and fallen.misses <= tuning.LONGEST_BURST + 1:
                self._bursty_rounds = tuning.BURST_MEMORY
        self._fallen = [
            it for it in self._fallen if len(it.labels) > 1 and it.misses <= tuning.EXIT_TURNS
        ]
