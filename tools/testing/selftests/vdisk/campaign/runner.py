# SPDX-License-Identifier: GPL-2.0
"""Runs the trials of one file system, in as many guests as it takes."""

import dataclasses
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from harness import guest

from .filesystem import FileSystem
from .judge import Judge, Pair, Trial, Verdict, is_harmless
from .model import CampaignError, Pointer, Survey, Target, read_at
from .session import GuestDied, Session
from .tree import BLOCK_SIZE

BENEATH_OUTCOMES = ("healed", "read error", "not read", "reached")


@dataclass(frozen=True)
class Settings:
    filesystem: FileSystem
    kernel: str
    fix_checksum: bool
    beneath: int        # the store's copies, if the damage is done to its devices; else 0
    patience: float
    folder: Path


class Runner:
    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.filesystem = settings.filesystem
        self.modules = guest.module_root(settings.kernel, with_ours=True)
        self.base = settings.folder / "fresh.img"
        self.scratch = settings.folder / "scratch.img"
        self.session: Session | None = None
        self.frozen = False
        self.references: dict[str, Trial] = {}

    def prepare(self) -> None:
        if not self.base.exists():
            self.make_base()
        self.survey = Survey(self.base, self.settings.fix_checksum)

    def boot(self, image: Path) -> Session:
        self.session = Session(self.settings.kernel, self.modules, image,
                               self.settings.beneath or 1)
        self.frozen = False
        return self.session

    def close(self) -> None:
        if self.session:
            self.session.close()
        self.session = None
        self.scratch.unlink(missing_ok=True)

    def make_base(self) -> None:
        with self.scratch.open("wb") as file:
            file.truncate(self.filesystem.size)
        self.filesystem.format(self.scratch)
        session = self.boot(self.scratch)
        session.call("fill", driver=dataclasses.asdict(self.filesystem.filler))
        session.export(self.scratch)
        self.scratch.rename(self.base)

    def ready(self) -> Session:
        session = self.session or self.boot(self.base)
        if not self.frozen:
            blocks = {pointer.offset // BLOCK_SIZE for pointer in self.survey.pointers}
            session.call("freeze", driver=dataclasses.asdict(self.filesystem.driver),
                         blocks=sorted(blocks) if self.settings.beneath else [])
            self.frozen = True
        return session

    def workload(self, pointer: Pointer) -> tuple[str, str]:
        return self.filesystem.operations[pointer.name], pointer.path or "/"

    def ask(self, session: Session, request: str, pointer: Pointer, **arguments: Any) -> Any:
        operation, path = self.workload(pointer)
        session.trials += 1
        return session.call(request, self.settings.patience, operation=operation, path=path,
                            driver=dataclasses.asdict(self.filesystem.driver), **arguments)

    def judge(self) -> Judge:
        """Return the judge, once every operation has been seen without a fault."""
        if not self.references:
            pointers = {self.workload(pointer): pointer for pointer in self.survey.pointers}
            trials = {workload: Trial(**self.ask(self.ready(), "trial", pointer, rules=[]))
                      for workload, pointer in pointers.items()}
            self.references = {pointer.name: trials[self.workload(pointer)]
                               for pointer in self.survey.pointers}
        return Judge(self.filesystem, self.survey, self.references)

    def run_above(self, pointer: Pointer, target: Target, wipe: int | None = None) -> Verdict:
        judge = self.judge()
        pair = Pair(pointer, target, self.survey.fields(pointer, target))
        session = self.ready()
        try:
            trial = Trial(**self.ask(session, "trial", pointer, wipe=wipe,
                                     rules=[each.rule for each in pair.fields]))
        except GuestDied as death:
            if session.trials > 1:
                # An earlier pair may have damaged the kernel's memory.
                self.close()
                verdict = self.run_above(pointer, target, wipe)
                if verdict["user_saw"] != "crash":
                    verdict["evidence"]["crash_not_repeated"] = str(death)
                return verdict
            trial = Trial(crash=str(death))

        written = bool(trial.writes or trial.crash)
        if written:
            session.export(self.scratch)
        verdict = judge.verdict(pair, trial, self.scratch if written else None)
        if not session.thread.is_alive():
            self.close()
        return verdict

    def run_beneath(self, pointer: Pointer, target: Target) -> Verdict:
        reference = self.judge().references[pointer.name]
        pair = Pair(pointer, target, self.survey.fields(pointer, target))
        block = pointer.offset // BLOCK_SIZE
        wrong = pair.wrong_bytes(self.base, block * BLOCK_SIZE, BLOCK_SIZE)
        reply = self.ask(self.ready(), "trial_beneath", pointer, block=block, wrong=wrong.hex())
        healed, read_error = reply.pop("healed"), reply.pop("read_error")
        trial = Trial(**reply)

        complaints = trial.complaints(reference)
        if not trial.reads[block]:
            outcome = "not read"
        elif healed and not (trial.errors or trial.wrong or trial.crash or complaints):
            outcome = "healed"
        elif read_error and not trial.wrong:
            outcome = "read error"
        else:
            outcome = "reached"
        return {"outcome": outcome, "rewritten": healed, "errors": trial.errors,
                "wrong": trial.wrong, "log": complaints}

    def confirm(self, pointer: Pointer) -> bool:
        """Say whether the file system's own tools find the pointer where vdiskctl does."""
        block, record = self.filesystem.locate(self.base, pointer)
        stored = int.from_bytes(read_at(self.base, pointer.offset, pointer.width), "little")
        return block == stored == pointer.block and \
            0 <= pointer.offset - record < pointer.record_size

    def run_controls(self, pointers: list[Pointer]) -> list[str]:
        """Show that the survey and the judge can be trusted. Return what was shown."""
        passed = []

        def require(claim: str, holds: bool, evidence: object) -> None:
            if not holds:
                raise CampaignError(f"the control '{claim}' failed: {evidence}")
            passed.append(claim)

        def unchanged(pointer: Pointer, wipe: str | None = None) -> Verdict:
            return self.run_above(pointer, Target("self", pointer.block),
                                  self.survey.target(wipe).block if wipe else None)

        for pointer in self.survey.pointers:
            require(f"{pointer.name} is where the file system's own tools say",
                    self.confirm(pointer), pointer)
        if self.settings.beneath:
            return passed
        for pointer in pointers:
            verdict = unchanged(pointer)
            require(f"{pointer.name} set to its own value is harmless", is_harmless(verdict),
                    verdict)
        verdict = unchanged(self.survey.pointers[0], wipe="file-data")
        require("a planted data loss is found",
                verdict["user_saw"] == "data lost" and len(verdict["evidence"]["lost"]) == 1,
                verdict)
        verdict = unchanged(self.survey.pointers[0], wipe=self.filesystem.allocation_map)
        require("planted damage to metadata is found", "fsck" in verdict["evidence"], verdict)
        return passed
