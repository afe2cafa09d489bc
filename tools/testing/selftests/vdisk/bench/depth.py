# SPDX-License-Identifier: GPL-2.0
"""A thousand snapshots, beside a qcow2 chain of the same depth."""

import os
import random
import resource
import time
from pathlib import Path
from typing import Iterator

import system
from results import Goal, Part, Results, Settings
from stacks import DEVICE_SIZE, Vdisk, nbd_connect, nbd_disconnect, nbd_server
from system import run
from work import WORK, WORKING_SET

DEPTH, CLUSTER = 1000, 64 << 10
RATES, COSTS = "Reads, MiB/s", f"Cost of {DEPTH} snapshots"
READS = ("read", "randread")
OFFSETS = [i * CLUSTER for i in random.Random(1).sample(range(WORKING_SET // CLUSTER), DEPTH)]


def build_chain(settings: Settings, folder: Path) -> None:
    """On the host, where starting QEMU's tools two thousand times is bearable."""
    for depth, offset in enumerate([0, *OFFSETS]):
        image = folder / f"{depth}.qcow2"
        backing = ["-u", "-b", f"{depth - 1}.qcow2", "-F", "qcow2"] if depth else []
        run("qemu-img", "create", "-f", "qcow2", *backing, image, WORKING_SET)
        run("qemu-io", "-t", "unsafe", "-c", f"write {offset} {CLUSTER if depth else WORKING_SET}",
            "--image-opts", f"driver=qcow2,backing=,file.filename={str(image).replace(',', ',,')}")


def write_history(disk: Vdisk, snapshots: bool) -> list[float]:
    """Return how long each snapshot took."""
    times = []
    for number, offset in enumerate(OFFSETS):
        if snapshots:
            start = time.monotonic()
            disk.snapshot(number)
            times.append(time.monotonic() - start)
        system.write_blocks(disk.path, [offset], CLUSTER)
    disk.settle()
    return times


def time_reads(paths: dict[str, str], settings: Settings, results: Results) -> None:
    rows = list(paths) * settings.rounds
    for work in READS:
        options = f"size={WORKING_SET} {WORK[work].options} {system.lasting(settings.seconds)}"
        for row, rates in zip(rows, system.fio([paths[row] for row in rows], options)):
            results.add(RATES, row, work, rates.mib)


def measure_chain(device: str, settings: Settings, results: Results) -> None:
    resource.setrlimit(resource.RLIMIT_NOFILE, (4 * DEPTH, 4 * DEPTH))
    os.mkdir("/mnt/chain")
    run("mkfs.ext4", "-qF", "-Elazy_itable_init=0", device)
    run("mount", device, "/mnt/chain")
    run("cp", *(f"{depth}.qcow2" for depth in range(DEPTH + 1)), "/mnt/chain")
    os.sync()
    memory = []
    for row, depth in ("qcow2, no chain", 0), (f"qcow2, chain of {DEPTH}", DEPTH):
        path = nbd_connect(f"/mnt/chain/{depth}.qcow2", "--read-only")
        time_reads({row: path}, settings, results)
        memory.append(system.numbers(f"{nbd_server()}/status", "RssAnon"))
        nbd_disconnect()
    results.add(COSTS, "qcow2", "memory, KiB", memory[1] - memory[0])


def measure(settings: Settings, results: Results) -> None:
    spare = system.disks()
    flat, deep = Vdisk("flat", spare), Vdisk("deep", spare)
    system.fill([flat.path, deep.path], WORKING_SET)
    write_history(flat, snapshots=False)
    deep.settle()

    before = system.kernel_memory()
    times = write_history(deep, snapshots=True)
    results.add(COSTS, "vdisk-1", "memory, KiB", (system.kernel_memory() - before) / 1024)
    results.add(COSTS, "vdisk-1", "slowest snapshot, ms", max(times) * 1000)
    for turn in range(settings.rounds):
        results.add(COSTS, "vdisk-1", "by vdiskctl, ms",
                    1000 * system.timed("vdiskctl", "snapshot", "create", deep.name, f"t{turn}"))
        results.add(COSTS, "vdisk-1", "its start-up, ms", 1000 * system.timed("vdiskctl", "--help"))
    time_reads({"vdisk-1, no snapshot": flat.path, f"vdisk-1, {DEPTH} snapshots": deep.path},
               settings, results)
    measure_chain(next(spare), settings, results)


def goals(results: Results) -> Iterator[Goal]:
    for work in READS:
        yield Goal(f"{DEPTH} snapshots / none, {work}", results.ratio(
            RATES, f"vdisk-1, {DEPTH} snapshots", "vdisk-1, no snapshot", work), 0.95)
    for column, limit in (("memory, KiB", 1024), ("slowest snapshot, ms", 100),
                          ("by vdiskctl, ms", 100)):
        yield Goal(column, results.median(COSTS, "vdisk-1", column), limit, at_most=True)


SNAPSHOTS = Part("reads and memory under 1,000 snapshots", [DEVICE_SIZE] * 3, measure, build_chain,
                 goals=goals)
