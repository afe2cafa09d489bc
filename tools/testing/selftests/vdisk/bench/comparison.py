# SPDX-License-Identifier: GPL-2.0
"""dm-vdisk against the peers that protect data equally well, and the goals at real size."""

import math
import statistics
from pathlib import Path
from typing import Iterator

from results import Goal, Results
from work import LIMITED, UNLIMITED, WORK

BYTES, SLOWEST = "Device bytes per guest byte", "Slowest random write, ms"
MEAN, BEST = "geometric mean", "best peer"
PEERS = {"vdisk-1": ["thin-integrity", "zvol-16k", "zvol-4k"],
         "vdisk-2": ["thin-raid1-integrity", "zvol-16k-mirror", "zvol-4k-mirror"],
         "vdisk-encrypted": ["luks2-integrity"]}
# The goals and the mean cover these. The read after random writes is only reported.
JUDGED = [name for name in WORK if name != "aged-read"]


def table_of(limit: str) -> str:
    return f"Against equal protection, {limit}"


def ratio(results: Results, limit: str, ours: str, peer: str, work: str) -> float:
    return results.ratio(WORK[work].table(limit), ours, peer, work)


def add_row(results: Results, limit: str, ours: str, label: str, peers: list[str]) -> None:
    """Compare with whichever of the peers is fastest at each kind of work."""
    row, found = f"{ours} / {label}", {}
    for work in WORK:
        ratios = [ratio(results, limit, ours, peer, work) for peer in peers]
        if measured := [value for value in ratios if not math.isnan(value)]:
            found[work] = min(measured)
            results.add(table_of(limit), row, work, found[work])
    if found.keys() >= set(JUDGED):
        results.add(table_of(limit), row, MEAN,
                    statistics.geometric_mean(found[work] for work in JUDGED))


def add_ratios(results: Results, folder: Path) -> None:
    for limit in UNLIMITED, LIMITED:
        for ours, peers in PEERS.items():
            for peer in peers:
                add_row(results, limit, ours, peer, [peer])
            if len(peers) > 1:
                add_row(results, limit, ours, BEST, peers)


def cost_goals(results: Results, ours: str, copies: int) -> Iterator[Goal]:
    gib = results.settings["size"] / (1 << 30)
    random = 1.3 if gib <= 12 else 1.6 if gib <= 64 else 2.3
    for work, limit in (("sequential", 1.03 if copies == 1 else 2.05),
                        ("random", random + copies - 1), ("fsync", 2.5 + copies)):
        yield Goal(f"{ours}, device bytes per guest byte, {work}",
                   results.median(BYTES, ours, work), limit, at_most=True)


def goals(results: Results) -> Iterator[Goal]:
    for copies, ours in enumerate(("vdisk-1", "vdisk-2"), 1):
        yield from cost_goals(results, ours, copies)
        for peer in PEERS[ours]:
            row = f"{ours} / {peer}"
            yield Goal(f"{row}, {MEAN}, {UNLIMITED}",
                       results.median(table_of(UNLIMITED), row, MEAN), 2)
        for work, limit, wanted in ("randread", UNLIMITED, 0.7), ("randwrite", LIMITED, 5):
            yield Goal(f"{ours} / linear, {work}, {limit}",
                       ratio(results, limit, ours, "linear", work), wanted)
        yield Goal(f"{ours}, slowest write, {LIMITED}, ms", results.median(SLOWEST, ours, LIMITED),
                   100, at_most=True)
    for ours, peers in PEERS.items():
        row = f"{ours} / {BEST if len(peers) > 1 else peers[0]}"
        for limit in UNLIMITED, LIMITED:
            for work in JUDGED:
                # Two stacks that both reach a device's limit differ only in the third digit.
                yield Goal(f"{row}, {work}, {limit}",
                           round(results.median(table_of(limit), row, work), 2), 1)
