# SPDX-License-Identifier: GPL-2.0
"""Device bytes written for each guest byte, with all that a stack puts off included."""

from typing import Iterator

import system
from results import MIB, Goal, Part, Results, Settings
from stacks import DEVICES_FOR_ALL, STACKS

TABLE = "Device bytes per guest byte"
WORK = {
    "sequential": "rw=write bs=1m iodepth=8",
    "random": "rw=randwrite bs=4k iodepth=32",
    "fsync": f"rw=randwrite bs=4k ioengine=psync fsync=1 io_size={32 * MIB}",
}
LIMITS = {"vdisk-1": (1.03, 1.15, 3.5), "vdisk-2": (2.05, 2.2, 4.5)}


def measure(settings: Settings, results: Results) -> None:
    spare = system.disks()
    for name in settings.select(STACKS):
        stack = STACKS[name](name, spare)
        for work, options in WORK.items():
            above, below = system.traffic([stack.path]), system.traffic(stack.devices)
            system.fio([stack.path], f"size={256 * MIB} end_fsync=1 {options}")
            stack.settle()
            results.add(TABLE, name, work,
                        (system.traffic(stack.devices).written - below.written) /
                        (system.traffic([stack.path]).written - above.written))


def goals(results: Results) -> Iterator[Goal]:
    for name, limits in LIMITS.items():
        for work, limit in zip(WORK, limits):
            yield Goal(f"{name}, {work}", results.median(TABLE, name, work), limit, at_most=True)
    for work in WORK:
        yield Goal(f"vdisk-encrypted / vdisk-1, {work}",
                   results.ratio(TABLE, "vdisk-encrypted", "vdisk-1", work), 1.03, at_most=True)


BYTES = Part("device bytes written for each guest byte", DEVICES_FOR_ALL, measure, goals=goals)
