# SPDX-License-Identifier: GPL-2.0
"""The guest as the benchmarks see it: commands, disks, their limits and counters, and fio."""

import contextlib
import fcntl
import functools
import json
import mmap
import os
import re
import struct
import subprocess
import time
import tty
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO, Iterable, Iterator

from results import MIB

BUFIO, VDISK = Path("/sys/module/dm_bufio/parameters"), Path("/sys/module/dm_vdisk/parameters")
DM_DEV_CREATE, DM_DEV_REMOVE, DM_DEV_RESUME, DM_TABLE_LOAD = 3, 4, 6, 9
DM_TABLE_STATUS, DM_TARGET_MSG = 12, 14
DM_SUSPEND_FLAG = 2


def run(*command: object, stdin: str = "") -> str:
    words = [str(word) for word in command]
    done = subprocess.run(words, input=stdin, capture_output=True, text=True)
    if done.returncode:
        raise OSError(f"{' '.join(words)}: {(done.stderr or done.stdout).strip()}")
    return done.stdout


def timed(*command: object) -> float:
    start = time.monotonic()
    run(*command)
    return time.monotonic() - start


def script(name: str, *arguments: str) -> Path:
    """On the host: run one of the scripts that print a folder, and let its messages through."""
    path = Path(__file__).resolve().parents[5] / "scripts" / name
    return Path(subprocess.check_output([path, *arguments], text=True).strip())


def device_size(device: str) -> int:
    with open(device, "rb", buffering=0) as file:
        return file.seek(0, os.SEEK_END)


def flush(device: str) -> None:
    with open(device, "rb", buffering=0) as file:
        os.fsync(file.fileno())


def disks() -> Iterator[str]:
    return iter(os.environ["VDISK_TEST_DISKS"].split())


@functools.cache
def monitor() -> BinaryIO:
    """This guest's own QEMU, whose monitor the host has wired to a serial port."""
    port = open(os.open("/dev/ttyS2", os.O_RDWR | os.O_NOCTTY), "r+b", buffering=0)
    tty.setraw(port.fileno())
    ask(port, "qmp_capabilities")
    return port


def ask(port: BinaryIO, command: str, **arguments: object) -> None:
    """The first byte resets QEMU's parser, to which the port echoed while it was not raw."""
    request = {"execute": command, "arguments": arguments, "id": "bench"}
    port.write(b"\xff" + json.dumps(request).encode() + b"\n")
    while b'"bench"' not in (reply := port.readline()):
        pass
    if b'"error"' in reply:
        raise OSError(f"QEMU refused {command}: {reply.decode()}")


def limit(devices: list[str], bps: int = 0, iops: int = 0) -> None:
    """Limit each of these virtio disks. Zero lifts a limit."""
    for device in devices:
        ask(monitor(), "block_set_io_throttle",
            device=Path("/sys/block", Path(device).name, "serial").read_text(),
            bps=bps, bps_rd=0, bps_wr=0, iops=iops, iops_rd=0, iops_wr=0)


@dataclass
class Traffic:
    requests: int = 0
    read: int = 0
    written: int = 0
    flushes: int = 0
    in_flight: int = 0


def traffic(devices: list[str]) -> Traffic:
    total = Traffic()
    for device in devices:
        number = os.stat(device).st_rdev
        stat = Path(f"/sys/dev/block/{os.major(number)}:{os.minor(number)}/stat")
        fields = [int(word) for word in stat.read_text().split()]
        total.requests += fields[0] + fields[4]
        total.read += fields[2] * 512
        total.written += fields[6] * 512
        total.flushes += fields[15]
        total.in_flight += fields[8]
    return total


def numbers(path: str, name: str) -> int:
    """The sum of the numbers that follow a name at the start of a line."""
    return sum(map(int, re.findall(rf"^\s*{name}:?\s+(\d+)", Path(path).read_text(), re.M)))


def kernel_memory() -> int:
    """Bytes that are neither free, a process's, nor in the page cache or a cache of maps."""
    Path("/proc/sys/vm/stat_refresh").write_text("1")
    others = numbers("/proc/meminfo", "(?:MemFree|Buffers|Cached|AnonPages|PageTables|"
                                      "SReclaimable)") << 10
    others += numbers("/proc/zoneinfo", "count") * 4096
    for module, parameter in (BUFIO, "current_allocated_bytes"), (VDISK, "cached_bytes"):
        if module.parent.exists():
            others += int((module / parameter).read_text())
    return (numbers("/proc/meminfo", "MemTotal") << 10) - others


@contextlib.contextmanager
def small_caches(size: int) -> Iterator[None]:
    """Shrink the cache of each store, and the one that the users of dm-bufio share."""
    wanted = {BUFIO / "max_cache_size_bytes": size, VDISK / "cache_kib": size >> 10}
    # Writing 0 would bring dm-bufio's default back only at its next sweep, up to 30 s later.
    before = {path: path.read_text() for path in wanted if path.parents[1].exists()}
    for path in before:
        path.write_text(str(wanted[path]))
    yield
    for path, value in before.items():
        path.write_text(value)


def dm_create(name: str, table: str) -> str:
    run("dmsetup", "create", name, stdin=table)
    run("dmsetup", "mknodes", name)
    return f"/dev/mapper/{name}"


def dm_slice(name: str, device: str, offset: int, size: int) -> str:
    return dm_create(name, f"0 {size >> 9} linear {device} {offset >> 9}")


def dm_ioctl(request: int, name: str, payload: bytes = b"", flags: int = 0) -> bytes:
    """Starting dmsetup costs an emulated guest more than most of what is timed here."""
    size, start = 16384, 312
    buffer = bytearray(struct.pack("6I4xI16x128s136x", 4, 0, 0, size, start,
                                   request == DM_TABLE_LOAD, flags, name.encode()))
    buffer += payload.ljust(size - start, b"\0")
    with open("/dev/mapper/control", "rb") as control:
        fcntl.ioctl(control, 0xc138fd00 | request, buffer)
    return bytes(buffer[start:])


def dm_activate(name: str, size: int, target: str) -> None:
    """What "dmsetup create" does, for a table of one line."""
    kind, arguments = target.encode().split(maxsplit=1)
    dm_ioctl(DM_DEV_CREATE, name)
    dm_ioctl(DM_TABLE_LOAD, name, struct.pack("2Q8x16s", 0, size >> 9, kind) + arguments)
    dm_ioctl(DM_DEV_RESUME, name)


def dm_suspend_and_resume(name: str) -> None:
    dm_ioctl(DM_DEV_RESUME, name, flags=DM_SUSPEND_FLAG)
    dm_ioctl(DM_DEV_RESUME, name)


def dm_node(name: str) -> str:
    return next(f"/dev/{path.parts[3]}" for path in Path("/sys/block").glob("dm-*/dm/name")
                if path.read_text() == f"{name}\n")


def dm_remove(name: str) -> None:
    dm_ioctl(DM_DEV_REMOVE, name)


def message(name: str, text: str) -> None:
    dm_ioctl(DM_TARGET_MSG, name, bytes(8) + text.encode())


def status(name: str) -> dict[str, str]:
    line = dm_ioctl(DM_TABLE_STATUS, name)[40:].split(b"\0")[0].decode()
    return dict(word.split("=", 1) for word in line.split())


def fio_command(options: str) -> list[str]:
    return ["fio", "--thread", "--direct=1", "--ioengine=libaio", "--group_reporting",
            "--disk_util=0", "--output-format=json", *(f"--{option}" for option in options.split())]


@dataclass
class Rates:
    mib: float
    iops: float


def rates_of(job: dict[str, Any]) -> Rates:
    read, write = job["read"], job["write"]
    return Rates((read["bw_bytes"] + write["bw_bytes"]) / MIB, read["iops"] + write["iops"])


def fio_jobs(options: str) -> list[dict[str, Any]]:
    output = run(*fio_command(options))
    return list(json.loads(output[output.index("{"):])["jobs"])


def fio(devices: list[str], options: str) -> list[Rates]:
    """Do the same on one device after the other. Starting fio takes an emulated guest long."""
    sections = " ".join(f"name=job stonewall filename={device}" for device in devices)
    return [rates_of(job) for job in fio_jobs(f"{options} {sections}")]


def lasting(seconds: float) -> str:
    """Options for a timed run. The ramp fills journals and spends QEMU's burst allowance."""
    return f"time_based runtime={seconds * 1000:.0f}ms ramp_time={seconds * 250:.0f}ms end_fsync=1"


def fill(devices: list[str], size: int) -> None:
    fio(devices, f"rw=write bs=1m iodepth=8 size={size} end_fsync=1")


def scatter(devices: list[str], size: int) -> None:
    """Overwrite every sector once, in random order."""
    fio(devices, f"rw=randwrite bs=4k iodepth=32 size={size} end_fsync=1")


def write_blocks(device: str, offsets: Iterable[int], length: int) -> None:
    buffer = mmap.mmap(-1, length)
    buffer.write(b"x" * length)
    descriptor = os.open(device, os.O_WRONLY | os.O_DIRECT)
    for offset in offsets:
        os.pwrite(descriptor, buffer, offset)
    os.close(descriptor)
