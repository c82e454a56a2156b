"""Makes a program count as a member of a multicast group.

These three names are Headcount's whole public Python API. docs/receiver.md describes them.
"""

from protocol.errors import SetupError
from receiver_agent.library import Receiver, ThreadedReceiver

__all__ = ["Receiver", "SetupError", "ThreadedReceiver"]
