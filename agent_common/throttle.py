"""Warnings that a peer can cause at will, and so must not be able to repeat at will."""

import logging

QUIET_SECONDS = 60.0


class ThrottledLog:
    """Logs each topic at most once a minute. Topics are chosen by our code, never by a peer."""

    def __init__(self, logger: logging.Logger) -> None:
        self._logger = logger
        self._topics: dict[object, tuple[float, int]] = {}

    def warn(self, topic: object, now: float, message: str, *args: object) -> None:
        quiet_until, skipped = self._topics.get(topic, (now, 0))
        if now < quiet_until:
            self._topics[topic] = quiet_until, skipped + 1
            return
        self._topics[topic] = now + QUIET_SECONDS, 0
        self._logger.warning(message + (f" ({skipped} more like it)" if skipped else ""), *args)
