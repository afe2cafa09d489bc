# SPDX-License-Identifier: GPL-2.0
"""The ZFS that scripts/zfs keeps in the cache, for use in the guest."""

from pathlib import Path

from results import MIB
from system import device_size, run, script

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


def program(name: str) -> str:
    return f"{LINK}/bin/{name}"


def command(name: str, *arguments: object) -> None:
    run(program(name), *arguments)


def create_pool(name: str, devices: list[str]) -> None:
    """It neither compresses nor caches data. Two devices make a mirror."""
    load()
    # Given a whole device, ZFS would partition it and wait for udev, which the guest lacks.
    for device in devices:
        run("addpart", device, 1, MIB >> 9, device_size(device) - MIB >> 9)
    command("zpool", "create", "-f", "-o", "ashift=12", "-o", "cachefile=none", "-m", "none",
            "-O", "compression=off", "-O", "primarycache=metadata", name,
            *["mirror"] * (len(devices) > 1), *(f"{device}1" for device in devices))


def destroy_pool(name: str, devices: list[str]) -> None:
    command("zpool", "destroy", name)
    for device in devices:
        run("delpart", device, 1)
