"""Which groups to count, and their names: from line-up files and from --group values.

Nothing here opens a URL, resolves a name or makes a socket.
"""

from agent_common.lineup.channels import MAX_GROUPS, Channel, Listing
from agent_common.lineup.group_values import split_groups
from agent_common.lineup.selection import Selection

__all__ = ["MAX_GROUPS", "Channel", "Listing", "Selection", "split_groups"]
