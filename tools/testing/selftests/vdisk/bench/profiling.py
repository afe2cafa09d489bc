# SPDX-License-Identifier: GPL-2.0
"""Measurements under perf, if --profile is given."""

import subprocess
from contextlib import contextmanager
from typing import Iterator, Sequence

import system
from results import Results, Settings
from stacks import Stack

# The shell prints a line once perf records, and ends the recording when its input is closed.
PERF = ("perf", "record", "-qaBN", "--no-bpf-event", "-F199", "-o/run/perf.data", "--",
        "sh", "-c", "echo; read line; true")


def counters(stack: Stack) -> list[int]:
    below = system.traffic(stack.devices)
    return [system.traffic([stack.path]).requests, below.requests, below.flushes,
            system.numbers("/proc/stat", "ctxt")]


@contextmanager
def profiled(stack: Stack, label: str, settings: Settings, results: Results) -> Iterator[None]:
    if not settings.profile:
        yield
        return
    with subprocess.Popen(PERF, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as perf:
        if not (perf.stdout and perf.stdout.readline()):
            raise OSError("perf did not start")
        before = counters(stack)
        yield
        requests, *costs = (new - old for new, old in zip(counters(stack), before))
    results.details[f"{stack.name}, {label}"] = {
        "for each request": dict(zip(("device requests", "device flushes", "context switches"),
                                     (round(cost / requests, 2) for cost in costs))),
        "profile": subprocess.getoutput("perf report -qi /run/perf.data --sort sym 2>/dev/null | "
                                        "head -40 | tr -s ' '").splitlines()}


def run_fio(stacks: Sequence[Stack], label: str, options: str, settings: Settings,
            results: Results) -> list[system.Rates]:
    """One stack after the other."""
    if not settings.profile:
        return system.fio([stack.path for stack in stacks], options)
    found = []
    for stack in stacks:
        with profiled(stack, label, settings, results):
            found += system.fio([stack.path], options)
    return found
