"""Passes each frame from one tap device to another after a delay, and loses none.

    python delay_line.py MILLISECONDS TAP TAP

Not every kernel has netem. It ends when its standard input does.
"""

import fcntl
import os
import select
import struct
import sys
from collections import deque
from contextlib import suppress
from time import monotonic

TUNSETIFF, TAP_WITHOUT_HEADER = 0x400454CA, 0x1002


def attached(name):
    tap = os.open("/dev/net/tun", os.O_RDWR | os.O_NONBLOCK)
    fcntl.ioctl(tap, TUNSETIFF, struct.pack("16sH22x", name.encode(), TAP_WITHOUT_HEADER))
    return tap


def relay(delay, near, far):
    under_way = deque()
    while True:
        wait = max(under_way[0][0] - monotonic(), 0) if under_way else None
        ready = select.select([near, far, sys.stdin], [], [], wait)[0]
        if sys.stdin in ready:
            return
        for tap in ready:
            with suppress(BlockingIOError):
                for _ in range(64):
                    under_way.append((monotonic() + delay, near + far - tap, os.read(tap, 2048)))
        now = monotonic()
        while under_way and under_way[0][0] <= now:
            os.write(*under_way.popleft()[1:])


if __name__ == "__main__":
    taps = list(map(attached, sys.argv[2:]))
    print("ready", flush=True)
    relay(float(sys.argv[1]) / 1000, *taps)
