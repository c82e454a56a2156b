"""`headcount demo`: the real daemon and real receivers, in one process, on loopback multicast."""
