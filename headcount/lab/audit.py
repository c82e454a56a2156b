"""Holds what a simulated source says of labels and names against the truth."""

import math
from collections.abc import Iterable, Iterator

import numpy as np

from headcount.lab.fleet import host_address, host_name, site_name
from headcount.lab.simulator import GROUP, Row, Simulation
from source_agent.core.identity import Expected

ABSENT = ("missing", "left")


class Audit:
    """With the roster on, the source is told to expect the hosts that are there at the start."""

    def __init__(self, simulation: Simulation) -> None:
        self._simulation, self._fleet = simulation, simulation.fleet
        self.falsely_missing: list[int] = []
        """For each round, how many were named missing or left though they were there."""
        self._sites: list[tuple[list[float], list[int]]] = []
        """For each round, the sites' counts and their true sizes."""
        self._hosts: dict[str | None, int] = {}
        if simulation.source.keeps_roster:
            fleet = self._fleet
            hosts = fleet.host_of(np.arange(len(fleet.audience.joins))).tolist()
            self._hosts = {host_address(host): host for host in hosts}
            # By address, as the first release sends no name.
            expected = [Expected(it, True) for it in fleet.addresses(fleet.present(0.0))]
            simulation.source.expect({GROUP: expected})

    def follow(self, rows: Iterable[Row]) -> Iterator[Row]:
        """Pass the simulation's rows on, and take notes after each."""
        for row in rows:
            if self._simulation.source.keeps_roster:
                self.falsely_missing.append(self._count_false(row.t))
            if self._fleet.scenario.labels:
                self._note_sites(row)
            yield row

    def named(self) -> dict[str, str]:
        """The hosts that the roster has as "missing" or "left" now, by name."""
        return {host_name(host): state for host, state in self._absent().items()}

    def falsely_missing_share(self, skipped: int) -> float:
        """The share of the later rounds that named someone who was there. NaN with no roster."""
        counts = self.falsely_missing[skipped:]
        return sum(map(bool, counts)) / len(counts) if counts else math.nan

    def label_bias(self, skipped: int) -> dict[str, float]:
        """Each site's mean error as a share of its size, over the later rounds with a count."""
        known = [it for it in self._sites[skipped:] if not math.isnan(it[0][0])]
        if not known:
            return {}
        sums = enumerate(np.sum(known, axis=0).T.tolist())
        return {site_name(site): counted / true - 1 for site, (counted, true) in sums if true}

    def _absent(self) -> dict[int, str]:
        attendance = self._simulation.source.attendance(GROUP)
        members = attendance.members if attendance else []
        return {self._hosts[it.address]: it.state for it in members if it.state in ABSENT}

    def _count_false(self, time: float) -> int:
        if not (absent := self._absent()):
            return 0
        return int(np.isin(list(absent), self._fleet.host_of(self._fleet.present(time))).sum())

    def _note_sites(self, row: Row) -> None:
        fleet, labels = self._fleet, self._simulation.snapshot.labels
        true = np.bincount(fleet.site_of(fleet.present(row.t)), minlength=fleet.scenario.sites)
        unheard = math.nan if math.isnan(row.estimate) else 0.0
        counted = [labels.get(site_name(site), unheard) for site in range(len(true))]
        self._sites.append((counted, true.tolist()))
