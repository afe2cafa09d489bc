# SPDX-License-Identifier: GPL-2.0
"""A fio that keeps running while it is measured through the kernel's counters.

One fio can so serve several measurements. That saves starting it again, which is slow under
emulation, and leaves no pause in which a stack could empty its journal.
"""

import itertools
import math
import signal
import subprocess
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Callable

import system
from results import MIB
from stacks import Stack

OUTPUT, LATENCIES = Path("/run/fio.out"), Path("/run/fio_lat.1.log")
LOG_LATENCIES = "write_lat_log=/run/fio log_avg_msec=50 log_max_value=1 log_unix_epoch=1"
PATIENCE = 180
# With the same seed, a load would only visit the blocks that the last one left in the caches.
SEEDS = itertools.count(1)


@dataclass
class Mark:
    time: float
    guest_bytes: int
    device_bytes_written: int


@dataclass
class Window:
    start: Mark
    end: Mark

    @property
    def guest_bytes(self) -> int:
        return self.end.guest_bytes - self.start.guest_bytes

    @property
    def bytes_per_second(self) -> float:
        return self.guest_bytes / (self.end.time - self.start.time)

    @property
    def write_cost(self) -> float:
        """Device bytes written for each guest byte."""
        return (self.end.device_bytes_written - self.start.device_bytes_written) / self.guest_bytes


class Load:
    """Runs fio on a stack for the length of a "with" block, which begins at its first request."""

    def __init__(self, stack: Stack, options: str, endless: bool = True) -> None:
        self.stack = stack
        self.may_fail = False
        self.command = system.fio_command(
            f"size={stack.size} norandommap randseed={next(SEEDS)} {options} "
            f"{'time_based runtime=1d' * endless} name=job filename={stack.path}")

    def __enter__(self) -> "Load":
        self.start = self.mark()
        with OUTPUT.open("w") as output:
            self.fio = subprocess.Popen(self.command, stdout=output, stderr=subprocess.STDOUT)
        try:
            self.wait_until(lambda: (now := system.traffic([self.stack.path])).in_flight > 0 or
                            now.read + now.written > self.start.guest_bytes)
        except OSError:
            self.fio.kill()
            raise
        self.start.time = time.time()
        return self

    def __exit__(self, error_type: object, *_: object) -> None:
        if error_type:
            self.fio.kill()
            return
        if self.fio.poll() not in (None, 0) and not self.may_fail:
            raise self.failure()
        self.fio.send_signal(signal.SIGINT)
        self.fio.wait(PATIENCE)

    def failure(self) -> OSError:
        return OSError(f"fio ended early: {OUTPUT.read_text()[:500]}")

    def mark(self) -> Mark:
        above = system.traffic([self.stack.path])
        return Mark(time.time(), above.read + above.written,
                    system.traffic(self.stack.devices).written)

    def done(self) -> int:
        """Return the bytes that this load has read and written."""
        above = system.traffic([self.stack.path])
        return above.read + above.written - self.start.guest_bytes

    def wait_until(self, condition: Callable[[], bool], interval: float = 0.01) -> None:
        progress, deadline = self.done(), time.monotonic() + PATIENCE
        while True:
            ended = self.fio.poll() is not None
            if condition():
                return
            if ended:
                raise self.failure()
            if time.monotonic() > deadline:
                if self.done() == progress:
                    raise OSError(f"no request was completed in {PATIENCE} s")
                progress, deadline = self.done(), time.monotonic() + PATIENCE
            time.sleep(interval)

    def window(self, seconds: float, least_bytes: int = 1) -> Window:
        """Let the load run until it has lasted this long and has moved this much."""
        start = self.mark()
        time.sleep(seconds)
        goal = start.guest_bytes - self.start.guest_bytes + least_bytes
        self.wait_until(lambda: self.done() >= goal, 0.25)
        return Window(start, self.mark())

    def wait_for_checkpoint(self) -> int:
        """Return the bytes that were done by the end of the stack's next checkpoint. A stack
        that has none is not waited for."""
        if (last := self.stack.last_checkpoint()) is not None:
            self.wait_until(lambda: self.stack.last_checkpoint() != last, 0.1)
        return self.done()

    def wait_for_total(self, total: int) -> None:
        """Looking takes CPU time from the stack, so look often only near the end."""
        self.wait_until(lambda: self.done() >= total - 256 * MIB, 0.25)
        self.wait_until(lambda: self.done() >= total, 0.02)


def slowest_ms(start: float, end: float = math.inf) -> float:
    """Return the longest latency among the requests that completed between two times. They
    are those of the last load with LOG_LATENCIES, which must have ended."""
    entries = (line.split(",") for line in LATENCIES.read_text().splitlines())
    return max((int(entry[1]) / 1e6 for entry in entries if start <= int(entry[0]) / 1e3 <= end),
               default=math.nan)
