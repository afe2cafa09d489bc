# SPDX-License-Identifier: GPL-2.0
"""Throughput of every stack, on devices with and without a rate limit."""

import math
import shutil
import statistics
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Iterator

import system
from profiling import run_fio
from results import MIB, Goal, Part, Results, Settings
from stacks import DEVICES_FOR_ALL, EQUAL_PROTECTION, STACKS, Stack
from system import run

LIMITS = {"bps": 60 * MIB, "iops": 1500}
WORKING_SET, SCATTERED_SET = 256 * MIB, 64 * MIB
SMALL_CACHE = 256 << 10
SEQUENTIAL, RANDOM, SYNC, FILES = "1 MiB, MiB/s", "4 KiB, IOPS", "4 KiB and fsync, IOPS", "Files/s"
ARCHIVE = "sources.tar"


@dataclass
class Work:
    table: str
    options: str


# In this order: the first reads find the disk as it was written in sequence.
WORK = {
    "read": Work(SEQUENTIAL, "rw=read bs=1m iodepth=8"),
    "write": Work(SEQUENTIAL, "rw=write bs=1m iodepth=8"),
    "randread": Work(RANDOM, "rw=randread bs=4k iodepth=32"),
    "randwrite": Work(RANDOM, "rw=randwrite bs=4k iodepth=32"),
    "fsync-1": Work(SYNC, "rw=randwrite bs=4k ioengine=psync fsync=1"),
    "fsync-8": Work(SYNC, "rw=randwrite bs=4k ioengine=psync fsync=1 numjobs=8"),
    "scattered-read": Work(SEQUENTIAL, f"rw=read bs=1m iodepth=8 size={SCATTERED_SET}"),
    "small-cache": Work(RANDOM, "rw=randrw bs=4k iodepth=32"),
    # Each of these writes is the first to its chunk or cluster.
    "after-snapshot": Work(RANDOM, f"rw=write:252k bs=4k iodepth=32 io_size={WORKING_SET // 64}"),
    "files": Work(FILES, ""),
}


def pack_sources(settings: Settings, folder: Path) -> None:
    source = run(Path(__file__).resolve().parents[5] / "scripts/kernel", "source").strip()
    run("tar", "-C", source, "-cf", folder / ARCHIVE, "--sort=name", "include/linux")


def time_files(stack: Stack, results: Results) -> None:
    mount = Path("/mnt/bench")
    mount.mkdir(exist_ok=True)
    run("mkfs.ext4", "-qF", "-b4096", "-N8192", "-Jsize=16", "-Enodiscard,lazy_itable_init=0",
        stack.path, WORKING_SET // 4096)
    run("mount", stack.path, mount)
    untar = system.timed("sh", "-c", f"tar -C {mount} -xf /run/{ARCHIVE} && sync -f {mount}")
    run("umount", mount)
    run("mount", "-o", "ro", stack.path, mount)
    find = system.timed("find", mount, "-type", "f", "-size", "+0", "-fprint", "/run/found")
    run("umount", mount)
    count = len(Path("/run/found").read_text().splitlines())
    results.add(FILES, stack.name, "untar", count / untar)
    results.add(FILES, stack.name, "find", count / find)


def time_fio(stacks: list[Stack], name: str, turn: int, settings: Settings,
             results: Results) -> None:
    work = WORK[name]
    length = "end_fsync=1" if name == "after-snapshot" else system.lasting(settings.seconds)
    options = f"size={WORKING_SET} norandommap randseed={turn + 1} {work.options} {length}"
    for stack, rates in zip(stacks, run_fio(stacks, name, options, settings, results)):
        results.add(work.table, stack.name, name,
                    rates.mib if work.table == SEQUENTIAL else rates.iops)


def time_round(stacks: list[Stack], name: str, turn: int, settings: Settings,
               results: Results) -> None:
    if name == "after-snapshot":
        stacks = [stack for stack in stacks if stack.can_snapshot]
        for stack in stacks:
            stack.snapshot(turn)
    if name == "files":
        for stack in stacks:
            time_files(stack, results)
    elif stacks:
        time_fio(stacks, name, turn, settings, results)


def measure(limits: dict[str, int], settings: Settings, results: Results) -> None:
    shutil.copy(ARCHIVE, "/run")
    run("modprobe", "dm-bufio")
    spare = system.disks()
    stacks = [STACKS[name](name, spare) for name in settings.select(STACKS)]
    paths = [stack.path for stack in stacks]
    devices = [device for stack in stacks for device in stack.devices]
    system.fill(paths, WORKING_SET)
    # Writing 0 would bring the default back only at dm-bufio's next sweep, up to 30 s later.
    cache_limit = system.BUFIO / "max_cache_size_bytes"
    whole_cache = cache_limit.read_text()

    for name in settings.select(WORK):
        if name == "scattered-read":
            system.scatter(paths, SCATTERED_SET)
        cache_limit.write_text(str(SMALL_CACHE) if name == "small-cache" else whole_cache)
        system.limit(devices, **limits)
        for turn in range(settings.rounds):
            time_round(stacks, name, turn, settings, results)
        system.limit(devices)


def ratios(results: Results, ours: str) -> dict[str, float]:
    """Against the stack with equal protection, for all work that both did."""
    found = {column: results.ratio(table, ours, EQUAL_PROTECTION[ours], column)
             for table in (SEQUENTIAL, RANDOM, SYNC, FILES)
             for column in results.tables.get(table, {}).get(ours, {})}
    return {column: ratio for column, ratio in found.items() if not math.isnan(ratio)}


def add_ratios(results: Results, folder: Path) -> None:
    for ours in EQUAL_PROTECTION:
        for column, ratio in ratios(results, ours).items():
            results.add("Against equal protection", column, ours, ratio)


def against(results: Results, ours: str, peer: str, work: str, limit: float) -> Goal:
    return Goal(f"{ours} / {peer}, {work}", results.ratio(WORK[work].table, ours, peer, work),
                limit)


def encrypted_goals(results: Results) -> Iterator[Goal]:
    for work, limit in ("write", 1.5), ("randwrite", 1.5), ("read", 1), ("randread", 1):
        yield against(results, "vdisk-encrypted", "luks2-integrity", work, limit)


def limited_goals(results: Results) -> Iterator[Goal]:
    for ours, reads, syncs in ("vdisk-1", 0.97, 2), ("vdisk-2", 1.8, 3):
        for work, limit in ("write", 0.95), ("randwrite", 3), ("read", reads), ("randread", reads):
            yield against(results, ours, "linear", work, limit)
        for work in "fsync-1", "fsync-8":
            yield against(results, ours, EQUAL_PROTECTION[ours], work, syncs)
    yield from encrypted_goals(results)


def unlimited_goals(results: Results) -> Iterator[Goal]:
    for ours in "vdisk-1", "vdisk-2":
        if found := ratios(results, ours):
            pair, worst = f"{ours} / {EQUAL_PROTECTION[ours]}", min(found, key=found.__getitem__)
            yield Goal(f"{pair}, geometric mean", statistics.geometric_mean(found.values()), 1.5)
            yield Goal(f"{pair}, lowest: {worst}", found[worst], 1)
    yield from encrypted_goals(results)


LIMITED = Part("every stack on devices of 60 MiB/s and 1,500 IOPS", DEVICES_FOR_ALL,
               partial(measure, LIMITS), pack_sources, add_ratios, limited_goals)
UNLIMITED = Part("every stack on devices without a limit", DEVICES_FOR_ALL,
                 partial(measure, {}), pack_sources, add_ratios, unlimited_goals)
