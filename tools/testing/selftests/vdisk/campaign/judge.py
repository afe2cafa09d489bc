# SPDX-License-Identifier: GPL-2.0
"""Turns what happened in a trial into a verdict."""

import re
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from . import tree
from .filesystem import FileSystem
from .model import Field, Pointer, Survey, Target, read_at, write_at
from .tree import BLOCK_SIZE

USER_SAW = ("works", "operation fails", "data lost", "unmountable", "crash")
FLAGS = ("exercised", "detected", "recovered", "reported", "retried", "repaired",
         "remounted_read_only", "further_corruption", "replica_destroyed")
# Errors that say "damaged". ENOENT or ENOSPC only say that the wrong block was believed.
DAMAGE_ERRORS = ("EIO", "EUCLEAN", "EBADMSG", "EINVAL", "EROFS")
EVIDENCE_LINES = 4

Verdict = dict[str, Any]


@dataclass
class Trial:
    """The agent's reply: a workload.Experience and the trace. A dead guest leaves only `crash`."""
    mounted: bool = False
    errors: list[str] = field(default_factory=list)
    wrong: list[str] = field(default_factory=list)
    changed: str | None = None
    stored: bool = False
    read_only: bool = False
    crash: str | None = None
    log: list[str] = field(default_factory=list)
    trace: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.fired = any(line.startswith("vdisk_fault") for line in self.trace)
        self.reads = self.blocks("read")
        self.writes = self.blocks("write")

    def blocks(self, op: str) -> Counter[int]:
        ranges = re.findall(rf"^vdisk_io.* op={op} offset=(\d+) length=(\d+)",
                            "\n".join(self.trace), re.M)
        return Counter(block for offset, length in ranges
                       for block in range(int(offset) // BLOCK_SIZE,
                                          (int(offset) + int(length) - 1) // BLOCK_SIZE + 1))

    def accesses(self, first: int, count: int) -> int:
        return sum(self.reads[block] + self.writes[block] for block in range(first, first + count))

    def complaints(self, reference: "Trial") -> list[str]:
        """Return the log's lines that a run without a fault does not have."""
        usual = {re.sub(r"\d+", "", line) for line in reference.log}
        return list(dict.fromkeys(line for line in self.log if line and
                                  re.sub(r"\d+", "", line) not in usual))


@dataclass
class Pair:
    pointer: Pointer
    target: Target
    fields: list[Field]

    def wrong_bytes(self, image: Path, offset: int, length: int) -> bytes:
        """Return a range of the image as it reads under the rules."""
        data = bytearray(read_at(image, offset, length))
        for each in self.fields:
            for position, byte in enumerate(each.value, each.offset - offset):
                if 0 <= position < length:
                    data[position] = byte
        return bytes(data)


@dataclass
class Damage:
    """What a trial has left on the disk, beside the wrong pointer itself."""
    pointer_stored: bool = False
    overwritten: list[int] = field(default_factory=list)
    replicas: list[str] = field(default_factory=list)
    fsck: list[str] = field(default_factory=list)
    lost: list[str] = field(default_factory=list)


class Judge:
    def __init__(self, filesystem: FileSystem, survey: Survey,
                 references: dict[str, Trial]) -> None:
        """`references` has each pointer's operation, run without a fault."""
        self.filesystem = filesystem
        self.replicas = [target for target in survey.targets if target.replica]
        self.base = survey.image
        self.references = references
        self.routinely_written = {block for trial in references.values() for block in trial.writes}

    def signature(self, pair: Pair) -> tuple[bytes, bytes]:
        """Return the aligned words around the pointer, right and wrong, to find it if it moves."""
        own = next(each for each in pair.fields
                   if 0 <= pair.pointer.offset - each.offset < len(each.value))
        start = own.offset & ~7
        length = (own.offset + len(own.value) - start + 7) & ~7
        return read_at(self.base, start, length), pair.wrong_bytes(self.base, start, length)

    def put_back_at(self, pair: Pair, image: Path, shift: int) -> bool:
        """Undo the wrong pointer in the copy of its record that lies `shift` bytes further."""
        pointer = pair.pointer
        stored = [each for each in pair.fields
                  if read_at(image, each.offset + shift, len(each.value)) == each.value]
        if any(0 <= pointer.offset - each.offset < len(each.value) for each in stored):
            for each in stored:
                write_at(image, each.offset + shift,
                         read_at(self.base, each.offset, len(each.value)))
            return True
        right, wrong = self.signature(pair)
        record = read_at(image, pointer.record_offset + shift, pointer.record_size)
        if right in record or wrong not in record:
            return False
        write_at(image, pointer.record_offset + shift + record.index(wrong), right)
        return True

    def put_back(self, pair: Pair, image: Path) -> bool:
        """Undo the wrong pointer if the file system has stored it, and say whether it had."""
        if pair.target.block == pair.pointer.block:
            return False
        home = pair.pointer.offset // BLOCK_SIZE
        for replica in self.replicas:
            if self.block(self.base, replica.block) == self.block(self.base, home):
                self.put_back_at(pair, image, (replica.block - home) * BLOCK_SIZE)
        stored = self.put_back_at(pair, image, 0)
        if stored:
            self.filesystem.reseal(image, pair.pointer)
        return stored

    def block(self, image: Path, number: int) -> bytes:
        return read_at(image, number * BLOCK_SIZE, BLOCK_SIZE)

    def overwritten(self, pair: Pair, image: Path) -> list[int]:
        """Return the blocks in use that were written through the wrong pointer. Those that an
        operation writes anyway are left to the checker."""
        return [number for number in range(pair.target.block,
                                           pair.target.block + pair.pointer.count)
                if number not in self.routinely_written and any(self.block(self.base, number))
                and self.block(image, number) != self.block(self.base, number)]

    def destroyed_replicas(self, pair: Pair, image: Path, overwritten: list[int]) -> list[str]:
        """A replica is gone once it is another kind of block, or has the wrong pointer too."""
        right, wrong = self.signature(pair)
        names = []
        for replica in self.replicas:
            old, new = self.block(self.base, replica.block), self.block(image, replica.block)
            if replica.block in overwritten or old[:4] != new[:4] or \
                    (right in old and wrong in new and wrong not in old):
                names.append(replica.name)
        return names

    def lost_files(self, image: Path, expected: dict[str, bool]) -> list[str]:
        found = self.filesystem.read_files(image, list(expected))
        return [path for path, rewritten in expected.items()
                if found.get(path) != tree.content(path, rewritten)]

    def inspect(self, pair: Pair, trial: Trial, image: Path) -> Damage:
        """Examine the disk as the trial has left it. This changes the image."""
        damage = Damage(overwritten=self.overwritten(pair, image))
        damage.replicas = self.destroyed_replicas(pair, image, damage.overwritten)
        # A write that went through the wrong pointer is found only while that is in place.
        promised = {trial.changed: True} if trial.changed and trial.stored else {}
        if promised and not self.lost_files(image, promised):
            promised = {}

        # The journal may be behind the pointer, and may bring it back.
        damage.pointer_stored = self.put_back(pair, image)
        self.filesystem.replay(image)
        damage.pointer_stored |= self.put_back(pair, image)

        damage.fsck = self.filesystem.check(image)
        # After a crash, nothing says which file was being written.
        changed = trial.changed or (trial.crash and pair.pointer.path)
        untouched = {path: False for path in tree.FILES if path != changed}
        damage.lost = self.lost_files(image, {**untouched, **promised})
        return damage

    def verdict(self, pair: Pair, trial: Trial, image: Path | None) -> Verdict:
        """`image` is the disk afterwards, or None if nothing was written."""
        pointer, target = pair.pointer, pair.target
        reference = self.references[pointer.name]
        damage = self.inspect(pair, trial, image) if image else Damage()
        complaints = trial.complaints(reference)

        read_only = trial.read_only or (
            trial.mounted and any("read-only" in line for line in complaints))
        detected = not trial.crash and bool(
            complaints or read_only or not trial.mounted or
            any(error.endswith(DAMAGE_ERRORS) for error in trial.errors))
        further = bool(damage.overwritten or damage.replicas or damage.fsck or damage.lost)
        user_saw = ("crash" if trial.crash else "unmountable" if not trial.mounted else
                    "data lost" if trial.wrong or damage.lost else
                    "operation fails" if trial.errors else "works")
        followed = (reference.accesses(pointer.block, pointer.count) > 0 or
                    trial.accesses(target.block, 1) > reference.accesses(target.block, 1))
        record = pointer.offset // BLOCK_SIZE

        return {
            "exercised": trial.fired and followed or detected or user_saw != "works",
            "detected": detected,
            "recovered": detected and user_saw == "works" and not further and not read_only,
            "reported": detected and bool(trial.errors),
            "retried": detected and trial.reads[target.block] > reference.reads[target.block] + 1,
            "repaired": detected and record in trial.writes and not damage.pointer_stored and
            user_saw == "works" and not further,
            "remounted_read_only": read_only,
            "further_corruption": further,
            "replica_destroyed": bool(damage.replicas),
            "user_saw": user_saw,
            "evidence": {name: value for name, value in {
                "crash": trial.crash, "errors": trial.errors, "wrong": trial.wrong,
                "log": complaints[:EVIDENCE_LINES], "fsck": damage.fsck[:EVIDENCE_LINES],
                "lost": damage.lost, "overwritten": damage.overwritten,
                "replicas": damage.replicas, "pointer_stored": damage.pointer_stored,
            }.items() if value},
        }


def is_harmless(verdict: Verdict) -> bool:
    return verdict["user_saw"] == "works" and not any(
        verdict[flag] for flag in FLAGS if flag != "exercised")


def totals(verdicts: list[Verdict]) -> dict[str, int]:
    return {"pairs": len(verdicts),
            **{flag: sum(verdict[flag] for verdict in verdicts) for flag in FLAGS},
            **{outcome.replace(" ", "_"): sum(verdict["exercised"] and
                                              verdict["user_saw"] == outcome
                                              for verdict in verdicts) for outcome in USER_SAW}}
