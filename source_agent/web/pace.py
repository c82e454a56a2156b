"""How often to redo work for the page, which shares a thread with the rounds."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager

SHORTEST_SECONDS, LONGEST_SECONDS = 1.0, 5.0
SHARE_OF_A_CORE = 0.03


class Pace:
    """Once a second, or less often while the work would take more than its share."""

    def __init__(self) -> None:
        self.due_at = -math.inf

    @contextmanager
    def working(self, now: float) -> Iterator[None]:
        before = time.thread_time()
        yield
        pause = (time.thread_time() - before) / SHARE_OF_A_CORE
        self.due_at = now + min(LONGEST_SECONDS, max(SHORTEST_SECONDS, pause))
