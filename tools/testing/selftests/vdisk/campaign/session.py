# SPDX-License-Identifier: GPL-2.0
"""One boot of a guest that runs the agent on a new store."""

import argparse
import contextlib
import json
import os
import re
import select
import signal
import socket
import tempfile
import threading
import time
from pathlib import Path
from typing import Any

from harness import guest

from .model import VDISKCTL, CampaignError, must_run

BOOT_PATIENCE = 300
STORE_CAPACITY = "256M"


class GuestDied(Exception):
    """The kernel crashed or hung."""


class Session:
    def __init__(self, kernel: str, modules: Path, image: Path, copies: int) -> None:
        self.folder = tempfile.TemporaryDirectory(prefix="vdisk-campaign.")
        work = Path(self.folder.name)
        self.devices = [work / f"device{i}" for i in range(copies)]
        self.pid_file = work / "pid"
        self.output = b""
        self.outcome: guest.Outcome | None = None
        self.trials = 0
        must_run(VDISKCTL, "import", "--format", "raw", "--capacity", STORE_CAPACITY, image,
                 *self.devices)

        parser = argparse.ArgumentParser()
        guest.add_options(parser)
        options = parser.parse_args(["--kernel", kernel, "--cpus", "1", "--memory", "768M"])
        options.timeout = threading.TIMEOUT_MAX
        options.pid_file = self.pid_file
        options.disk = [guest.Disk(file=str(device)) for device in self.devices]
        options.env = [f"PYTHONPATH={guest.HARNESS.parent}"]
        options.qemu = ["-chardev", f"socket,id=agent,path={guest.quoted(work / 'socket')}",
                        "-device", "virtio-serial-pci", "-device", "virtserialport,chardev=agent"]

        with socket.socket(socket.AF_UNIX) as server:
            server.bind(str(work / "socket"))
            server.listen()
            self.thread = threading.Thread(target=self.boot, args=(options, modules), daemon=True)
            self.thread.start()
            while not select.select([server], [], [], 1)[0]:
                if not self.thread.is_alive():
                    raise CampaignError(f"the guest did not start: {self.output.decode()}")
            self.connection = server.accept()[0]

    def boot(self, options: argparse.Namespace, modules: Path) -> None:
        def collect(data: bytes) -> None:
            self.output += data

        try:
            self.outcome = guest.run(options, modules,
                                     ["/usr/bin/python3", "-m", "campaign.agent"], collect)
        except (guest.SetupError, OSError) as error:
            collect(str(error).encode())

    def qemu(self) -> int:
        while not (self.pid_file.exists() and (text := self.pid_file.read_text())):
            time.sleep(0.01)
        return int(text)

    def clock(self) -> float:
        """Seconds that leave out QEMU's waits for a CPU: a busy host is not a hung guest."""
        waits = [0]
        with contextlib.suppress(OSError):
            for path in Path(f"/proc/{self.qemu()}/task").glob("*/schedstat"):
                with contextlib.suppress(OSError):
                    waits.append(int(path.read_text().split()[1]))
        return time.monotonic() - max(waits) / 1e9

    def call(self, request: str, patience: float = BOOT_PATIENCE, **arguments: Any) -> Any:
        reply = b""
        deadline = self.clock() + patience
        with contextlib.suppress(ConnectionError):
            self.connection.sendall(json.dumps({"request": request, **arguments}).encode() + b"\n")
            while not reply.endswith(b"\n"):
                if not select.select([self.connection], [], [], 1)[0]:
                    if self.clock() > deadline:
                        self.stop()
                        raise GuestDied(self.kernel_report() or "hang")
                elif piece := self.connection.recv(1 << 20):
                    reply += piece
                else:
                    break
        if reply.endswith(b"\n"):
            return json.loads(reply)
        self.thread.join()
        if report := self.kernel_report():
            raise GuestDied(report)
        raise CampaignError(f"the guest's agent failed:\n{self.output.decode(errors='replace')}")

    def kernel_report(self) -> str | None:
        log = self.outcome.log if self.outcome else ""
        report = guest.kernel_report(log)
        place = re.search(r"RIP: 0010:(\S+)", log)
        return report and re.sub(r"^\[.*?\] ", "", report).strip() + \
            (f" in {place[1]}" if place else "")

    def export(self, image: Path) -> None:
        """Copy out the disk as the last request, or a crash, has left it."""
        image.unlink(missing_ok=True)
        must_run(VDISKCTL, "export", "--format", "raw", "--output", image, *self.devices)

    def stop(self) -> None:
        if self.thread.is_alive():
            with contextlib.suppress(ProcessLookupError):
                os.kill(self.qemu(), signal.SIGKILL)
            self.thread.join()

    def close(self) -> None:
        self.stop()
        self.connection.close()
        self.folder.cleanup()
