# SPDX-License-Identifier: GPL-2.0
"""What qcow2, dm-thin and md RAID1 return after one of their blocks is damaged.

Each holds the same ext4 image. A trial damages a throw-away copy of the first device, starts
the peer on it, and reads back all of the image that is not zero.
"""

import contextlib
import os
import random
from typing import Callable, ContextManager, Iterator

import system
from results import MIB, Part, Results, Settings
from small import ARCHIVE, pack_sources
from stacks import SECTORS, SIZE, Qcow2, Thin, nbd_connect, nbd_disconnect, thin_pool
from system import run

BLOCK, PIECE = 4096, 64 << 10
DEVICE_SIZE = 2 * SIZE
# The image is sparse and the peers pack their metadata, so all of it lies this far in.
SEARCHED = 128 * MIB
DATA_TRIALS = 10
VERDICTS = ("intact", "refused", "silently wrong")

Starter = Callable[[list[str]], ContextManager[str]]
# Bytes that cannot be read, or wrong content by its offset.
Damage = range | dict[int, bytes]


def remove(*names: str) -> None:
    for name in names:
        if os.path.exists(f"/dev/mapper/{name}"):
            run("dmsetup", "remove", "--retry", name)


@contextlib.contextmanager
def start_qcow2(devices: list[str]) -> Iterator[str]:
    path = nbd_connect(devices[0])
    try:
        yield path
    finally:
        nbd_disconnect()


@contextlib.contextmanager
def start_thin(devices: list[str]) -> Iterator[str]:
    try:
        yield system.dm_create("thin", f"0 {SECTORS} thin {thin_pool('thin-pool', devices[0])} 0")
    finally:
        remove_thin()


def remove_thin() -> None:
    remove("thin", "thin-pool", "thin-pool-data", "thin-pool-metadata")


@contextlib.contextmanager
def start_raid1(devices: list[str]) -> Iterator[str]:
    try:
        # As at boot: with whichever members can be recognised.
        members = []
        for device in devices:
            with contextlib.suppress(OSError):
                run("mdadm", "--examine", device)
                members.append(device)
        try:
            run("mdadm", "--assemble", "--run", "/dev/md0", *members)
        except OSError:
            stop_raid1()
            run("mdadm", "--assemble", "--run", "/dev/md0", members[-1])
        yield "/dev/md0"
    finally:
        stop_raid1()


def stop_raid1() -> None:
    if os.path.exists("/sys/block/md0"):
        run("mdadm", "--stop", "/dev/md0")


def make_image() -> dict[int, bytes]:
    """Return the pieces of a file system that are not zero, by their offset."""
    os.mkdir("/run/tree")
    run("tar", "-C", "/run/tree", "-xf", ARCHIVE)
    run("mkfs.ext4", "-q", "-b4096", "-d", "/run/tree", "/run/image", SIZE // BLOCK)
    with open("/run/image", "rb") as image:
        pieces = ((offset, image.read(PIECE)) for offset in range(0, SIZE, PIECE))
        return {offset: piece for offset, piece in pieces if piece != bytes(PIECE)}


def write(path: str, pieces: dict[int, bytes]) -> None:
    with open(path, "r+b", buffering=0) as device:
        for offset, piece in pieces.items():
            os.pwrite(device.fileno(), piece, offset)
        os.fsync(device.fileno())


def judge(start: Starter, devices: list[str], image: dict[int, bytes]) -> str:
    verdict = "refused"
    with contextlib.suppress(OSError), start(devices) as path, open(path, "rb", 0) as disk:
        verdict = "intact"
        for offset, piece in image.items():
            try:
                found = os.pread(disk.fileno(), PIECE, offset)
            except OSError:
                found = b""
            if not piece.startswith(found):
                return "silently wrong"
            if len(found) < PIECE:
                verdict = "refused"
    return verdict


@contextlib.contextmanager
def damaged(devices: list[str], scratch: str, damage: Damage) -> Iterator[list[str]]:
    """Copies of the devices, with the damage on the first."""
    copies = []
    for i, device in enumerate(devices):
        changes = system.dm_slice(f"changes{i}", scratch, i * SIZE, SIZE)
        copies.append(system.dm_create(f"copy{i}",
                                       f"0 {DEVICE_SIZE >> 9} snapshot {device} {changes} N 8"))
    if isinstance(damage, range):
        start, end, size = damage.start >> 9, damage.stop >> 9, DEVICE_SIZE >> 9
        lines = [(0, start, f"linear {copies[0]} 0"), (start, end, "error"),
                 (end, size, f"linear {copies[0]} {end}")]
        copies[0] = system.dm_create("holed", "\n".join(
            f"{first} {last - first} {target}" for first, last, target in lines if last > first))
    else:
        write(copies[0], damage)
    yield copies
    remove("holed", "copy0", "copy1", "changes0", "changes1")


def sweep(name: str, start: Starter, devices: list[str], scratch: str, image: dict[int, bytes],
          results: Results) -> None:
    chance = random.Random(1)
    ours = {piece[i:i + BLOCK] for piece in image.values() for i in range(0, PIECE, BLOCK)}
    with open(devices[0], "rb") as device:
        blocks = [(offset, block) for offset in range(0, SEARCHED, BLOCK)
                  if (block := device.read(BLOCK)) != bytes(BLOCK)]
    metadata = [entry for entry in blocks if entry[1] not in ours]
    data = [entry for entry in blocks if entry[1] in ours]

    def invert_a_byte(block: bytes) -> bytes:
        at = chance.choice([i for i, byte in enumerate(block) if byte])
        return block[:at] + bytes([block[at] ^ 255]) + block[at + 1:]

    def tally(fault: str, trials: list[Damage]) -> None:
        found = []
        for trial in trials:
            with damaged(devices, scratch, trial) as copies:
                found.append(judge(start, copies, image))
        for verdict in VERDICTS:
            results.add(name, fault, verdict, found.count(verdict))

    with damaged(devices, scratch, {}) as copies:
        if judge(start, copies, image) != "intact":
            raise OSError(f"{name} does not return the image even without damage")
    for kind, chosen in ("metadata", metadata), ("data", chance.sample(data, DATA_TRIALS)):
        tally(f"{kind} block unreadable", [range(offset, offset + BLOCK) for offset, _ in chosen])
        tally(f"{kind} block zeroed", [{offset: bytes(BLOCK)} for offset, _ in chosen])
        tally(f"{kind} byte inverted", [{offset: invert_a_byte(block)} for offset, block in chosen])
    tally("one copy unreadable", [range(DEVICE_SIZE)])
    tally("one copy's data zeroed", [{offset: bytes(BLOCK) for offset, _ in data}])


def measure(settings: Settings, results: Results) -> None:
    run("modprobe", "-a", "dm-snapshot", "raid1")
    image, spare = make_image(), system.disks()
    scratch = next(spare)

    qcow2 = Qcow2("qcow2", spare)
    write(qcow2.path, image)
    nbd_disconnect()
    thin = Thin("thin", spare)
    write(thin.path, image)
    remove_thin()
    legs = [next(spare), next(spare)]
    run("mdadm", "--create", "/dev/md0", "--run", "--level=1", "--raid-devices=2",
        "--bitmap=internal", "--assume-clean", *legs)
    write("/dev/md0", image)
    stop_raid1()

    peers: dict[str, tuple[Starter, list[str]]] = {
        "qcow2": (start_qcow2, qcow2.devices), "thin": (start_thin, thin.devices),
        "raid1": (start_raid1, legs)}
    for name in settings.select(peers):
        sweep(name, *peers[name], scratch, image, results)


DAMAGE = Part("qcow2, dm-thin and md RAID1 with a damaged block", [str(DEVICE_SIZE)] * 5, measure,
              pack_sources)
