# SPDX-License-Identifier: GPL-2.0
"""Where a store that never overwrites could suffer: a full store, and a second CPU."""

import time
from itertools import product
from pathlib import Path
from typing import Iterator

import system
from load import SEEDS
from profiling import run_fio
from results import MIB, Goal, Part, Results, Settings
from stacks import Linear, Vdisk
from work import LIMITS, WORK, WORKING_SET

FULL, CPUS = "vdisk-1, limited, MiB/s", "On a RAM disk, MiB/s"
AGED, RESTED = "full", "full, after idle time"
PATIENCE = 900
CPU_WORK = ("read", "write", "randread", "randwrite")


def rest(disk: Vdisk) -> None:
    """Leave the store idle until it has nothing more to move."""
    disk.settle()
    system.message(disk.name, "set auto_defrag on")
    deadline = time.monotonic() + PATIENCE
    while system.status(disk.name)["auto_defrag_due"] == "1":
        if time.monotonic() > deadline:
            raise OSError(f"the store did not come to rest in {PATIENCE} s")
        time.sleep(0.5)
    system.message(disk.name, "set auto_defrag off")


def measure_full(settings: Settings, results: Results) -> None:
    spare = system.disks()
    empty, full = Vdisk("empty", spare), Vdisk("full", spare)
    (system.VDISK / "idle_seconds").write_text("1")
    for disk in empty, full:
        system.message(disk.name, "set auto_defrag off")
    size = int(int(system.status(full.name)["free"]) * 0.9 / 1.016) // MIB * MIB
    system.fill([full.path], size)
    system.scatter([full.path], size)
    full.settle()
    state = system.status(full.name)
    results.details["share used"] = int(state["used"]) / (int(state["used"]) + int(state["free"]))

    # Random writes come first, because sequential ones undo the fragmentation. A burst takes
    # half of the free room; a lasting load takes all of it several times over.
    lasting = system.lasting(settings.seconds)
    loads = {"randwrite, burst": f"{WORK['randwrite'].options} io_size={size // 18} end_fsync=1",
             "randwrite, lasting": f"{WORK['randwrite'].options} {lasting}",
             "write": f"{WORK['write'].options} {lasting}"}
    for row, disk, span in ("empty", empty, size // 8), (AGED, full, size), (RESTED, full, size):
        for (column, options), _ in product(loads.items(), range(settings.rounds)):
            if row == RESTED:
                rest(disk)
            system.limit(disk.devices, **LIMITS)
            rates, = run_fio([disk], f"{row}, {column}",
                             f"size={span} randseed={next(SEEDS)} {options}", settings, results)
            system.limit(disk.devices)
            results.add(FULL, row, column, rates.mib)
        if row == AGED:
            system.scatter([full.path], size)
    results.details["bytes moved"] = int(system.status(full.name)["auto_defrag_moved"])


def full_goals(results: Results) -> Iterator[Goal]:
    for column in results.tables[FULL]["empty"]:
        yield Goal(f"{RESTED} / empty, {column}", results.ratio(FULL, RESTED, "empty", column), 0.7)


def measure_cpus(settings: Settings, results: Results) -> None:
    """On RAM disks, since QEMU's own I/O thread would be the limit otherwise."""
    system.run("modprobe", "brd", "rd_nr=2", f"rd_size={1 << 20}")
    spare = iter(["/dev/ram0", "/dev/ram1"])
    stacks = [Linear("linear", spare), Vdisk("vdisk-1", spare)]
    system.fill([stack.path for stack in stacks], WORKING_SET)
    for work in settings.select(CPU_WORK):
        for _ in range(settings.rounds):
            for cpus, label in (1, "one CPU"), (2, "two CPUs"):
                Path("/sys/devices/system/cpu/cpu1/online").write_text(str(cpus - 1))
                span = WORKING_SET // cpus
                options = (f"size={span} offset_increment={span} numjobs={cpus} "
                           f"{WORK[work].options} {system.lasting(settings.seconds)}")
                found = run_fio(stacks, f"{work}, {label}", options, settings, results)
                for stack, rates in zip(stacks, found):
                    results.add(CPUS, f"{stack.name}, {label}", work, rates.mib)


def cpu_goals(results: Results) -> Iterator[Goal]:
    for work in CPU_WORK:
        yield Goal(f"vdisk-1, two / one, {work}",
                   results.ratio(CPUS, "vdisk-1, two CPUs", "vdisk-1, one CPU", work),
                   1.7 if work == "randread" else 1.6)


FULL_STORE = Part("a store that is 90% full and fragmented", ["512M"] * 2, measure_full,
                  goals=full_goals, seconds=4, rounds=1)
TWO_CPUS = Part("two jobs on two CPUs against one on one", [], measure_cpus, goals=cpu_goals)
