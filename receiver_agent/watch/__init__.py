"""`--watch`: measures the streams that reach this host. Nothing here is loaded without it.

A packet's way: `packet_filter` picks it in the kernel, `ring` holds it, `windows` says whether to
look at it, `datagrams` finds its UDP payload, and `meter` gives that to one of the `formats`.
`scope` says what is to be watched, and `watcher` runs it all in a thread.
"""
