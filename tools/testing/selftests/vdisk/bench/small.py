# SPDX-License-Identifier: GPL-2.0
"""Small disks side by side: the peers without protection, and work that needs no large disk."""

import shutil
from contextlib import nullcontext
from pathlib import Path

import system
from profiling import run_fio
from results import MIB, Part, Results, Settings
from stacks import DEVICE_SIZE, STACKS, Stack
from system import run
from work import DEVICE_LIMITS, WORK, WORKING_SET, Work

SMALL_STACKS = ("linear", "thin", "qcow2", "crypt", "thin-integrity", "vdisk-1")
SMALL_CACHE = 256 << 10
ARCHIVE = "sources.tar"

# In this order, the reads find the disk as it was written in sequence.
FIO_WORK = {
    **{name: WORK[name] for name in ("read", "write", "randread", "randwrite", "fsync-1")},
    "small-cache": Work("rw=randrw bs=4k iodepth=32"),
    # Each of these writes is the first to its chunk or cluster.
    "after-snapshot": Work(f"rw=write:252k bs=4k iodepth=32 io_size={WORKING_SET // 64}"),
}
SMALL_WORK = [*FIO_WORK, "files"]


def pack_sources(settings: Settings, folder: Path) -> None:
    source = system.script("kernel", "source")
    run("tar", "-C", source, "-cf", folder / ARCHIVE, "--sort=name", "include/linux")


def time_files(stack: Stack, limit: str, results: Results) -> None:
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
    for column, seconds in ("untar", untar), ("find", find):
        results.add(f"{limit.capitalize()}, files/s", stack.name, column, count / seconds)


def time_fio(stacks: list[Stack], name: str, limit: str, seed: int, settings: Settings,
             results: Results) -> None:
    work, length = FIO_WORK[name], system.lasting(settings.seconds)
    if name == "after-snapshot":
        stacks, length = [stack for stack in stacks if stack.can_snapshot], "end_fsync=1"
        for stack in stacks:
            stack.snapshot(seed)
    if not stacks:
        return
    options = f"size={WORKING_SET} norandommap randseed={seed} {work.options} {length}"
    with system.small_caches(SMALL_CACHE) if name == "small-cache" else nullcontext():
        found = run_fio(stacks, f"{name}, {limit}", options, settings, results)
    for stack, rates in zip(stacks, found):
        results.add(work.table(limit), stack.name, name, work.rate(rates.mib * MIB))


def measure(settings: Settings, results: Results) -> None:
    shutil.copy(ARCHIVE, "/run")
    spare = system.disks()
    stacks = [STACKS[name](name, spare) for name in settings.select(SMALL_STACKS)]
    devices = [device for stack in stacks for device in stack.devices]
    system.fill([stack.path for stack in stacks], WORKING_SET)
    for name in settings.select(SMALL_WORK):
        for seed, limit in enumerate([*DEVICE_LIMITS] * settings.rounds, 1):
            system.limit(devices, **DEVICE_LIMITS[limit])
            if name == "files":
                for stack in stacks:
                    time_files(stack, limit, results)
            else:
                time_fio(stacks, name, limit, seed, settings, results)


SMALL = Part("256 MiB beside unprotected peers, with a small cache, snapshots and files too",
             [DEVICE_SIZE] * len(SMALL_STACKS), measure, pack_sources, seconds=2, rounds=1)
