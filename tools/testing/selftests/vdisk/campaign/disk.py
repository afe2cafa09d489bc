# SPDX-License-Identifier: GPL-2.0
"""In the guest: the disk, its trace and the kernel's log, without starting a process."""

import contextlib
import ctypes
import mmap
import os
import re
import subprocess
from pathlib import Path

from .tree import BLOCK_SIZE

NAME = "campaign"
PATH = f"/dev/mapper/{NAME}"
TRACING = Path("/sys/kernel/tracing")
# The kernel also logs things, such as a late timer, that are not the file system's doing.
ABOUT_THE_DISK = re.compile(r"\bdm-\d|^(WARNING|BUG|UBSAN):")
# Tasks of libdevmapper.h.
SUSPEND, RESUME, MESSAGE = 4, 5, 17

library = ctypes.CDLL("libdevmapper.so.1.02.1")
library.dm_task_create.restype = ctypes.c_void_p


def control(kind: int, text: str = "") -> None:
    task = ctypes.c_void_p(library.dm_task_create(kind))
    done = (library.dm_task_set_name(task, NAME.encode()) and
            (not text or library.dm_task_set_message(task, text.encode())) and
            library.dm_task_run(task))
    library.dm_task_destroy(task)
    if not done:
        raise OSError(f"device-mapper refused task {kind} {text}")


def message(text: str) -> None:
    control(MESSAGE, text)


def read_block(device: str, offset: int) -> bytes:
    with open(os.open(device, os.O_RDONLY | os.O_DIRECT), "rb", 0) as file, \
            mmap.mmap(-1, BLOCK_SIZE) as aligned:
        os.preadv(file.fileno(), [aligned], offset)
        return aligned.read()


def write_block(device: str, offset: int, data: bytes) -> None:
    with open(os.open(device, os.O_WRONLY | os.O_DIRECT), "wb", 0) as file, \
            mmap.mmap(-1, BLOCK_SIZE) as aligned:
        aligned.write(data)
        os.pwrite(file.fileno(), aligned, offset)


def drain(fd: int) -> list[str]:
    """Return the lines that can be read at once."""
    data = b""
    with contextlib.suppress(BlockingIOError):
        while True:
            with contextlib.suppress(BrokenPipeError):      # the log has wrapped around
                if not (piece := os.read(fd, 1 << 16)):
                    break
                data += piece
    return data.decode(errors="replace").splitlines()


class Watch:
    """What the disk and the kernel have had to say since the last look."""

    def __init__(self) -> None:
        (TRACING / "options/context-info").write_text("0")
        (TRACING / "events/dm_vdisk/enable").write_text("1")
        Path("/proc/sys/kernel/printk_ratelimit").write_text("0")
        # The console is slow, and only needed for a crash.
        Path("/proc/sys/kernel/printk").write_text("2")
        self.trace_pipe = os.open(TRACING / "trace_pipe", os.O_RDONLY | os.O_NONBLOCK)
        self.kmsg = os.open("/dev/kmsg", os.O_RDONLY | os.O_NONBLOCK)

    def follow(self, layer: str) -> None:
        (TRACING / "events/dm_vdisk/filter").write_text(f'layer == "{layer}"')

    def trace(self) -> list[str]:
        return drain(self.trace_pipe)

    def log(self) -> list[str]:
        lines = (line.partition(";")[2] for line in drain(self.kmsg) if not line.startswith(" "))
        return [line for line in lines if ABOUT_THE_DISK.search(line)]


def open_disk(devices: list[str]) -> None:
    subprocess.run(["vdiskctl", "open", "--allow-faults", NAME, *devices], check=True)
    minor = os.minor(os.stat(PATH).st_rdev)
    Path(f"/sys/block/dm-{minor}/queue/read_ahead_kb").write_text("0")
