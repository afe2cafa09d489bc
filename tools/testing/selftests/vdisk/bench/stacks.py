# SPDX-License-Identifier: GPL-2.0
"""dm-vdisk and the stacks that it is compared with, each as a disk of the same size."""

import time
from functools import partial
from pathlib import Path
from typing import Callable, Iterator

import zfs
from results import MIB
from system import (device_size, dm_create, dm_slice, dm_suspend_and_resume, flush, message, run,
                    status)

SIZE = 1024 * MIB
SECTORS = SIZE >> 9
DEVICE_SIZE = "2G"
POOL_METADATA, POOL_DATA = 16 * MIB, 1536 * MIB


def device_size_for(size: int) -> int:
    """A device is 25% larger than its disk. The fixed costs of a small disk need more."""
    return size + max(size // 4, 512 * MIB)


def key_file() -> Path:
    path = Path("/run/bench.key")
    path.write_text("A benchmark has no secrets")
    return path


class Stack:
    """Takes the devices that it needs from @spare, and presents the disk at @path."""
    can_snapshot = False

    def __init__(self, name: str, spare: Iterator[str], size: int, nr_devices: int = 1) -> None:
        self.name, self.size = name, size
        self.devices = [next(spare) for _ in range(nr_devices)]
        self.path = f"/dev/mapper/{name}"
        self.journals: list[str] = []

    def snapshot(self, number: int) -> None:
        raise NotImplementedError

    def settle(self) -> None:
        """Write out what has been put off: a journal, or a checkpoint."""
        flush(self.path)
        for journal in self.journals:
            dm_suspend_and_resume(journal)

    def catch_up(self) -> None:
        """Finish the work that an earlier, faster load has left and that the running one would
        never have built up. A journal of a fixed size is as full under either, and stays."""

    def last_checkpoint(self) -> int | None:
        """Return its number, if the stack writes its metadata in large, infrequent batches."""
        return None

    def remove(self) -> None:
        """Take the stack down. It must be the only one in the guest."""
        run("dmsetup", "remove_all")


class Linear(Stack):
    def __init__(self, name: str, spare: Iterator[str], size: int = SIZE) -> None:
        super().__init__(name, spare, size)
        dm_slice(name, self.devices[0], 0, size)


class Crypt(Stack):
    def __init__(self, name: str, spare: Iterator[str], options: str, size: int = SIZE) -> None:
        super().__init__(name, spare, size)
        run("modprobe", "-a", "dm-crypt", "dm-integrity", "gcm", "xts")
        run("cryptsetup", "luksFormat", "-q", "--pbkdf=pbkdf2", "--pbkdf-force-iterations=1000",
            "--sector-size=4096", *options.split(), self.devices[0], key_file())
        run("cryptsetup", "open", "--key-file", key_file(), self.devices[0], name)
        run("dmsetup", "mknodes")
        if "--integrity" in options:
            self.journals.append(f"{name}_dif")


def integrity(name: str, device: str, size: int) -> str:
    """In journal mode, the only one that keeps data and checksum together in a crash."""
    run("modprobe", "-a", "dm-integrity", "xxhash_generic")
    table = f"integrity {device} 0 8 J 2 block_size:4096 internal_hash:xxhash64"
    dm_create(name, f"0 8 {table}")
    run("dmsetup", "remove", name)
    return dm_create(name, f"0 {size >> 9} {table}")


def thin_pool(name: str, device: str, metadata_size: int = POOL_METADATA,
              data_size: int = POOL_DATA) -> str:
    run("modprobe", "dm-thin-pool")
    metadata = dm_slice(f"{name}-metadata", device, 0, metadata_size)
    data = dm_slice(f"{name}-data", device, metadata_size, data_size)
    return dm_create(name, f"0 {data_size >> 9} thin-pool {metadata} {data} 128 0")


class Thin(Stack):
    can_snapshot = True

    def __init__(self, name: str, spare: Iterator[str], checked_copies: int = 0,
                 size: int = SIZE) -> None:
        super().__init__(name, spare, size, checked_copies or 1)
        self.pool = f"{name}-pool"
        # The pool gets half of the spare room, and leaves the rest to dm-integrity.
        data_size = (size + device_size(self.devices[0])) // 2 // MIB * MIB
        metadata_size = max(POOL_METADATA, size // 192 // MIB * MIB)
        total = metadata_size + data_size
        self.journals = [f"{name}-leg{i}" for i in range(checked_copies)]
        legs = [integrity(leg, device, total) for leg, device in zip(self.journals, self.devices)]
        below = (legs or self.devices)[0]
        if len(legs) == 2:
            run("modprobe", "-a", "dm-raid", "raid1")
            below = dm_create(f"{name}-raid", f"0 {total >> 9} raid raid1 "
                                              f"2 0 nosync 2 - {legs[0]} - {legs[1]}")
        # The pool reads no other block before it has written it.
        run("dd", "if=/dev/zero", f"of={below}", "bs=1M", "count=1", "oflag=direct")
        pool = thin_pool(self.pool, below, metadata_size, data_size)
        message(self.pool, "create_thin 0")
        dm_create(name, f"0 {size >> 9} thin {pool} 0")

    def snapshot(self, number: int) -> None:
        run("dmsetup", "suspend", self.name)
        message(self.pool, f"create_snap {number + 1} 0")
        run("dmsetup", "resume", self.name)


def nbd_connect(image: str, *options: str) -> str:
    run("modprobe", "nbd")
    run("qemu-nbd", "--connect=/dev/nbd0", "--format=qcow2", "--cache=none", "--aio=native",
        "--discard=unmap", "--pid-file=/run/nbd.pid", *options, image)
    while Path("/sys/block/nbd0/size").read_text() == "0\n":
        time.sleep(0.05)
    return "/dev/nbd0"


def nbd_server() -> Path:
    return Path("/proc", Path("/run/nbd.pid").read_text().strip())


def nbd_disconnect() -> None:
    server = nbd_server()
    run("qemu-nbd", "--disconnect", "/dev/nbd0")
    while (server / "exe").exists():
        time.sleep(0.05)


class Qcow2(Stack):
    can_snapshot = True

    def __init__(self, name: str, spare: Iterator[str], size: int = SIZE) -> None:
        super().__init__(name, spare, size)
        run("qemu-img", "create", "-f", "qcow2", self.devices[0], size)
        self.path = nbd_connect(self.devices[0])

    def remove(self) -> None:
        nbd_disconnect()

    def snapshot(self, number: int) -> None:
        nbd_disconnect()
        run("qemu-img", "snapshot", "-c", f"s{number}", self.devices[0])
        nbd_connect(self.devices[0])


class Zvol(Stack):
    """A ZFS volume without compression or caching of data, on one device or on a mirror."""
    pool = "bench"

    def __init__(self, name: str, spare: Iterator[str], block: str, copies: int = 1,
                 size: int = SIZE) -> None:
        super().__init__(name, spare, size, copies)
        zfs.create_pool(self.pool, self.devices)
        zfs.command("zfs", "create", "-s", "-b", block, "-V", size, f"{self.pool}/volume")
        self.path = "/dev/zd0"
        deadline = time.monotonic() + 60
        while not Path(self.path).exists():
            if time.monotonic() > deadline:
                raise OSError(f"{self.path} did not appear")
            time.sleep(0.05)

    def settle(self) -> None:
        zfs.command("zpool", "sync", self.pool)

    def catch_up(self) -> None:
        """ZFS holds the writes of a few seconds, so its backlog depends on the load."""
        self.settle()

    def last_checkpoint(self) -> int:
        return zfs.last_transaction_group(self.pool)

    def remove(self) -> None:
        zfs.destroy_pool(self.pool, self.devices)

    def snapshot(self, number: int) -> None:
        zfs.command("zfs", "snapshot", f"{self.pool}/volume@s{number}")


class Vdisk(Stack):
    can_snapshot = True

    def __init__(self, name: str, spare: Iterator[str], copies: int = 1, size: int = SIZE,
                 encrypt: bool = False, backing: str = "") -> None:
        super().__init__(name, spare, size, copies)
        self.key = ["--key-file", str(key_file())] if encrypt else []
        run("modprobe", "dm-vdisk")
        run("vdiskctl", "create", "--force", "--sector-size=4096", f"--copies={copies}",
            f"--size={size}", *self.key, *["--encrypt", "--iter-time=0"] * encrypt,
            *["--backing", backing] * bool(backing), *self.devices)
        self.open()

    def open(self) -> None:
        run("vdiskctl", "open", *self.key, self.name, *self.devices)

    def close(self) -> None:
        run("vdiskctl", "close", self.name)

    def settle(self) -> None:
        message(self.name, "checkpoint")

    def last_checkpoint(self) -> int:
        return int(status(self.name)["generation"])

    def remove(self) -> None:
        self.close()

    def snapshot(self, number: int) -> None:
        message(self.name, f"snapshot create s{number}")


# Each takes a name, the spare devices and, if it is not to be SIZE, a size.
STACKS: dict[str, Callable[..., Stack]] = {
    "linear": Linear,
    "thin": Thin,
    "qcow2": Qcow2,
    "thin-integrity": partial(Thin, checked_copies=1),
    "zvol-16k": partial(Zvol, block="16k"),
    "zvol-4k": partial(Zvol, block="4k"),
    "vdisk-1": Vdisk,
    "thin-raid1-integrity": partial(Thin, checked_copies=2),
    "zvol-16k-mirror": partial(Zvol, block="16k", copies=2),
    "zvol-4k-mirror": partial(Zvol, block="4k", copies=2),
    "vdisk-2": partial(Vdisk, copies=2),
    "crypt": partial(Crypt, options="--cipher=aes-xts-plain64 --key-size=512"),
    "luks2-integrity": partial(
        Crypt, options="--cipher=aes-gcm-random --integrity=aead --key-size=256 "
                       "--integrity-no-wipe"),
    "vdisk-encrypted": partial(Vdisk, encrypt=True),
}
