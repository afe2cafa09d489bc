# SPDX-License-Identifier: GPL-2.0
"""send and receive, beside those of ZFS. Both stores are open, each on a device of its own."""

import random
import shlex
import time
from functools import partial
from pathlib import Path
from typing import Iterator

import system
import zfs
from results import MIB, Goal, Part, Results, Settings
from stacks import Stack, Vdisk, Zvol
from system import run
from work import BLOCK, DEVICE_LIMITS, UNLIMITED

OURS, PEER = "vdisk-1", "zvol-16k"
SIZE, MEMORY = "Bytes sent for each byte changed", "Memory, MiB"
FULL, SCATTERED, RUN, SMALL = "all", "1%, scattered", "16 MiB", "16 MiB, 1/10 of the data"
DATA, CHANGE = 1280 * MIB, 16 * MIB


def seconds_table(limit: str) -> str:
    return f"{limit.capitalize()}, seconds"


class Pair:
    """A disk, and the store that its snapshots are sent to."""
    source: Stack

    def __init__(self, target: str) -> None:
        self.target = target

    def commands(self, number: int) -> tuple[list[str], list[str]]:
        """Return what sends the snapshot as a difference to the one before, and what takes it."""
        raise NotImplementedError

    def remove(self) -> None:
        raise NotImplementedError


class VdiskPair(Pair):
    def __init__(self, spare: Iterator[str], size: int) -> None:
        self.source = Vdisk(OURS, spare, size=size)
        super().__init__(next(spare))
        run("vdiskctl", "create", "--force", "--empty", self.target)
        run("vdiskctl", "open", "--store", "copy", self.target)

    def commands(self, number: int) -> tuple[list[str], list[str]]:
        since = [f"--since=s{number - 1}"] * (number > 0)
        return (["vdiskctl", "send", f"--snapshot=s{number}", *since, OURS],
                ["vdiskctl", "receive", "copy"])

    def remove(self) -> None:
        run("vdiskctl", "close", "copy")
        self.source.remove()


class ZfsPair(Pair):
    def __init__(self, spare: Iterator[str], size: int) -> None:
        self.source = Zvol(PEER, spare, "16k", size=size)
        super().__init__(next(spare))
        zfs.create_pool("copy", [self.target])

    def commands(self, number: int) -> tuple[list[str], list[str]]:
        volume, program = f"{Zvol.pool}/volume", zfs.program("zfs")
        since = ["-i", f"{volume}@s{number - 1}"] * (number > 0)
        return ([program, "send", *since, f"{volume}@s{number}"],
                [program, "receive", "copy/volume"])

    def remove(self) -> None:
        zfs.destroy_pool("copy", [self.target])
        self.source.remove()


PAIRS = {OURS: VdiskPair, PEER: ZfsPair}


class Trial:
    def __init__(self, name: str, limit: str, size: int, results: Results) -> None:
        self.pair = PAIRS[name](system.disks(), size)
        self.name, self.limit, self.results = name, limit, results
        self.nr_snapshots = 0

    def send(self, column: str, changed: int, report: bool = True) -> None:
        source = self.pair.source
        source.snapshot(self.nr_snapshots)
        source.settle()
        sender, receiver = map(shlex.join, self.pair.commands(self.nr_snapshots))
        self.nr_snapshots += 1
        devices = [*source.devices, self.pair.target]
        system.limit(devices, **DEVICE_LIMITS[self.limit])
        start = time.monotonic()
        run("bash", "-o", "pipefail", "-c", f"command time -o /run/peak-send -f %M {sender} | "
                                            f"command time -o /run/peak-receive -f %M {receiver}")
        seconds = time.monotonic() - start
        system.limit(devices)
        if report:
            self.results.add(seconds_table(self.limit), self.name, column, seconds)
        if report and self.limit == UNLIMITED and column != FULL:
            sent = int(run("bash", "-o", "pipefail", "-c", f"{sender} | wc -c"))
            self.results.add(SIZE, self.name, column, sent / changed)
        if column == FULL and self.limit == UNLIMITED and self.name == OURS:
            for side in "send", "receive":
                self.results.add(MEMORY, f"{changed // MIB} MiB of data", side,
                                 int(Path(f"/run/peak-{side}").read_text()) / 1024)

    def change_a_run(self, column: str, rounds: int) -> None:
        for turn in range(rounds):
            system.fio([self.pair.source.path],
                       f"rw=write bs=1m offset={turn * CHANGE} size={CHANGE} end_fsync=1")
            self.send(column, CHANGE)

    def change_at_random(self) -> None:
        nr_blocks = self.pair.source.size // BLOCK
        blocks = random.Random(1).sample(range(nr_blocks), nr_blocks // 100)
        system.write_blocks(self.pair.source.path, (block * BLOCK for block in blocks), BLOCK)
        self.send(SCATTERED, len(blocks) * BLOCK)


def measure_pair(name: str, limit: str, settings: Settings, results: Results) -> None:
    for size in DATA // 10, DATA:
        trial = Trial(name, limit, size, results)
        system.fill([trial.pair.source.path], size)
        trial.send(FULL, size, size == DATA)
        trial.change_a_run(RUN if size == DATA else SMALL, settings.rounds)
        if size == DATA:
            trial.change_at_random()
        trial.pair.remove()
        for device in system.disks():
            run("blkdiscard", "--force", device)


def prepare(settings: Settings, folder: Path) -> None:
    if PEER in settings.select(PAIRS):
        zfs.offer(folder)


def measure(settings: Settings, results: Results) -> None:
    for limit in DEVICE_LIMITS:
        for name in settings.select(PAIRS):
            results.attempt(f"{name}, {limit}",
                            partial(measure_pair, name, limit, settings, results))


def goals(results: Results) -> Iterator[Goal]:
    for column in RUN, SCATTERED:
        yield Goal(f"bytes sent, {column}", results.median(SIZE, OURS, column), 1.03, at_most=True)
    for table in map(seconds_table, DEVICE_LIMITS):
        yield Goal(f"{table}: {OURS} / {PEER}, {FULL}", results.ratio(table, OURS, PEER, FULL), 1,
                   at_most=True)
        yield Goal(f"{table}: {RUN}, 10x / 1x",
                   results.median(table, OURS, RUN) / results.median(table, OURS, SMALL), 1.5,
                   at_most=True)
    for row, sides in results.tables.get(MEMORY, {}).items():
        yield Goal(f"MiB of memory, {row}", max(max(peaks) for peaks in sides.values()), 64,
                   at_most=True)


BACKUP = Part("send and receive, in full and by increments", ["2G"] * 2, measure, prepare,
              goals=goals)
