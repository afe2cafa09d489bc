# SPDX-License-Identifier: GPL-2.0
"""In the guest: mounting, and the operations that follow a pointer."""

import contextlib
import ctypes
import errno
import os
import posixpath
import signal
import subprocess
import tempfile
import time
from dataclasses import dataclass, field
from typing import Any, Iterator

from . import disk, tree

MOUNT_POINT = "/mnt/campaign"

libc = ctypes.CDLL(None, use_errno=True)


@dataclass
class Experience:
    """What a user of the file system saw."""
    mounted: bool = False
    errors: list[str] = field(default_factory=list)     # "step: ERRNO"
    wrong: list[str] = field(default_factory=list)      # read without an error, but not right
    changed: str | None = None                          # the file that was to be written
    stored: bool = False                                # and whether fsync said that it is
    read_only: bool = False
    crash: str | None = None
    log: list[str] = field(default_factory=list)

    @contextlib.contextmanager
    def step(self, name: str) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            self.errors.append(f"{name}: {errno.errorcode.get(error.errno or 0, error.errno)}")


def check(result: int) -> None:
    if result:
        raise OSError(ctypes.get_errno(), "")


def is_mounted() -> bool:
    with open("/proc/self/mounts") as mounts:
        return f" {MOUNT_POINT} " in mounts.read()


@contextlib.contextmanager
def kernel_mount(driver: dict[str, Any], seen: Experience) -> Iterator[None]:
    with seen.step("mount"):
        check(libc.mount(disk.PATH.encode(), MOUNT_POINT.encode(), driver["type"].encode(),
                         ctypes.c_ulong(0), driver["options"].encode()))
    yield


@contextlib.contextmanager
def fuse_mount(driver: dict[str, Any], seen: Experience) -> Iterator[None]:
    with tempfile.TemporaryFile("w+", errors="replace") as log:
        with subprocess.Popen([driver["type"], "-o", driver["options"], disk.PATH, MOUNT_POINT],
                              stdout=log, stderr=log) as daemon:
            while daemon.poll() is None and not is_mounted():
                time.sleep(0.02)
            if not is_mounted():
                seen.errors.append("mount: refused")
            yield
        if daemon.returncode < 0:
            seen.crash = f"{driver['type']} died of {signal.Signals(-daemon.returncode).name}"
        log.seek(0)
        seen.log += log.read().splitlines()


@contextlib.contextmanager
def mounted(driver: dict[str, Any], seen: Experience) -> Iterator[None]:
    os.makedirs(MOUNT_POINT, exist_ok=True)
    with (fuse_mount if driver["fuse"] else kernel_mount)(driver, seen):
        seen.mounted = is_mounted()
        try:
            yield
        finally:
            if seen.mounted:
                with contextlib.suppress(OSError):
                    seen.read_only = bool(os.statvfs(MOUNT_POINT).f_flag & os.ST_RDONLY)
                check(libc.umount2(MOUNT_POINT.encode(), 0))


@contextlib.contextmanager
def ordinary_user() -> Iterator[None]:
    os.setegid(tree.USER)
    os.seteuid(tree.USER)
    try:
        yield
    finally:
        os.seteuid(0)
        os.setegid(0)


@contextlib.contextmanager
def opened(path: str, flags: int) -> Iterator[int]:
    # A damaged inode can turn out to be a FIFO.
    fd = os.open(MOUNT_POINT + path, flags | os.O_NONBLOCK, 0o666)
    try:
        yield fd
    finally:
        os.close(fd)


def write_file(path: str, flags: int, rewritten: bool) -> None:
    with opened(path, os.O_WRONLY | flags) as fd:
        for index in tree.FILES.get(path, tree.NEW_BLOCKS):
            os.pwrite(fd, tree.block(path, index, rewritten), index * tree.BLOCK_SIZE)
        os.fsync(fd)


def fill() -> None:
    os.umask(0)
    for path in tree.FILES:
        os.makedirs(MOUNT_POINT + posixpath.dirname(path), exist_ok=True)
        write_file(path, os.O_CREAT, rewritten=False)
    for path in tree.ATTRIBUTE_FILES:
        os.setxattr(MOUNT_POINT + path, tree.ATTRIBUTE_NAME, tree.attribute(path))
    # NTFS keeps a descriptor for each mode it has seen. These push its indexes out of $Secure.
    for mode in range(0o630, 0o667):
        os.chmod(MOUNT_POINT + tree.ATTRIBUTE_FILES[0], mode)


def list_directory(path: str, seen: Experience) -> None:
    with seen.step("list"):
        if set(os.listdir(MOUNT_POINT + path)) - {"lost+found"} != tree.entries(path):
            seen.wrong.append(f"the entries of {path}")


def read_data(path: str, seen: Experience) -> None:
    with seen.step("read"), opened(path, os.O_RDONLY) as fd:
        for index in tree.FILES[path]:
            if os.pread(fd, tree.BLOCK_SIZE, index * tree.BLOCK_SIZE) != tree.block(path, index):
                seen.wrong.append(f"block {index} of {path}")


def read(path: str, seen: Experience) -> None:
    read_data(path, seen)
    with seen.step("getxattr"):
        if os.getxattr(MOUNT_POINT + path, tree.ATTRIBUTE_NAME) != tree.attribute(path):
            seen.wrong.append(f"the attribute of {path}")


def change(step: str, path: str, flags: int, seen: Experience) -> None:
    seen.changed = path
    with seen.step(step):
        write_file(path, flags, rewritten=True)
        seen.stored = True


def write(path: str, seen: Experience) -> None:
    read_data(path, seen)
    change("write", path, 0, seen)


def create(path: str, seen: Experience) -> None:
    list_directory(path, seen)
    change("create", posixpath.join(path, tree.NEW_NAME), os.O_CREAT | os.O_EXCL, seen)


OPERATIONS = {"mount": list_directory, "create": create, "read": read, "write": write}


def run(driver: dict[str, Any], operation: str, path: str) -> Experience:
    seen = Experience()
    with mounted(driver, seen):
        if seen.mounted:
            with ordinary_user():
                OPERATIONS[operation](path, seen)
    return seen
