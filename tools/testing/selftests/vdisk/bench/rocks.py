# SPDX-License-Identifier: GPL-2.0
"""What a stream costs RocksDB, from its start to its end, paced and unpaced.

The database is built in a parent store, with a snapshot after each thirtieth of it. Each run
works on a new clone of the last snapshot in another store, so its stream has to copy the whole
database. Both stores are on one device with a limited bandwidth, which the stream and the
database compete for. The figures of a run cover the time for which its stream lasts.
"""

import statistics
import subprocess
import time
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import IO, Iterator

import system
from pacing import NO_JOB, PACES
from results import MIB, Part, Results, Settings
from stacks import Vdisk, device_size_for
from system import run

BANDWIDTH = 30 * MIB
NR_SNAPSHOTS, RECORD_SIZE = 30, 1024
BUSY_SECONDS, IDLE_SECONDS = 8, {"no-gaps": 0, "gaps": 2}
RUNS = (NO_JOB, "unpaced", "default")
WARM_UP_SECONDS, PATIENCE = 1, 3600
MOUNT, LOG = Path("/mnt/db"), Path("/run/operations")
THROUGHPUT, SCAN, INSERT = "operations/s", "scan, ms", "insert, ms"


def build(settings: Settings, folder: Path) -> None:
    run("cc", "-O2", "-Wall", "-pthread", "-o", folder / "records",
        Path(__file__).with_name("records.c"), "-lrocksdb")


def disk_size(settings: Settings) -> int:
    return 2 * settings.database + 64 * MIB


def records_per_snapshot(settings: Settings) -> int:
    return settings.database // RECORD_SIZE // NR_SNAPSHOTS


@contextmanager
def client(disk: Vdisk, mode: str, *arguments: object) -> Iterator[tuple[IO[bytes], IO[bytes]]]:
    """Run records.c on the disk, and yield its input and output. It ends with its input."""
    run("mount", "--mkdir", "-o", "noatime", disk.path, MOUNT)
    with subprocess.Popen(["./records", mode, f"{MOUNT}/db", *map(str, arguments)], bufsize=0,
                          stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        assert process.stdin and process.stdout
        yield process.stdin, process.stdout
        process.communicate()
    if process.returncode:
        raise OSError(f"records {mode} ended with status {process.returncode}")
    run("umount", MOUNT)


def build_parent(store: str, settings: Settings) -> str:
    """Return the name of the last snapshot."""
    parent = Vdisk("parent", iter([store]), size=disk_size(settings))
    run("mkfs.ext4", "-qF", "-b4096", "-N1024", "-Enodiscard,lazy_itable_init=0", parent.path)
    with client(parent, "load", records_per_snapshot(settings)) as (requests, replies):
        for number in range(NR_SNAPSHOTS):
            if number:
                parent.snapshot(number)
            requests.write(b"\n")
            replies.readline()
    parent.snapshot(NR_SNAPSHOTS)
    return f"{parent.name}@s{NR_SNAPSHOTS}"


def stream(disk: Vdisk, pace: str) -> None:
    deadline = time.monotonic() + PATIENCE
    system.message(disk.name, f"stream {PACES[pace]}")
    while (state := system.status(disk.name))["needs_backing"] == "1":
        if state.get("job_error", "0") != "0" or time.monotonic() > deadline:
            raise OSError(f"the stream did not finish: {state}")
        time.sleep(0.1)


def busy_time(elapsed: float, idle_seconds: int) -> float:
    """Return how much of the time since the clients started was outside the gaps."""
    periods, phase = divmod(elapsed, BUSY_SECONDS + idle_seconds)
    return periods * BUSY_SECONDS + min(phase, BUSY_SECONDS)


def latencies_ms(kind: str, start: float, end: float) -> list[float]:
    entries = map(str.split, LOG.read_text().splitlines())
    return sorted(1000 * float(latency) for name, when, latency in entries
                  if name == kind and start <= float(when) <= end)


def measure_run(disk: Vdisk, load: str, pace: str, settings: Settings, results: Results) -> None:
    idle_seconds = IDLE_SECONDS[load]
    with client(disk, "run", NR_SNAPSHOTS * records_per_snapshot(settings), BUSY_SECONDS,
                idle_seconds, LOG) as (_, replies):
        origin = float(replies.readline())
        time.sleep(WARM_UP_SECONDS)
        used, start = int(system.status(disk.name)["used"]), time.monotonic()
        if pace == NO_JOB:
            time.sleep(3 * settings.seconds)
        else:
            stream(disk, pace)
        end = time.monotonic()
        growth = int(system.status(disk.name)["used"]) - used

    add = partial(results.add, load, pace)
    scans, inserts = (latencies_ms(kind, start, end) for kind in ("scan", "insert"))
    busy = busy_time(end - origin, idle_seconds) - busy_time(start - origin, idle_seconds)
    add(THROUGHPUT, (len(scans) + len(inserts)) / busy)
    for column, values in (SCAN, scans), (INSERT, inserts):
        if values:
            add(column, statistics.fmean(values))
            add(f"p99 {column}", values[len(values) * 99 // 100])
    if pace != NO_JOB:
        add("stream, s", end - start)
        add("store growth, MiB", growth / MIB)


def measure(settings: Settings, results: Results) -> None:
    device = next(system.disks())
    half = system.device_size(device) // 2
    backing = build_parent(system.dm_slice("first-half", device, 0, half), settings)
    store = system.dm_slice("second-half", device, half, half)

    def on_new_clone(load: str, pace: str) -> None:
        disk = Vdisk("clone", iter([store]), size=disk_size(settings), backing=backing)
        system.limit([device], bps=BANDWIDTH)
        measure_run(disk, load, pace, settings, results)
        system.limit([device])
        disk.close()

    for load in settings.select(IDLE_SECONDS):
        for pace in NO_JOB, *settings.select(RUNS[1:]):
            results.attempt(f"{load}, {pace}", partial(on_new_clone, load, pace))


def add_gains(results: Results, folder: Path) -> None:
    for load in IDLE_SECONDS:
        for column in THROUGHPUT, SCAN, INSERT:
            if (ratio := results.ratio(load, "default", "unpaced", column)) > 0:
                results.add("Default pace against unpaced, change in %", load, column,
                            100 * (ratio - 1))


ROCKSDB = Part("a whole stream under RocksDB's scans and inserts, with idle gaps and without",
               lambda settings: [str(2 * device_size_for(disk_size(settings)))], measure, build,
               add_gains)
