# SPDX-License-Identifier: GPL-2.0
"""Time and memory as the disk and its data grow."""

import subprocess
import time
from pathlib import Path
from typing import Iterator

import system
from plug import Plug
from results import MIB, Goal, Part, Results, Settings
from stacks import Vdisk
from system import run

TIME, MEMORY = "Seconds", "Memory, MiB"
SMALL, LARGE = "128 MiB of data", "1280 MiB of data"
DISK_SIZE, DEVICE_SIZE = 1 << 40, 1 << 40


def peak_memory(command: list[str]) -> int:
    """The most kernel memory seen while the command runs."""
    peak = 0
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:
        while process.poll() is None:
            peak = max(peak, system.kernel_memory())
            time.sleep(0.2)
    if process.returncode:
        raise OSError(f"{command[0]} failed")
    return peak


def measure_size(row: str, data: int, device: str, results: Results, rounds: int) -> None:
    idle = system.kernel_memory()
    plug = Plug(device)
    disk = Vdisk("scale", iter([plug.path]), size=DISK_SIZE)

    def add_memory(column: str, used: int) -> None:
        results.add(MEMORY, row, column, (used - idle) / MIB)

    system.fill([disk.path], data)
    for turn in range(rounds):
        # Writes all over the disk dirty the most pages, and leave them to the log.
        add_memory("kernel, writing", peak_memory(system.fio_command(
            f"rw=randwrite bs=4k iodepth=32 norandommap randseed={turn + 1} end_fsync=1 "
            f"io_size={data // 128} name=job filename={disk.path}")))
        plug.pull()
        plug.restore(disk.name)
        results.add(TIME, row, "open after a crash", system.timed("vdiskctl", "open", disk.name,
                                                                  *disk.devices))
        disk.close()
        results.add(TIME, row, "check", system.timed("time", "-o/run/peak", "-f%M", "vdiskctl",
                                                     "check", *disk.devices))
        results.add(MEMORY, row, "check", int(Path("/run/peak").read_text()) / 1024)
        results.add(TIME, row, "open", system.timed("vdiskctl", "open", disk.name, *disk.devices))
        add_memory("kernel, open", system.kernel_memory())
        start = time.monotonic()
        add_memory("kernel, scrub", peak_memory(["vdiskctl", "scrub", "--wait", disk.name]))
        results.add(TIME, row, "scrub", time.monotonic() - start)
    disk.close()
    plug.remove()


def measure(settings: Settings, results: Results) -> None:
    run("modprobe", "dm-vdisk")
    for (row, data), device in zip(((SMALL, 128 * MIB), (LARGE, 1280 * MIB)), system.disks()):
        measure_size(row, data, device, results, settings.rounds)


def goals(results: Results) -> Iterator[Goal]:
    yield Goal("most kernel memory, MiB",
               max(max(values) for row in results.tables[MEMORY].values()
                   for column, values in row.items() if column != "check"), 128, at_most=True)
    yield Goal("open after a crash, s", results.median(TIME, LARGE, "open after a crash"), 2,
               at_most=True)
    for column in "open", "check", "scrub":
        yield Goal(f"time of {column}, 10x / 1x", results.ratio(TIME, LARGE, SMALL, column), 10,
                   at_most=True)
    yield Goal("memory of check, 10x / 1x", results.ratio(MEMORY, LARGE, SMALL, "check"), 10,
               at_most=True)


SCALE = Part("open, check and scrub of a 1 TiB disk", [str(DEVICE_SIZE)] * 2, measure, goals=goals)
