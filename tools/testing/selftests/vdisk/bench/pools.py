# SPDX-License-Identifier: GPL-2.0
"""Many disks on one device, in a store and in a thin pool. Disks and snapshots are numbered."""

import time
from itertools import count

import system
from results import MIB
from stacks import thin_pool
from system import message, run

DISK_SIZE = 256 * MIB


class Pool:
    def __init__(self, name: str, device: str) -> None:
        self.name, self.device = name, device
        self.numbers = count()

    def create(self) -> int:
        raise NotImplementedError

    def snapshot(self, disk: int) -> int:
        """Of a disk that is not open."""
        raise NotImplementedError

    def clone(self, disk: int, snapshot: int) -> int:
        raise NotImplementedError

    def delete(self, disk: int, snapshot: int) -> None:
        raise NotImplementedError

    def target(self, disk: int) -> str:
        raise NotImplementedError

    def mapped(self, disk: int) -> str:
        return f"{self.name}-{disk}"

    def open(self, disk: int) -> None:
        system.dm_activate(self.mapped(disk), DISK_SIZE, self.target(disk))

    def path(self, disk: int) -> str:
        """Opens the disk."""
        self.open(disk)
        return system.dm_node(self.mapped(disk))

    def close(self, disk: int) -> None:
        system.dm_remove(self.mapped(disk))


class Store(Pool):
    def __init__(self, name: str, device: str) -> None:
        super().__init__(name, device)
        run("modprobe", "dm-vdisk")
        run("vdiskctl", "create", "--force", "--empty", "--copies=1", device)
        system.dm_create(name, f"0 8 vdisk 1 {device} 1 store")

    def create(self) -> int:
        disk = next(self.numbers)
        message(self.name, f"disk create d{disk} {DISK_SIZE} sector_size 4096")
        return disk

    def snapshot(self, disk: int) -> int:
        snapshot = next(self.numbers)
        message(self.name, f"on d{disk} snapshot create s{snapshot}")
        return snapshot

    def clone(self, disk: int, snapshot: int) -> int:
        clone = next(self.numbers)
        message(self.name, f"disk clone d{disk} s{snapshot} d{clone}")
        return clone

    def delete(self, disk: int, snapshot: int) -> None:
        message(self.name, f"disk delete d{disk}")
        while system.status(self.name)["job"] != "none":
            time.sleep(0.01)

    def target(self, disk: int) -> str:
        return f"vdisk 1 {self.device} 2 disk d{disk}"


class ThinPool(Pool):
    def __init__(self, name: str, device: str) -> None:
        super().__init__(name, device)
        self.pool = thin_pool(name, device)

    def create(self) -> int:
        disk = next(self.numbers)
        message(self.name, f"create_thin {disk}")
        return disk

    def snapshot(self, disk: int) -> int:
        snapshot = next(self.numbers)
        message(self.name, f"create_snap {snapshot} {disk}")
        return snapshot

    def clone(self, disk: int, snapshot: int) -> int:
        return self.snapshot(snapshot)

    def delete(self, disk: int, snapshot: int) -> None:
        for number in snapshot, disk:
            message(self.name, f"delete {number}")

    def target(self, disk: int) -> str:
        return f"thin {self.pool} {disk}"


POOLS: dict[str, type[Pool]] = {"vdisk-1": Store, "thin": ThinPool}
