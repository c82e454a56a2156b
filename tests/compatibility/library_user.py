"""A program that uses the library as a record says. It prints the loggers that spoke."""

import asyncio
import json
import logging
import sys

from receiver_agent import Receiver, SetupError, ThreadedReceiver

groups, recorded = sys.argv[1:3], json.loads(sys.argv[3])
settings = recorded["settings"]
heard = set()


class Listening(logging.Handler):
    def emit(self, record):
        heard.add(record.name)


def use(receiver):
    for report in recorded["reports"]:
        receiver.report(**report)
    receiver.reload_keys()


async def main():
    async with Receiver(groups, **settings) as receiver:
        use(receiver)


logging.basicConfig(level=logging.INFO, handlers=[Listening()])
asyncio.run(main())
with ThreadedReceiver(group=groups[0], **settings) as threaded:
    use(threaded)
threaded.start()
threaded.stop()
for kind in Receiver, ThreadedReceiver:
    try:
        kind("10.0.0.1")
    except SetupError as error:
        assert isinstance(error, ValueError)
    else:
        sys.exit("a unicast group was accepted")
print(*heard)
