# SPDX-License-Identifier: GPL-2.0
"""What a job costs the guest, and how far it gets, at each pace.

Store and backing lie on one device whose bandwidth is limited, so every byte that the job
moves is one that the guest cannot.
"""

import math
import random
import signal
import statistics
import subprocess
import time
from pathlib import Path
from typing import Iterator

import system
from results import MIB, Goal, Part, Results, Settings
from stacks import Vdisk
from system import run

BANDWIDTH = 10 * MIB
GUEST_SET, STORE_SIZE = 128 * MIB, 16 << 30
NR_SNAPSHOTS = 30
SEED = 4
JOBS, NO_JOB = ["stream", "merge", "defrag"], "no job"
PACES = {"unpaced": "none", "capped": f"none speed {BANDWIDTH // 8}", "threshold": "share 300000",
         "default": "adaptive"}
GUEST, P99, IDLE, PROGRESS = "guest, % of no job", "p99 / no job", "idle time used, %", "job, MiB/s"

Span = tuple[float, float]


def schedule(seconds: int) -> list[tuple[int, int]]:
    """The start and length of each burst."""
    chance, bursts, now = random.Random(SEED), [], 0
    while now < seconds:
        bursts.append((now, min(chance.randint(1, 20), seconds - now)))
        now += bursts[-1][1] + chance.randint(1, 20)
    return bursts


class Rig:
    def __init__(self, seconds: int) -> None:
        self.device = next(system.disks())
        # A stream or a defrag reads and writes each byte, so this much outlasts any run.
        self.size = GUEST_SET + (seconds + 10) * BANDWIDTH // 2
        self.store = system.dm_slice("store", self.device, 0, STORE_SIZE)
        self.backing = system.dm_slice("backing", self.device, STORE_SIZE, self.size)
        system.fill([self.backing], self.size)

    def new_disk(self, job: str) -> Vdisk:
        system.limit([self.device])
        disk = Vdisk("paced", iter([self.store]), size=self.size,
                     backing=self.backing if job == "stream" else "")
        if job == "defrag":
            system.scatter([disk.path], self.size)
        else:
            system.fill([disk.path], GUEST_SET)
        if job == "merge":
            # Scattered, so that each write gives its snapshot a map page of its own.
            for number in range(NR_SNAPSHOTS + 1):
                disk.snapshot(number)
                system.write_blocks(disk.path, range(number * 4096, GUEST_SET, MIB), 4096)
            # The merge is to find none of them in the cache.
            disk.close()
            disk.open()
        return disk

    def watch(self, disk: Vdisk, job: str, pace: str, load: list[str]) -> list[list[float]]:
        """Run the load and the job. Return samples of time, whether the job runs, and progress."""
        disk.settle()
        system.limit([self.device], bps=BANDWIDTH)
        samples: list[list[float]] = []
        quiet = system.traffic([disk.path]).requests
        with open("/run/load", "w") as output, \
                subprocess.Popen(load, stdout=output, stderr=subprocess.STDOUT) as guest:
            while system.traffic([disk.path]).requests < quiet + 100 and guest.poll() is None:
                time.sleep(0.02)
            if pace != NO_JOB and job != "merge":
                system.message(disk.name, f"{job} {PACES[pace]}")
            elif pace != NO_JOB:
                system.message(disk.name, "snapshot delete_after s0")
                system.message(disk.name, f"job pace {PACES[pace]}")
            while guest.poll() is None:
                state = system.status(disk.name)
                if pace != NO_JOB and state["job"] == "none":
                    guest.send_signal(signal.SIGINT)
                    return samples
                samples.append([time.time(), state.get("job_state") == "running",
                                int(state.get("job_done", 0))])
                time.sleep(0.1)
        if guest.returncode:
            raise OSError(f"{load[0]}: {Path('/run/load').read_text()[-500:]}")
        return samples


def measure_fio(jobs: list[str], bursts: list[tuple[int, int]], settings: Settings,
                results: Results) -> None:
    rig = Rig(settings.job_seconds)
    load = f"rw=randrw bs=16k iodepth=64 size={GUEST_SET} norandommap time_based log_unix_epoch=1"
    for job in settings.select(jobs):
        for pace in NO_JOB, *settings.select(PACES):
            disk = rig.new_disk(job)
            sections = " ".join(f"name=burst startdelay={start} runtime={length} "
                                f"write_lat_log=/run/{job}-{pace.split()[0]}"
                                for start, length in bursts)
            results.details[f"{job}, {pace}"] = {"samples": rig.watch(
                disk, job, pace, system.fio_command(f"{load} filename={disk.path} {sections}"))}
            system.limit([rig.device])
            disk.close()
            print(f"{job}, {pace}: done", flush=True)
    run("cp", *Path("/run").glob("*_lat.*.log"), ".")


def read_bursts(folder: Path, name: str) -> tuple[float, list[list[Span]]]:
    """When the guest began; and by burst, how much later each request ended, and its latency."""
    job, pace = name.split(", ")
    logs = [[line.split(",") for line in path.read_text().splitlines()]
            for path in folder.glob(f"{job}-{pace.split()[0]}_lat.*.log")]
    origin = min(int(io[0]) for log in logs for io in log) / 1e3
    return origin, sorted(sorted((int(io[0]) / 1e3 - origin, int(io[1]) / 1e9) for io in log)
                          for log in logs if log)


def guest_figures(bursts: list[list[Span]], end: float) -> tuple[float, float]:
    """MiB/s within the bursts, and the 99th percentile of latency, up to a time."""
    kept = [part for burst in bursts if (part := [io for io in burst if io[0] <= end])]
    latencies = [latency for burst in kept for _, latency in burst]
    busy = sum(burst[-1][0] - (burst[0][0] - burst[0][1]) for burst in kept)
    return len(latencies) / 64 / busy, statistics.quantiles(latencies, n=100)[98]


def job_rate(job: str, samples: list[list[float]]) -> float:
    """A stream skips what the guest has written, which is no work."""
    skipped = GUEST_SET if job == "stream" else 0
    return max(samples[-1][2] - skipped, 0) / MIB / (samples[-1][0] - samples[0][0])


def analyse_fio(results: Results, folder: Path) -> None:
    for name, details in results.details.items():
        job, pace = name.split(", ")
        samples = details.pop("samples")
        origin, bursts = read_bursts(folder, name)
        end = samples[-1][0] - origin
        if pace == NO_JOB:
            alone, nr_gaps = bursts, len(bursts) - 1
        # Each run is compared with the same stretch of the run without a job.
        rate, p99 = guest_figures(bursts, end)
        rate_alone, p99_alone = guest_figures(alone, end)
        results.add(job, pace, "guest, MiB/s", rate)
        results.add(job, pace, GUEST, 100 * rate / rate_alone)
        results.add(job, pace, P99, p99 / p99_alone)
        if pace != NO_JOB:
            starts = [burst[0][0] - burst[0][1] for burst in bursts[1:]] + [math.inf]
            gaps = list(zip((burst[-1][0] for burst in bursts), starts))[:nr_gaps]
            idle = [running for when, running, _ in samples
                    if any(start < when - origin < stop for start, stop in gaps)]
            if len(idle) >= 10:
                results.add(job, pace, IDLE, 100 * statistics.mean(idle))
            if job != "merge":
                results.add(job, pace, PROGRESS, job_rate(job, samples))
            else:
                results.add(job, pace, "seconds", end)

        per_second = [0.0] * (int(end) + 1)
        for when, _ in (io for burst in bursts for io in burst if 0 <= io[0] <= end):
            per_second[int(when)] += 1 / 64
        details["guest MiB in each second"] = per_second[:-1]
        details["job running"] = [[round(a[0] - origin, 2), round(b[0] - origin, 2)]
                                  for a, b in zip(samples, samples[1:]) if a[1]]


def burst_goals(results: Results) -> Iterator[Goal]:
    for job in results.tables:
        yield Goal(f"{job}, {GUEST}", results.median(job, "default", GUEST), 95)
        yield Goal(f"{job}, {P99}", results.median(job, "default", P99), 1.25, at_most=True)
        yield Goal(f"{job}, {IDLE}", results.median(job, "default", IDLE), 80)


DISKS = ["64G"]
BURSTS = Part("a stream, a merge and a defrag under a bursty guest, at each pace", DISKS,
              lambda settings, results: measure_fio(JOBS, schedule(settings.job_seconds), settings,
                                                    results),
              analyse=analyse_fio, goals=burst_goals)
STEADY = Part("a stream under a guest that never rests", DISKS,
              lambda settings, results: measure_fio(["stream"], [(0, settings.job_seconds)],
                                                    settings, results),
              analyse=analyse_fio)
