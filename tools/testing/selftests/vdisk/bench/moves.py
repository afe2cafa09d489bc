# SPDX-License-Identifier: GPL-2.0
"""What a defrag gives back, and what moving blocks costs, on devices with a rate limit."""

import time
from functools import partial
from pathlib import Path
from typing import Iterator

import system
import zfs
from results import MIB, Goal, Part, Results, Settings
from stacks import STACKS, Stack, Vdisk
from system import run
from work import BLOCK, LIMITS, WORK

READS, RATE, TIME, MEMORY = "Sequential reads, MiB/s", "Moved, MiB/s", "Seconds", "Memory, MiB"
FRESH, AGED, ORDERED = "fresh", "overwritten", "after a defrag"
SMALL, LARGE, ONE, MANY = "1x data", "10x data", "1 snapshot", "100 snapshots"
IN_ORDER, GATHERED = "bare copy, in order", "bare copy, gathered"
# A defrag reads single blocks, which takes about ten times as long as a removal's long reads.
DATA = {"remove": 160 * MIB, "defrag": 32 * MIB}
# Each case has this many times the data, and this many snapshots.
CASES = {SMALL: (1, 0), LARGE: (10, 0), ONE: (1, 1), MANY: (1, 100)}
READ_STACKS, READ_SIZE = ["vdisk-1", "zvol-16k"], 320 * MIB


def discard_all() -> None:
    system.limit(list(system.disks()))
    for device in system.disks():
        run("blkdiscard", "--force", device)


def finish_job(disk: Vdisk, message: str) -> tuple[float, int]:
    """Run a job without pauses. Return its seconds, and the most kernel memory that was seen."""
    start, peak = time.monotonic(), 0
    system.message(disk.name, f"{message} none")
    while (state := system.status(disk.name))["job"] != "none":
        if state["job_error"] != "0":
            raise OSError(f"{message} has paused with error {state['job_error']}")
        peak = max(peak, system.kernel_memory())
        time.sleep(0.1)
    if state["last_job_error"] != "0":
        raise OSError(f"{message} has ended with error {state['last_job_error']}")
    return time.monotonic() - start, peak


def measure_reads(name: str, settings: Settings, results: Results) -> None:
    stack: Stack = STACKS[name](name, system.disks(), size=READ_SIZE)

    def read(column: str) -> None:
        stack.settle()
        system.limit(stack.devices, **LIMITS)
        for _ in range(settings.rounds):
            rates, = system.fio([stack.path],
                                f"{WORK['read'].options} {system.lasting(settings.seconds)}")
            results.add(READS, name, column, rates.mib)
        system.limit(stack.devices)

    system.fill([stack.path], READ_SIZE)
    read(FRESH)
    system.scatter([stack.path], READ_SIZE)
    read(AGED)
    if isinstance(stack, Vdisk):
        finish_job(stack, "defrag")
        read(ORDERED)
    stack.remove()
    discard_all()


def add_snapshots(disk: Vdisk, count: int) -> None:
    """The disk gets the same writes for any count. Each round of them is spread all over it."""
    rounds = CASES[MANY][1]
    for number in range(rounds):
        if number < count:
            disk.snapshot(number)
        system.write_blocks(disk.path, range(number * BLOCK, disk.size, disk.size // 16), BLOCK)


def measure_move(job: str, case: str, results: Results) -> None:
    run("modprobe", "dm-vdisk")
    factor, nr_snapshots = CASES[case]
    idle, spare = system.kernel_memory(), system.disks()
    disk = Vdisk("moved", spare, size=factor * DATA[job])
    if job == "remove":
        system.fill([disk.path], disk.size)
        disk.devices.append(next(spare))
        run("vdiskctl", "device", "add", disk.name, disk.devices[1])
    else:
        system.scatter([disk.path], disk.size)
    if nr_snapshots:
        add_snapshots(disk, nr_snapshots)
    disk.settle()

    system.limit(disk.devices, **LIMITS)
    seconds, peak = finish_job(disk, "device remove 0" if job == "remove" else "defrag")
    results.add(TIME, case, job, seconds)
    results.add(MEMORY, case, job, (peak - idle) / MIB)
    if case == LARGE:
        results.add(RATE, "vdisk-1", job, disk.size / MIB / seconds)
    disk.close()
    discard_all()


def measure_bare(settings: Settings, results: Results) -> None:
    """A reader and a writer that keep in step. Like the jobs, a removal's copy goes to another
    device, and a defrag's to the same one."""
    first, second = system.disks()
    system.fill([first], READ_SIZE)
    system.limit([first, second], **LIMITS)
    for row, job, work, reads_per_write, target in (
            (IN_ORDER, "remove", "read", 1, second), (IN_ORDER, "defrag", "read", 1, first),
            (GATHERED, "defrag", "randread", MIB // BLOCK, first)):
        both, = system.fio_jobs(
            f"size={READ_SIZE} {system.lasting(settings.seconds)} flow_sleep=1000 "
            f"name=read filename={first} flow={reads_per_write} {WORK[work].options} "
            f"name=write filename={target} flow=1 offset=1g {WORK['write'].options}")
        results.add(RATE, row, job, min(both["read"]["bw_bytes"], both["write"]["bw_bytes"]) / MIB)
    discard_all()


def prepare(settings: Settings, folder: Path) -> None:
    if "zvol-16k" in settings.select(READ_STACKS):
        zfs.offer(folder)


def measure(settings: Settings, results: Results) -> None:
    results.attempt("bare copies", partial(measure_bare, settings, results))
    for job in settings.select(DATA):
        for case in CASES:
            results.attempt(f"{job}, {case}", partial(measure_move, job, case, results))
    for name in settings.select(READ_STACKS):
        results.attempt(name, partial(measure_reads, name, settings, results))


def goals(results: Results) -> Iterator[Goal]:
    yield Goal("reads after a defrag / fresh", results.median(READS, "vdisk-1", ORDERED) /
               results.median(READS, "vdisk-1", FRESH), 0.9)
    for job in DATA:
        for bare in IN_ORDER, GATHERED:
            yield Goal(f"{job} / {bare}", results.ratio(RATE, "vdisk-1", bare, job), 0.7)
        for title, row, other, most in ((TIME, LARGE, SMALL, 11), (MEMORY, LARGE, SMALL, 1.5),
                                        (TIME, MANY, ONE, 2)):
            yield Goal(f"{job}, {title}, {row} / {other}", results.ratio(title, row, other, job),
                       most, at_most=True)


MOVES = Part("a defrag and the removal of a device", ["4G"] * 2, measure, prepare, goals=goals,
             seconds=4, rounds=1)
