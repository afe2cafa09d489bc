# SPDX-License-Identifier: GPL-2.0
"""How long a snapshot or a crash holds up the guest of a full disk, and the memory it takes."""

import threading
import time
from contextlib import contextmanager
from typing import Iterator

import system
from load import LOG_LATENCIES, Load, slowest_ms
from plug import Plug
from results import MIB, Goal, Part, Results, Settings
from stacks import Vdisk, device_size_for
from system import run
from work import BLOCK, DEVICE_LIMITS, LIMITED, UNLIMITED, WORK

SNAPSHOT, CRASH, MEMORY = "A snapshot under random writes, ms", "Open after a crash", "Memory, MiB"
PAUSE, PEAK = "slowest write", "kernel, beside the cache"
STEADY, LOG_FULL = "in steady state", "with the log full"


@contextmanager
def watching_memory(row: str, idle: int, results: Results) -> Iterator[None]:
    samples, finished = [system.kernel_memory()], threading.Event()

    def watch() -> None:
        while not finished.wait(0.5):
            samples.append(system.kernel_memory())

    threading.Thread(target=watch, daemon=True).start()
    try:
        yield
    finally:
        finished.set()
    results.add(MEMORY, row, PEAK, (max(*samples, system.kernel_memory()) - idle) / MIB)


@contextmanager
def steady_writes(disk: Vdisk, settings: Settings) -> Iterator[Load]:
    """Write at random, and begin the block once the buffer of changes is full."""
    with Load(disk, f"{WORK['randwrite'].options} {LOG_LATENCIES}") as load:
        load.window(settings.seconds, settings.writes // 2 * BLOCK)
        yield load


def time_snapshot(disk: Vdisk, device: str, limit: str, settings: Settings,
                  results: Results) -> None:
    with steady_writes(disk, settings) as load:
        system.limit([device], **DEVICE_LIMITS[limit])
        load.window(settings.seconds)
        start = time.time()
        seconds = system.timed("vdiskctl", "snapshot", "create", disk.name, "timed")
        # The writes that the snapshot held back complete after the command.
        load.window(0.5)
        system.limit([device])
    results.add(SNAPSHOT, limit, PAUSE, slowest_ms(start))
    results.add(SNAPSHOT, limit, "vdiskctl", 1000 * seconds)
    # If it stayed, the snapshot would keep all that later runs overwrite, and fill the store.
    run("vdiskctl", "snapshot", "delete", "--wait", disk.name, "timed")


def crash_in_steady_state(disk: Vdisk, plug: Plug, settings: Settings) -> None:
    with steady_writes(disk, settings) as load:
        load.may_fail = True
        plug.pull()


def crash_with_log_full(disk: Vdisk, plug: Plug, settings: Settings) -> None:
    """Each fsync takes a page of the log, until a checkpoint empties it. The store does not
    say how full its log is, so count the writes between two checkpoints, and crash shortly
    before the third. The buffer of changes is filled first."""
    with steady_writes(disk, settings):
        pass
    with Load(disk, WORK["fsync-1"].options) as load:
        first, second = load.wait_for_checkpoint(), load.wait_for_checkpoint()
        load.wait_until(lambda: load.done() >= second + 0.85 * (second - first), 0.05)
        load.may_fail = True
        plug.pull()


def measure(settings: Settings, results: Results) -> None:
    run("modprobe", "dm-vdisk")
    plug = Plug(next(system.disks()))
    idle = system.kernel_memory()
    with watching_memory("filling", idle, results):
        disk = Vdisk("vdisk-1", iter([plug.path]), size=settings.size)
        system.fill([disk.path], disk.size)
    for _ in range(settings.rounds):
        for limit in UNLIMITED, LIMITED:
            with watching_memory(f"random writes and a snapshot, {limit}", idle, results):
                time_snapshot(disk, plug.device, limit, settings, results)
        for row, crash in (STEADY, crash_in_steady_state), (LOG_FULL, crash_with_log_full):
            with watching_memory(f"a crash {row}, and open", idle, results):
                crash(disk, plug, settings)
                plug.restore(disk.name)
                results.add(CRASH, row, "seconds",
                            system.timed("vdiskctl", "open", disk.name, plug.path))


def goals(results: Results) -> Iterator[Goal]:
    for limit in UNLIMITED, LIMITED:
        yield Goal(f"pause for a snapshot, {limit}, ms", results.median(SNAPSHOT, limit, PAUSE),
                   1000, at_most=True)
    for row in STEADY, LOG_FULL:
        yield Goal(f"open after a crash {row}, s", results.median(CRASH, row, "seconds"), 2,
                   at_most=True)
    yield Goal("most kernel memory beside the cache, MiB",
               max(max(row[PEAK]) for row in results.tables[MEMORY].values()), 128, at_most=True)


PAUSES = Part("snapshots, crashes and memory of a full disk under random writes",
              lambda settings: [str(device_size_for(settings.size))], measure, goals=goals,
              seconds=3, rounds=1)
