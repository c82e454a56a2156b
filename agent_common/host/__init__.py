"""This host's network, as Linux shows it: interfaces, sockets and the kernel's tables."""

import sys

from protocol.errors import SetupError


class NotLinuxError(SetupError, ImportError):
    """An ImportError too, for a program in which counting is optional."""


# The modules in this package fail on other systems as they load, with errors that explain nothing.
if not sys.platform.startswith("linux"):
    raise NotLinuxError(f"live counting needs Linux, not {sys.platform}; use a Linux host")
