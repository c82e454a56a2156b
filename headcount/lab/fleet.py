"""The hosts behind an audience: their names, addresses, sites and releases, and their restarts.

A member is one run of an agent, so a restart makes a new member on the same host.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from functools import cached_property
from ipaddress import IPv4Address

import numpy as np

from headcount.lab.audience import Audience, Floats
from headcount.lab.crowd import Hosts, Integers, Status
from headcount.lab.faults import Fault, Mask, Restart, Who
from protocol.errors import SetupError

FIRST_ADDRESS = int(IPv4Address("10.0.0.1"))


class Release(IntEnum):
    V0_1 = 1
    """Sends no name, and does not see the young slice."""
    V0_2 = 2
    CURRENT = 3


@dataclass(frozen=True)
class Scenario:
    faults: Sequence[Fault] = ()
    sites: int = 1
    """The hosts are split evenly among site-1, site-2 and so on. Of five, site-1 is `who=0.2`."""
    labels: bool = False
    """Whether each member has its site as its label."""
    releases: Mapping[Release, float] = field(default_factory=dict)
    """The share of the hosts that runs each release. The rest run the current one."""

    def __post_init__(self) -> None:
        if (total := sum(self.releases.values())) > 1 + 1e-9:
            raise SetupError(f"the releases' shares add up to {total:.0%}; give at most 100%")


class Fleet:
    """Its tables are made on first use, so a run that needs none pays for none."""

    def __init__(
        self, audience: Audience, hosts: Hosts | None, scenario: Scenario, seed: int
    ) -> None:
        self.audience, self.hosts = audience, hosts
        """With the restarts and releases worked in."""
        self.scenario = scenario
        self._seed, self._given = seed, hosts
        self._stays: Integers | None = None
        self._count = int(hosts.numbers.max(initial=-1)) + 1 if hosts else len(audience.joins)
        for fault in scenario.faults:
            self._check(fault.who)
        for restart in (it for it in scenario.faults if isinstance(it, Restart)):
            self._restart(restart)
        if scenario.releases or self._stays is not None:
            first = self.release_of(np.arange(len(self.audience.joins))) == Release.V0_1
            self.hosts = self._identities()._replace(first_release=first)

    def stay_of(self, members: Integers) -> Integers:
        """Each member's number in the audience as it was given, before any restart."""
        return members if self._stays is None else self._stays[members]

    def host_of(self, members: Integers) -> Integers:
        stays = self.stay_of(members)
        return self._given.numbers[stays] if self._given else stays

    def site_of(self, members: Integers) -> Integers:
        """From 0, which is site-1."""
        return (self._places[self.host_of(members)] * self.scenario.sites).astype(np.int64)

    def release_of(self, members: Integers) -> Integers:
        releases = np.full(len(members), Release.CURRENT, np.int64)
        if self.scenario.releases:
            releases = self._releases[self.host_of(members)]
        if self._given and self._given.first_release is not None:
            releases[self._given.first_release[self.stay_of(members)]] = Release.V0_1
        return releases

    def among(self, who: Who, members: Integers) -> Mask:
        if not isinstance(who, str):
            return self._places[self.host_of(members)] < who
        kind, _, number = who.partition("-")
        numbers = self.site_of(members) if kind == "site" else self.host_of(members)
        return np.asarray(numbers == int(number) - 1)

    def present(self, time: float) -> Integers:
        return np.flatnonzero((self.audience.joins <= time) & (self.audience.leaves > time))

    def names(self, members: Integers) -> list[str]:
        """As their ACKs carry them."""
        named = (self.release_of(members) != Release.V0_1).tolist()
        hosts = self.host_of(members).tolist()
        return [host_name(host) if has else "" for host, has in zip(hosts, named, strict=True)]

    def addresses(self, members: Integers) -> list[str]:
        return [host_address(host) for host in self.host_of(members).tolist()]

    def status(self, given: Status | None) -> Status | None:
        """`given`, kept through restarts, and with the sites as labels if the scenario asks."""
        if not self.scenario.labels and (not given or self._stays is None):
            return given
        members = np.arange(len(self.audience.joins))
        stays, sites = self.stay_of(members), self.site_of(members)

        def status(member: int, time: float) -> tuple[str, bool]:
            label, degraded = given(int(stays[member]), time) if given else ("", False)
            return site_name(sites[member]) if self.scenario.labels else label, degraded

        return status

    @cached_property
    def _places(self) -> Floats:
        return self._shuffled(1)

    @cached_property
    def _releases(self) -> Integers:
        shares = sorted(self.scenario.releases.items())
        releases = np.array([*(release for release, _ in shares), Release.CURRENT], np.int64)
        return releases[np.cumsum([share for _, share in shares]).searchsorted(self._shuffled(2))]

    def _shuffled(self, purpose: int) -> Floats:
        """A place from 0 to 1 for each host. They are evenly spaced, so that shares are exact."""
        order = np.random.default_rng([self._seed, purpose]).permutation(self._count)
        return (order + 0.5) / max(1, self._count)

    def _identities(self) -> Hosts:
        return self.hosts or Hosts(np.arange(len(self.audience.joins)), self.audience.joins)

    def _restart(self, restart: Restart) -> None:
        joins, leaves, hosts = self.audience.joins, self.audience.leaves, self._identities()
        members = np.arange(len(joins))
        stops = restart.at + restart.over * self._shuffled(3)[self.host_of(members)]
        hit = self.among(restart.who, members) & (joins < stops) & (stops < leaves)
        (back,) = (hit & (stops + restart.absence < leaves)).nonzero()
        starts = stops[back] + restart.absence
        numbers = hosts.numbers.max(initial=0) + 1 + np.arange(len(back))
        self.hosts = Hosts(np.r_[hosts.numbers, numbers], np.r_[hosts.counted_from, starts])
        leaves = np.r_[np.where(hit, stops, leaves), leaves[back]]
        self.audience = Audience(np.r_[joins, starts], leaves, self.audience.duration)
        self._stays = self.stay_of(np.r_[members, back])

    def _check(self, who: Who) -> None:
        if not isinstance(who, str):
            if not 0 <= who <= 1:
                raise SetupError(f"who={who:g} is not a share from 0 to 1; write 0.2 for a fifth")
            return
        if not (match := re.fullmatch(r"(site|host)-([0-9]{1,9})", who)):
            raise SetupError(f"{who!r} names nobody; write a share such as 20%, site-2 or host-7")
        kind, number = match[1], int(match[2])
        most = self.scenario.sites if kind == "site" else self._count
        if not 1 <= number <= most:
            more = "--sites" if kind == "site" else "--members"
            cure = f"count from {kind}-1, or give more {more}"
            raise SetupError(f"there is no {who} among {most:,}; {cure}")


def site_name(site: int) -> str:
    return f"site-{site + 1}"


def host_name(host: int) -> str:
    return f"host-{host + 1}"


def host_address(host: int) -> str:
    return ".".join(map(str, (FIRST_ADDRESS + host).to_bytes(4)))
