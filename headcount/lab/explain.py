"""`simulate --explain`: a CSV row for each round, that says how its count came about."""

from typing import TextIO

from source_agent.core.record import RoundRecord
from source_agent.estimation.combine import Opinions
from source_agent.estimation.explanation import Explanation

COLUMNS = (
    *("t", "mode", "verdict", "set_aside", "estimate", "low", "high"),
    *(f"{model}_{part}" for model in Opinions._fields for part in ("mean", "sd", "weight")),
)


class ExplanationWriter:
    """A sink. What is not known is an empty cell."""

    def __init__(self, file: TextIO) -> None:
        self._file = file
        self.error: OSError | None = None
        """The first that kept a row from being written. The source would only log it."""
        file.write(",".join(COLUMNS) + "\n")

    def __call__(self, record: RoundRecord) -> None:
        explanation = record.explanation
        count = [f"{value:.2f}" for value in record.members] if record.members else [""] * 3
        cells = [f"{record.started_at:.12g}", *_judgement(explanation), *count]
        for opinion, weight in zip(*explanation[2:], strict=True) if explanation else ():
            known = opinion and (opinion.mean, max(0.0, opinion.variance) ** 0.5)
            cells += [f"{value:.2f}" for value in known] if known else ["", ""]
            cells.append(f"{weight:.4f}")
        try:
            self._file.write(",".join(cells + [""] * (len(COLUMNS) - len(cells))) + "\n")
        except OSError as error:
            self.error = self.error or error


def _judgement(explanation: Explanation | None) -> tuple[str, str, str]:
    if not explanation:
        return "", "", ""
    verdict = explanation.verdict
    return (
        explanation.mode,
        verdict.kind if verdict else "",
        str(int(not verdict or verdict.ask_again)),
    )
