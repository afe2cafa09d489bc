# SPDX-License-Identifier: GPL-2.0
"""Timed runs of fio, under perf if --profile is given."""

import subprocess
from typing import Sequence

import system
from results import Results, Settings
from stacks import Stack

PERF = ("perf", "record", "-qaBN", "--no-bpf-event", "-F199", "-o/run/perf.data", "--")


def counters(stack: Stack) -> list[int]:
    below = system.traffic(stack.devices)
    return [system.traffic([stack.path]).requests, below.requests, below.flushes,
            system.numbers("/proc/stat", "ctxt")]


def profile(stack: Stack, label: str, options: str, results: Results) -> system.Rates:
    before = counters(stack)
    rates, = system.fio([stack.path], options, PERF)
    requests, *costs = (new - old for new, old in zip(counters(stack), before))
    results.details[f"{stack.name}, {label}"] = {
        "for each request": dict(zip(("device requests", "device flushes", "context switches"),
                                     (round(cost / requests, 2) for cost in costs))),
        "profile": subprocess.getoutput("perf report -qi /run/perf.data --sort sym 2>/dev/null | "
                                        "head -40 | tr -s ' '").splitlines()}
    return rates


def run_fio(stacks: Sequence[Stack], label: str, options: str, settings: Settings,
            results: Results) -> list[system.Rates]:
    """One stack after the other."""
    if settings.profile:
        return [profile(stack, label, options, results) for stack in stacks]
    return system.fio([stack.path for stack in stacks], options)
