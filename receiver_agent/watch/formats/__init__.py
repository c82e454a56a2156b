"""The stream formats whose numbering shows loss. To add one, give it a file and a place here."""

from receiver_agent.watch.formats.interface import Format
from receiver_agent.watch.formats.moldudp64 import MoldUdp64
from receiver_agent.watch.formats.mpeg_ts import MpegTs
from receiver_agent.watch.formats.rtp import Rtp

FORMATS: tuple[type[Format], ...] = (MoldUdp64, MpegTs, Rtp)
"""In the order in which they are tried: the one that is hardest to resemble comes first."""
