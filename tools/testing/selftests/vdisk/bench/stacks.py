# SPDX-License-Identifier: GPL-2.0
"""dm-vdisk and the stacks that it is compared with, each as a disk of the same size."""

import time
from pathlib import Path
from typing import Callable, Iterator

from results import MIB
from system import dm_create, dm_slice, message, run

SIZE = 1024 * MIB
SECTORS = SIZE >> 9
DEVICE_SIZE = "2G"
POOL_METADATA, POOL_DATA = 16 * MIB, 1536 * MIB


def key_file() -> Path:
    path = Path("/run/bench.key")
    path.write_text("A benchmark has no secrets")
    return path


class Stack:
    """Takes the devices that it needs from @spare, and presents the disk at @path."""
    can_snapshot = False

    def __init__(self, name: str, spare: Iterator[str], nr_devices: int = 1) -> None:
        self.name = name
        self.devices = [next(spare) for _ in range(nr_devices)]
        self.path = f"/dev/mapper/{name}"
        self.layers = [name]

    def snapshot(self, number: int) -> None:
        raise NotImplementedError

    def settle(self) -> None:
        """Write out what has been put off: a journal, or a checkpoint."""
        for layer in self.layers:
            run("dmsetup", "suspend", layer)
            run("dmsetup", "resume", layer)


class Linear(Stack):
    def __init__(self, name: str, spare: Iterator[str]) -> None:
        super().__init__(name, spare)
        dm_slice(name, self.devices[0], 0, SIZE)


class Crypt(Stack):
    def __init__(self, name: str, spare: Iterator[str], options: str) -> None:
        super().__init__(name, spare)
        run("modprobe", "-a", "dm-crypt", "dm-integrity", "gcm", "xts")
        run("cryptsetup", "luksFormat", "-q", "--pbkdf=pbkdf2", "--pbkdf-force-iterations=1000",
            "--sector-size=4096", *options.split(), self.devices[0], key_file())
        run("cryptsetup", "open", "--key-file", key_file(), self.devices[0], name)
        run("dmsetup", "mknodes")
        if "--integrity" in options:
            self.layers.append(f"{name}_dif")


def integrity(name: str, device: str) -> str:
    """In journal mode, the only one that keeps data and checksum together in a crash."""
    run("modprobe", "-a", "dm-integrity", "xxhash_generic")
    table = f"integrity {device} 0 8 J 2 block_size:4096 internal_hash:xxhash64"
    dm_create(name, f"0 8 {table}")
    run("dmsetup", "remove", name)
    return dm_create(name, f"0 {POOL_METADATA + POOL_DATA >> 9} {table}")


def thin_pool(name: str, device: str) -> str:
    run("modprobe", "dm-thin-pool")
    metadata = dm_slice(f"{name}-metadata", device, 0, POOL_METADATA)
    data = dm_slice(f"{name}-data", device, POOL_METADATA, POOL_DATA)
    return dm_create(name, f"0 {POOL_DATA >> 9} thin-pool {metadata} {data} 128 0")


class Thin(Stack):
    can_snapshot = True

    def __init__(self, name: str, spare: Iterator[str], checked_copies: int = 0) -> None:
        super().__init__(name, spare, checked_copies or 1)
        self.pool = f"{name}-pool"
        self.layers += [f"{name}-leg{i}" for i in range(checked_copies)]
        legs = [integrity(leg, device) for leg, device in zip(self.layers[1:], self.devices)]
        below = (legs or self.devices)[0]
        if len(legs) == 2:
            run("modprobe", "-a", "dm-raid", "raid1")
            below = dm_create(f"{name}-raid", f"0 {POOL_METADATA + POOL_DATA >> 9} raid raid1 "
                                              f"2 0 nosync 2 - {legs[0]} - {legs[1]}")
        # The pool reads no other block before it has written it.
        run("dd", "if=/dev/zero", f"of={below}", "bs=1M", "count=1", "oflag=direct")
        pool = thin_pool(self.pool, below)
        message(self.pool, "create_thin 0")
        dm_create(name, f"0 {SECTORS} thin {pool} 0")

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

    def __init__(self, name: str, spare: Iterator[str]) -> None:
        super().__init__(name, spare)
        run("qemu-img", "create", "-f", "qcow2", self.devices[0], SIZE)
        self.path = nbd_connect(self.devices[0])
        self.layers = []

    def snapshot(self, number: int) -> None:
        nbd_disconnect()
        run("qemu-img", "snapshot", "-c", f"s{number}", self.devices[0])
        nbd_connect(self.devices[0])


class Vdisk(Stack):
    can_snapshot = True

    def __init__(self, name: str, spare: Iterator[str], copies: int = 1, size: int = SIZE,
                 encrypt: bool = False, backing: str = "") -> None:
        super().__init__(name, spare, copies)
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

    def snapshot(self, number: int) -> None:
        message(self.name, f"snapshot create s{number}")


STACKS: dict[str, Callable[[str, Iterator[str]], Stack]] = {
    "linear": Linear,
    "thin": Thin,
    "qcow2": Qcow2,
    "thin-integrity": lambda name, spare: Thin(name, spare, checked_copies=1),
    "vdisk-1": Vdisk,
    "thin-raid1-integrity": lambda name, spare: Thin(name, spare, checked_copies=2),
    "vdisk-2": lambda name, spare: Vdisk(name, spare, copies=2),
    "crypt": lambda name, spare: Crypt(name, spare, "--cipher=aes-xts-plain64 --key-size=512"),
    "luks2-integrity": lambda name, spare: Crypt(
        name, spare, "--cipher=aes-gcm-random --integrity=aead --key-size=256 --integrity-no-wipe"),
    "vdisk-encrypted": lambda name, spare: Vdisk(name, spare, encrypt=True),
}
DEVICES_FOR_ALL = [DEVICE_SIZE] * 12

EQUAL_PROTECTION = {"vdisk-1": "thin-integrity", "vdisk-2": "thin-raid1-integrity",
                    "vdisk-encrypted": "luks2-integrity"}
