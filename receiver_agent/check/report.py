"""The check's text. A few groups get a page each, and many a page for each kind of outcome."""

from collections.abc import Iterator, Mapping, Sequence

from agent_common.host.interfaces import listing
from agent_common.lineup import Channel
from protocol.addresses import Group
from receiver_agent.check.diagnosis import Diagnosis

FEW_GROUPS = 4
MAX_PAGES = 8


class Report:
    def __init__(
        self, diagnoses: Sequence[Diagnosis], channels: Mapping[Group, Channel], lineup: bool
    ) -> None:
        self._channels = channels
        self._in_short = len(diagnoses) > FEW_GROUPS
        # Nobody watches all of a line-up. What is watched must pass, and there must be some.
        watched = [it for it in diagnoses if not it.idle]
        self._judged = watched if lineup and watched else diagnoses
        self._idle = len(diagnoses) - len(self._judged)
        self.passed = all(diagnosis.passed for diagnosis in self._judged)

    def lines(self) -> Iterator[str]:
        kinds: dict[object, list[Diagnosis]] = {}
        for diagnosis in sorted(self._judged, key=lambda it: self._in_short and it.passed):
            kind = diagnosis.kind if self._in_short else diagnosis.group
            kinds.setdefault(kind, []).append(diagnosis)
        for first, *alike in list(kinds.values())[:MAX_PAGES]:
            yield from self._page(first)
            if alike:
                names = listing([self._name(diagnosis.group) for diagnosis in alike])
                yield f"\nThe same holds for {len(alike)} more: {names}."
        if self._in_short or self._idle:
            passed = sum(diagnosis.passed for diagnosis in self._judged)
            idle = f", and {self._idle} have no application subscribed" if self._idle else ""
            failed = len(self._judged) - passed
            yield f"\nOf {len(self._channels)} groups, {passed} pass and {failed} fail{idle}."

    def _page(self, diagnosis: Diagnosis) -> Iterator[str]:
        yield ""
        if name := self._channels[diagnosis.group].name:
            yield f"{'channel':<11}{name}"
        for fact, value in diagnosis.facts():
            yield f"{fact:<11}{value}"
        yield f"\n{diagnosis.conclusion()}"
        for number, cause in enumerate(diagnosis.causes(), start=1):
            yield f"{number:>3}. {cause}"

    def _name(self, group: Group) -> str:
        return self._channels[group].name or str(group)
