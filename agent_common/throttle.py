"""Log lines that a peer or a long line-up could repeat without end."""

import logging

QUIET_SECONDS = 60.0
REMINDER_SECONDS = 600.0
"""How often a fault that lasts is told again."""


class ThrottledLog:
    """Logs each topic at most once a minute. Topics are chosen by our code, never by a peer."""

    def __init__(self, logger: logging.Logger) -> None:
        self._logger = logger
        self._topics: dict[object, tuple[float, int]] = {}

    def warn(self, topic: object, now: float, message: str, *args: object) -> None:
        self._log(logging.WARNING, topic, now, message, *args)

    def inform(self, topic: object, now: float, message: str, *args: object) -> None:
        self._log(logging.INFO, topic, now, message, *args)

    def once(self, message: str, *args: object) -> None:
        if message not in self._topics:
            self.inform(message, 0.0, message, *args)

    def _log(self, level: int, topic: object, now: float, message: str, *args: object) -> None:
        quiet_until, skipped = self._topics.get(topic, (now, 0))
        if now < quiet_until:
            self._topics[topic] = quiet_until, skipped + 1
            return
        self._topics[topic] = now + QUIET_SECONDS, 0
        self._logger.log(level, message + (f" ({skipped} more like it)" if skipped else ""), *args)
