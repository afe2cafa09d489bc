# SPDX-License-Identifier: GPL-2.0
"""Pointers and targets as vdiskctl reports them, and the tools that run on the host."""

import functools
import json
import subprocess
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from harness import guest

VDISKCTL = guest.TOP / "tools/vdiskctl/vdiskctl"
# Checkers loop on some damaged images. This counts CPU time, so a busy host does not matter.
TOOL_CPU_SECONDS = 20

find_tool = functools.cache(guest.tool)


class CampaignError(Exception):
    """The campaign cannot go on."""


@dataclass(frozen=True)
class Pointer:
    name: str
    offset: int
    width: int
    block: int
    count: int
    record_offset: int
    record_size: int
    inode: int
    path: str | None


@dataclass(frozen=True)
class Target:
    name: str
    block: int
    replica: bool = False


@dataclass(frozen=True)
class Field:
    """Bytes that read wrong, and the rule that makes them."""
    offset: int
    value: bytes
    rule: str


def run_tool(*command: str | Path, script: str = "") -> "subprocess.CompletedProcess[bytes]":
    return subprocess.run(
        [find_tool("prlimit"), f"--cpu={TOOL_CPU_SECONDS}", f"--as={2 << 30}",
         f"--fsize={1 << 30}", "--core=0", find_tool(str(command[0])), *command[1:]],
        input=script.encode(), capture_output=True)


def must_run(*command: str | Path) -> str:
    done = subprocess.run([find_tool(str(command[0])), *command[1:]], stdin=subprocess.DEVNULL,
                          capture_output=True, text=True, errors="replace")
    if done.returncode:
        raise CampaignError(done.stderr.strip() or f"{command[0]} failed")
    return done.stdout


def read_at(image: Path, offset: int, length: int) -> bytes:
    with image.open("rb") as file:
        file.seek(min(offset, image.stat().st_size))
        return file.read(length)


def write_at(image: Path, offset: int, data: bytes) -> None:
    with image.open("r+b") as file:
        file.seek(offset)
        file.write(data)


class Survey:
    """What "vdiskctl fault pointers" finds in an image."""

    def __init__(self, image: Path, fix_checksum: bool) -> None:
        self.image = image
        self.options = ["--fix-checksum"] if fix_checksum else []
        found = self.ask()
        self.resident = [entry["name"] for entry in found["pointers"] if entry["resident"]]
        self.pointers = [Pointer(**{key: entry[key] for key in Pointer.__annotations__})
                         for entry in found["pointers"] if not entry["resident"]]
        self.targets = [Target(**entry) for entry in found["targets"]]

    def ask(self, *options: str) -> Any:
        return json.loads(must_run(VDISKCTL, "fault", "pointers", "--json", *options, self.image))

    def target(self, name: str) -> Target:
        return next(target for target in self.targets if target.name == name)

    def fields(self, pointer: Pointer, target: Target) -> list[Field]:
        rules = self.ask("--pointer", pointer.name, "--target", target.name, *self.options)["rules"]
        settings = [dict(word.split("=") for word in rule.split(",")) for rule in rules]
        return [Field(int(each["offset"]), bytes.fromhex(each["value"]), rule)
                for each, rule in zip(settings, rules)]
