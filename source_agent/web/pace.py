"""How often to redo work for the page, which shares a thread with the rounds."""

import math
import time

from agent_common.http_messages import Steps

SHORTEST_SECONDS, LONGEST_SECONDS = 1.0, 5.0
SHARE_OF_A_CORE = 0.03


class Pace:
    """Once a second, or less often while the work would take more than its share."""

    def __init__(self) -> None:
        self.due_at = -math.inf

    def when_due(self, steps: Steps[None], now: float) -> Steps[None]:
        if now < self.due_at:
            return
        spent = -time.thread_time()
        for _ in steps:
            # What runs between two steps is not this work's.
            spent += time.thread_time()
            yield
            spent -= time.thread_time()
        pause = (spent + time.thread_time()) / SHARE_OF_A_CORE
        self.due_at = now + min(LONGEST_SECONDS, max(SHORTEST_SECONDS, pause))
