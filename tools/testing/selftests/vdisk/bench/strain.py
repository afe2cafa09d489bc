# SPDX-License-Identifier: GPL-2.0
"""Where a store that never overwrites could suffer: a full store, and a second CPU."""

from itertools import product
from pathlib import Path
from typing import Iterator

import system
from profiling import run_fio
from results import MIB, Goal, Part, Results, Settings
from stacks import Linear, Vdisk
from work import DEVICE_LIMITS, WORK, WORKING_SET

FULL, CPUS = "vdisk-1, MiB/s", "On a RAM disk, MiB/s"
WRITES = ("write", "randwrite")
CPU_WORK = ("read", "write", "randread", "randwrite")


def measure_full(settings: Settings, results: Results) -> None:
    spare = system.disks()
    empty, full = Vdisk("empty", spare), Vdisk("full", spare)
    size = int(int(system.status(full.name)["free"]) * 0.9 / 1.016) // MIB * MIB
    system.fill([full.path], size)
    system.scatter([full.path], size)
    full.settle()
    state = system.status(full.name)
    results.details["share used"] = int(state["used"]) / (int(state["used"]) + int(state["free"]))

    # Random writes first, and limited ones first, because sequential ones undo the fragmentation.
    for work, (label, limits) in product(reversed(WRITES), DEVICE_LIMITS.items()):
        system.limit(empty.devices + full.devices, **limits)
        for turn in range(settings.rounds):
            for stack, span in (empty, size // 8), (full, size):
                options = (f"size={span} randseed={turn + 1} {WORK[work].options} "
                           f"{system.lasting(settings.seconds)}")
                rates, = run_fio([stack], f"{work}, {label}", options, settings, results)
                results.add(FULL, stack.name, f"{work}, {label}", rates.mib)


def full_goals(results: Results) -> Iterator[Goal]:
    for column in results.tables[FULL]["full"]:
        yield Goal(f"full / empty, {column}", results.ratio(FULL, "full", "empty", column), 0.7)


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


FULL_STORE = Part("a store that is 90% full and fragmented", ["256M"] * 2, measure_full,
                  goals=full_goals)
TWO_CPUS = Part("two jobs on two CPUs against one on one", [], measure_cpus, goals=cpu_goals)
