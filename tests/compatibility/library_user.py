"""A program written against the first release. It prints the names of the loggers that spoke."""

import asyncio
import logging
import sys

from receiver_agent import Receiver, SetupError, ThreadedReceiver

groups, key_file = sys.argv[1:3], sys.argv[3]
settings = {
    "interface": "lo",
    "source": "127.0.0.1",
    "passive": False,
    "label": "oslo",
    "key_file": key_file,
}
heard = set()


class Listening(logging.Handler):
    def emit(self, record):
        heard.add(record.name)


def use(receiver):
    receiver.report(degraded=True)
    receiver.report(degraded=False, group=groups[0])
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
