# SPDX-License-Identifier: GPL-2.0
"""The ZFS that scripts/zfs keeps in the cache, for use in the guest."""

from pathlib import Path

from system import run, script

LINK = "openzfs"


def offer(folder: Path) -> None:
    """On the host: build ZFS if need be, and link to it from the guest's current folder."""
    (folder / LINK).symlink_to(script("zfs"))


def load() -> None:
    for module in "spl", "zfs":
        if not Path("/sys/module", module).exists():
            run("insmod", f"{LINK}/{module}.ko")


def last_transaction_group(pool: str) -> int:
    """Return the number of the newest one that is committed."""
    rows = map(str.split, Path("/proc/spl/kstat/zfs", pool, "txgs").read_text().splitlines())
    return max(int(row[0]) for row in rows if row[2] == "C")


def command(program: str, *arguments: object) -> None:
    run(f"{LINK}/bin/{program}", *arguments)
