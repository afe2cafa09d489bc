# SPDX-License-Identifier: GPL-2.0
"""Each stack as a full disk of a real size, on devices with and without a rate limit.

Every stack puts work off, and no figure may hide that work or bill it to other writes.

Sequential writes are measured from one settled state to the next. They are long beside what
settling adds, and both their time and their bytes include it.

Random writes and writes with fsync are measured in a window that starts and ends in steady
state, where as much work is owed at the end as at the start. Settling would not do for them:
dm-vdisk applies its buffered changes many to a map page, so a run that is short beside that
buffer would pay for a page with almost every write, which no lasting load does. For the same
reason nothing is settled between these runs.
"""

import time
from functools import partial
from pathlib import Path

import comparison
import system
import zfs
from comparison import BYTES, SLOWEST
from load import LOG_LATENCIES, Load, Window, slowest_ms
from profiling import profiled
from results import MIB, Part, Results, Settings
from stacks import STACKS, Stack, Vdisk, device_size_for
from work import BLOCK, DEVICE_LIMITS, LIMITED, LIMITS, UNLIMITED, WORK

DEFAULT_STACKS = ["linear", "thin-integrity", "zvol-16k", "zvol-4k", "vdisk-1",
                  "thin-raid1-integrity", "zvol-16k-mirror", "zvol-4k-mirror", "vdisk-2",
                  "luks2-integrity", "vdisk-encrypted"]
# These are multiples of --seconds. A ramp also spends QEMU's allowance for bursts.
RAMP, LONG, LONGEST = 0.25, 3, 6


class Trial:
    """All the work on one stack."""

    def __init__(self, stack: Stack, settings: Settings, results: Results) -> None:
        self.stack, self.settings, self.results = stack, settings, results

    def limit(self, limit: str) -> None:
        system.limit(self.stack.devices, **DEVICE_LIMITS[limit])

    def add_rate(self, name: str, limit: str, window: Window) -> None:
        work = WORK[name]
        self.results.add(work.table(limit), self.stack.name, name,
                         work.rate(window.bytes_per_second))

    def observe(self, load: Load, name: str, limit: str, length: float = 1,
                least_bytes: int = 1) -> Window:
        self.limit(limit)
        time.sleep(RAMP * self.settings.seconds)
        with profiled(self.stack, f"{name}, {limit}", self.settings, self.results):
            window = load.window(length * self.settings.seconds, least_bytes)
        self.add_rate(name, limit, window)
        return window

    def write_in_order(self, limit: str, total: int) -> Window:
        self.limit(limit)
        with profiled(self.stack, f"write, {limit}", self.settings, self.results), \
                Load(self.stack, f"{WORK['write'].options} size={total}", endless=False) as load:
            load.wait_for_total(total)
            self.stack.settle()
            window = Window(load.start, load.mark())
        self.limit(UNLIMITED)
        self.add_rate("write", limit, window)
        return window

    def read(self, name: str) -> None:
        with Load(self.stack, WORK[name].options) as load:
            self.observe(load, name, UNLIMITED)
            self.observe(load, name, LIMITED)
            self.limit(UNLIMITED)

    def write_at_random(self) -> None:
        # The peers' journals fill within seconds. The buffer of dm-vdisk takes a number of writes.
        half = self.settings.writes // 2 * BLOCK if isinstance(self.stack, Vdisk) else 1
        with Load(self.stack, f"{WORK['randwrite'].options} {LOG_LATENCIES}") as load:
            load.window(LONG * self.settings.seconds, half)
            fast = self.observe(load, "randwrite", UNLIMITED, LONGEST, half)
            slow = self.observe(load, "randwrite", LIMITED, LONG)
            self.limit(UNLIMITED)
        name = self.stack.name
        self.results.add(BYTES, name, "random", fast.write_cost)
        self.results.add(SLOWEST, name, UNLIMITED, slowest_ms(fast.start.time, fast.end.time))
        # A write that is still waiting at the end of the window counts too.
        self.results.add(SLOWEST, name, LIMITED, slowest_ms(slow.start.time))
        self.results.details[f"{name}, random writes measured"] = fast.guest_bytes // BLOCK

    def write_with_fsync(self, name: str) -> None:
        """The slower run comes first, so that it inherits no backlog from the faster one."""
        with Load(self.stack, WORK[name].options) as load:
            self.stack.catch_up()
            self.observe(load, name, LIMITED)
            if name == "fsync-1":
                self.count_fsyncs(load)
            else:
                self.observe(load, name, UNLIMITED)

    def count_fsyncs(self, load: Load) -> None:
        """These writes are so few that one checkpoint more or less would change their cost.
        The bytes are therefore counted from one checkpoint to a later one."""
        self.limit(UNLIMITED)
        load.wait_for_checkpoint()
        start = load.mark()
        self.observe(load, "fsync-1", UNLIMITED, LONG)
        load.wait_for_checkpoint()
        self.results.add(BYTES, self.stack.name, "fsync", Window(start, load.mark()).write_cost)

    def run(self) -> None:
        chosen = self.settings.select(WORK)
        fill = self.write_in_order(UNLIMITED, self.stack.size)
        self.results.add(BYTES, self.stack.name, "sequential", fill.write_cost)
        for name in "read", "randread":
            if name in chosen:
                self.read(name)
        if "randwrite" in chosen or "aged-read" in chosen:
            self.write_at_random()
        for name in "fsync-8", "fsync-1":
            if name in chosen:
                self.write_with_fsync(name)
        self.stack.settle()
        if "aged-read" in chosen:
            self.read("aged-read")
        if "write" in chosen:
            mib = max(int(2 * self.settings.seconds * LIMITS["bps"]) // MIB, 1)
            self.write_in_order(LIMITED, min(mib * MIB, self.stack.size))


def chosen_stacks(settings: Settings) -> list[str]:
    return [name for name in STACKS if name in settings.only] or DEFAULT_STACKS


def prepare(settings: Settings, folder: Path) -> None:
    if any(name.startswith("zvol") for name in chosen_stacks(settings)):
        zfs.offer(folder)


def measure_stack(name: str, settings: Settings, results: Results) -> None:
    start = time.monotonic()
    stack = STACKS[name](name, system.disks(), size=settings.size)
    Trial(stack, settings, results).run()
    stack.remove()
    for device in stack.devices:
        system.run("blkdiscard", "--force", device)
    results.details[f"{name}, seconds in all"] = round(time.monotonic() - start)


def measure(settings: Settings, results: Results) -> None:
    for name in chosen_stacks(settings):
        results.attempt(name, partial(measure_stack, name, settings, results))


REAL = Part("every stack as a full disk, with and without a limit of 60 MiB/s and 1,500 IOPS",
            lambda settings: [str(device_size_for(settings.size))] * 2, measure, prepare,
            comparison.add_ratios, comparison.goals, seconds=3, rounds=1)
