# SPDX-License-Identifier: GPL-2.0
"""The kinds of work that several parts give to fio, and the limits of a slow device."""

from dataclasses import dataclass

from results import MIB

LIMITS = {"bps": 60 * MIB, "iops": 1500}
UNLIMITED, LIMITED = "unlimited", "limited"
DEVICE_LIMITS: dict[str, dict[str, int]] = {LIMITED: LIMITS, UNLIMITED: {}}
WORKING_SET = 256 * MIB
BLOCK = 4096


@dataclass
class Work:
    options: str
    sequential: bool = False

    def table(self, limit: str) -> str:
        return f"{limit.capitalize()}, {'MiB/s' if self.sequential else 'IOPS'}"

    def rate(self, bytes_per_second: float) -> float:
        """Convert a rate to the unit of the table."""
        return bytes_per_second / (MIB if self.sequential else BLOCK)


WORK = {
    "write": Work("rw=write bs=1m iodepth=8", sequential=True),
    "read": Work("rw=read bs=1m iodepth=8", sequential=True),
    "randread": Work("rw=randread bs=4k iodepth=32"),
    "randwrite": Work("rw=randwrite bs=4k iodepth=32"),
    "fsync-8": Work("rw=randwrite bs=4k ioengine=psync fsync=1 numjobs=8"),
    "fsync-1": Work("rw=randwrite bs=4k ioengine=psync fsync=1"),
    # This one is run after the random writes.
    "aged-read": Work("rw=read bs=1m iodepth=8", sequential=True),
}
