# SPDX-License-Identifier: GPL-2.0
"""In the guest: carries out the host's requests, each a line of JSON on a virtio port.

The disk is suspended between requests, so that the host can read the store's files.
"""

import contextlib
import dataclasses
import glob
import json
import os
import subprocess
import time
from typing import Any, Iterator

from . import disk, workload
from .tree import BLOCK_SIZE

SNAPSHOT = "fresh"
# How often a pair is run until the store happens to read the copy that is damaged.
ATTEMPTS_BENEATH = 8


@contextlib.contextmanager
def resumed() -> Iterator[None]:
    disk.control(disk.RESUME)
    yield
    disk.control(disk.SUSPEND)


class Agent:
    def __init__(self) -> None:
        disk.open_disk(os.environ["VDISK_TEST_DISKS"].split())
        disk.control(disk.SUSPEND)
        self.watch = disk.Watch()
        self.copies: dict[int, list[tuple[str, int]]] = {}
        self.written = False

    def fill(self, driver: dict[str, Any]) -> None:
        seen = workload.Experience()
        with resumed(), workload.mounted(driver, seen):
            if not seen.mounted:
                raise OSError(f"{driver['type']} does not mount: {seen.errors + seen.log}")
            workload.fill()

    def freeze(self, driver: dict[str, Any], blocks: list[int]) -> None:
        """Take the snapshot, after watching where the copies of these blocks go."""
        if not driver["fuse"]:
            subprocess.run(["modprobe", f"fs-{driver['type']}"], check=True)
        self.watch.follow("device")
        with resumed():
            for block in blocks:
                data = disk.read_block(disk.PATH, block * BLOCK_SIZE)
                self.watch.trace()
                disk.write_block(disk.PATH, block * BLOCK_SIZE, data)
                events = [dict(word.split("=") for word in line.split()[1:])
                          for line in self.watch.trace() if " op=write" in line]
                self.copies[block] = [
                    (f"/dev/{os.path.basename(os.readlink('/sys/dev/block/' + event['device']))}",
                     int(event["offset"])) for event in events if event["kind"] == "data"]
        disk.message(f"snapshot create {SNAPSHOT}")
        self.watch.follow("guest")

    def trial(self, driver: dict[str, Any], operation: str, path: str, rules: list[str],
              wipe: int | None = None) -> dict[str, Any]:
        if self.written:
            disk.message(f"snapshot revert {SNAPSHOT}")
        with resumed():
            for rule in rules:
                disk.message(f"fault add {rule}")
            self.watch.trace()
            self.watch.log()
            seen = workload.run(driver, operation, path)
            seen.log += self.watch.log()
            disk.message("fault clear")
            if wipe is not None:
                disk.write_block(disk.PATH, wipe * BLOCK_SIZE, bytes(BLOCK_SIZE))
        trace = self.watch.trace()
        self.written = any(" op=write" in line or " op=discard" in line for line in trace)
        return {**dataclasses.asdict(seen), "trace": trace}

    def trial_beneath(self, driver: dict[str, Any], operation: str, path: str, block: int,
                      wrong: str) -> dict[str, Any]:
        """Run a trial with one copy of the block replaced on its device."""
        copies = self.copies[block]
        for attempt in range(ATTEMPTS_BENEATH):
            place = copies[attempt % len(copies)]
            good = disk.read_block(*place)
            disk.write_block(*place, bytes.fromhex(wrong))
            seen = self.trial(driver, operation, path, [])
            seen["healed"] = disk.read_block(*place) == good
            seen["read_error"] = len(copies) == 1 and self.is_unreadable(block)
            disk.write_block(*place, good)
            if seen["healed"] or len(copies) == 1:
                break
        # The next pair starts with the copy that the store has just chosen.
        copies.sort(key=lambda other: other != place)
        return seen

    def is_unreadable(self, block: int) -> bool:
        with resumed():
            try:
                disk.read_block(disk.PATH, block * BLOCK_SIZE)
            except OSError:
                return True
        return False


def main() -> None:
    subprocess.run(["modprobe", "-a", "virtio_console", "dm-vdisk", "fuse"], check=True)
    agent = Agent()
    while not (ports := glob.glob("/dev/vport*")):
        time.sleep(0.05)
    fd = os.open(ports[0], os.O_RDWR)
    with open(fd, "rb") as requests, open(fd, "wb", closefd=False) as replies:
        for line in requests:
            request = json.loads(line)
            reply = getattr(agent, request.pop("request"))(**request)
            replies.write(json.dumps(reply).encode() + b"\n")
            replies.flush()


if __name__ == "__main__":
    main()
