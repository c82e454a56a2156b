"""Plays an RTP stream that it sends to itself on `lo`, and leaves out every twentieth packet."""

import socket
import struct
import sys
import time

group, here = sys.argv[1], socket.inet_aton("127.0.0.1")
with socket.socket(type=socket.SOCK_DGRAM) as sock:
    sock.bind((group, 5004))
    sock.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, socket.inet_aton(group) + here)
    sock.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_IF, here)
    for number in range(60_000):
        if number % 20:
            packet = struct.pack("!BBHII", 0x80, 96, number, 900 * number, 7) + bytes(100)
            sock.sendto(packet, (group, 5004))
        time.sleep(0.01)
