# SPDX-License-Identifier: GPL-2.0
"""Many disks in one store, beside as many in a thin pool."""

import re
import statistics
import time
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Iterator

import system
from pools import DISK_SIZE, POOLS, Pool, Store
from results import MIB, Goal, Part, Results, Settings
from stacks import DEVICE_SIZE
from work import LIMITS

COMMANDS, IDLE, BUSY = "Milliseconds", "One more idle disk", "Eight guests, IOPS"
DEPTH, QUIET = "4 KiB random reads, IOPS", "A quiet guest's writes, ms"
FEW, MANY, NR_SAMPLES, NR_IDLE = 10, 1000, 9, 100
NR_BUSY, BUSY_SET = 8, 16 * MIB
DEPTHS, DEPTH_SET = (1, 50), 64 * MIB
OURS, FLUSHES = "vdisk-1", "device flushes per fsync"
TIMED = ("create", "open", "snapshot")
WORK = {"randwrite": "rw=randwrite bs=4k iodepth=4", "randread": "rw=randread bs=4k iodepth=4",
        "fsync": "rw=randwrite bs=4k ioengine=psync fsync=1"}
# This part has more than 60 timed runs.
SHARE_OF_SECONDS = 0.2


@contextmanager
def stopwatch(times: dict[str, list[float]], name: str) -> Iterator[None]:
    start = time.monotonic()
    yield
    times.setdefault(name, []).append((time.monotonic() - start) * 1000)


def time_messages(pool: Pool, row: str, results: Results) -> None:
    times: dict[str, list[float]] = {}
    for _ in range(NR_SAMPLES):
        with stopwatch(times, "create"):
            disk = pool.create()
        with stopwatch(times, "open"):
            pool.open(disk)
        pool.close(disk)
        with stopwatch(times, "snapshot"):
            snapshot = pool.snapshot(disk)
        pool.delete(disk, snapshot)
    for name, values in times.items():
        results.add(COMMANDS, row, name, statistics.median(values))


def time_vdiskctl(store: Store, row: str, results: Results) -> None:
    disk = next(store.numbers)
    mapped = store.mapped(disk)
    for name, command in zip(TIMED, (f"disk create --size={DISK_SIZE} d{disk} {store.name}",
                                     f"open --disk=d{disk} {mapped} {store.name}",
                                     f"snapshot create {mapped} s0")):
        results.add(COMMANDS, row, name, 1000 * system.timed("vdiskctl", *command.split()))
    system.run("vdiskctl", "close", mapped)
    store.delete(disk, 0)


def measure_commands(name: str, pools: dict[int, Pool], rounds: int, results: Results) -> None:
    for present, pool in pools.items():
        for _ in range(present):
            pool.create()
    for _ in range(rounds):
        for present, pool in pools.items():
            time_messages(pool, f"{name}, {present} disks", results)
            if isinstance(pool, Store):
                time_vdiskctl(pool, f"vdiskctl, {present} disks", results)


def threads() -> list[str]:
    """Their names, but for the kernel's shared workers, which come and go."""
    names = []
    for path in Path("/proc").glob("[0-9]*/comm"):
        with suppress(OSError):
            names.append(path.read_text())
    return [name for name in names if not re.match(r"kworker/u?\d", name)]


def footprint() -> dict[str, float]:
    names = threads()
    return {"memory, KiB": system.kernel_memory() / 1024,
            "threads": len(names),
            # Device-mapper gives each mapped device a kdmflush.
            "threads of the target": sum("kdmfl" not in name for name in names),
            "mapped devices": len(list(Path("/sys/block").glob("dm-*")))}


def measure_idle(name: str, pool: Pool, results: Results) -> None:
    """Each is a clone that has been read once."""
    base = pool.create()
    system.write_blocks(pool.path(base), [0], MIB)
    pool.close(base)
    snapshot = pool.snapshot(base)
    before = footprint()
    clones = [pool.clone(base, snapshot) for _ in range(NR_IDLE)]
    for clone in clones:
        with open(pool.path(clone), "rb", buffering=0) as disk:
            disk.read(4096)
    for column, value in footprint().items():
        results.add(IDLE, name, column, (value - before[column]) / NR_IDLE)
    for clone in clones:
        pool.close(clone)


def guests(places: list[str]) -> str:
    """Sections for fio, which run at once, after those before them."""
    return " ".join(f"name=job {place} {'stonewall' * (place == places[0])}" for place in places)


def measure_busy(name: str, pool: Pool, settings: Settings, results: Results) -> None:
    one, *eight = (pool.path(pool.create()) for _ in range(1 + NR_BUSY))
    layouts = {f"{name}, one disk": guests([f"filename={one} offset={i * BUSY_SET}"
                                            for i in range(NR_BUSY)]),
               f"{name}, eight disks": guests([f"filename={path}" for path in eight])}
    system.fio_jobs(f"size={BUSY_SET} rw=write bs=1m end_fsync=1 {' '.join(layouts.values())}")
    common = f"size={BUSY_SET} {system.lasting(settings.seconds * SHARE_OF_SECONDS)}"
    rows = list(layouts) * settings.rounds
    for work in "randwrite", "randread":
        jobs = system.fio_jobs(" ".join([common, WORK[work], *map(layouts.__getitem__, rows)]))
        for row, job in zip(rows, jobs, strict=True):
            results.add(BUSY, row, work, system.rates_of(job).iops)

    # One at a time and without a ramp, so that fio and the device count the same writes.
    for row in rows:
        before = system.traffic([pool.device]).flushes
        job, = system.fio_jobs(f"{common} ramp_time=0 {WORK['fsync']} {layouts[row]}")
        flushes = system.traffic([pool.device]).flushes - before
        results.add(BUSY, row, "fsync", system.rates_of(job).iops)
        results.add(BUSY, row, FLUSHES, flushes / job["write"]["total_ios"])


def measure_depth(name: str, pool: Pool, settings: Settings, results: Results) -> None:
    """Each clone overwrites 4 KiB before it is cloned in turn."""
    line = [pool.create()]
    system.fill([pool.path(line[0])], DEPTH_SET)
    for depth in range(max(DEPTHS)):
        pool.close(line[-1])
        line.append(pool.clone(line[-1], pool.snapshot(line[-1])))
        system.write_blocks(pool.path(line[-1]), [depth * MIB], 4096)
    pool.close(line[-1])

    paths = {f"depth {depth}" if depth else "origin": pool.path(line[depth])
             for depth in (0, *DEPTHS)}
    columns = list(paths) * settings.rounds
    options = (f"size={DEPTH_SET} rw=randread bs=4k iodepth=32 "
               f"{system.lasting(settings.seconds * SHARE_OF_SECONDS)}")
    for column, rates in zip(columns, system.fio([paths[column] for column in columns], options)):
        results.add(DEPTH, name, column, rates.iops)


def measure_quiet(name: str, pool: Pool, settings: Settings, results: Results) -> None:
    """On a rate-limited device, since a flood would otherwise wait for the CPU."""
    quiet, flooding = (pool.path(pool.create()) for _ in range(2))
    system.fill([quiet, flooding], DEPTH_SET)
    system.limit([pool.device], **LIMITS)
    common = (f"size={DEPTH_SET} rw=randwrite bs=4k "
              f"{system.lasting(settings.seconds * SHARE_OF_SECONDS)} "
              f"name=quiet filename={quiet} thinktime=10ms")
    flood = f"name=flood new_group filename={flooding} iodepth=1024"
    for _ in range(settings.rounds):
        for label, more in ("alone", ""), ("beside a flood", flood):
            latency = system.fio_jobs(f"{common} {more}")[0]["write"]["clat_ns"]
            results.add(QUIET, f"{name}, {label}", "mean", latency["mean"] / 1e6)
            results.add(QUIET, f"{name}, {label}", "slowest", latency["max"] / 1e6)
    system.limit([pool.device])


def measure(settings: Settings, results: Results) -> None:
    spare = system.disks()
    for name in settings.select(POOLS):
        pools = {present: POOLS[name](f"{name}-of-{present}", next(spare))
                 for present in (FEW, MANY)}
        measure_commands(name, pools, settings.rounds, results)
        measure_idle(name, pools[MANY], results)
        for step in measure_busy, measure_depth, measure_quiet:
            step(name, pools[FEW], settings, results)


def goals(results: Results) -> Iterator[Goal]:
    for way in OURS, "vdiskctl":
        for column in TIMED:
            yield Goal(f"{way}, {column}, {MANY} / {FEW} disks", results.ratio(
                COMMANDS, f"{way}, {MANY} disks", f"{way}, {FEW} disks", column), 2, at_most=True)
    for column, limit in ("memory, KiB", 1024), ("threads of the target", 0), ("mapped devices", 1):
        yield Goal(f"an idle disk, {column}", results.median(IDLE, OURS, column), limit,
                   at_most=True)
    for work in WORK:
        yield Goal(f"eight disks / one, {work}",
                   results.ratio(BUSY, f"{OURS}, eight disks", f"{OURS}, one disk", work), 0.9)
    yield Goal(FLUSHES, results.median(BUSY, f"{OURS}, eight disks", FLUSHES), 1, at_most=True)
    for depth in DEPTHS:
        yield Goal(f"depth {depth} / origin", results.median(DEPTH, OURS, f"depth {depth}") /
                   results.median(DEPTH, OURS, "origin"), 0.9)


DISKS = Part("many disks and clones in one store", [DEVICE_SIZE] * 4, measure, goals=goals)
