# SPDX-License-Identifier: GPL-2.0
"""What a campaign must know about a file system."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from pathlib import Path

from .model import Pointer


@dataclass(frozen=True)
class Driver:
    """How the guest mounts it."""
    type: str           # a kernel file system, or with `fuse` a program
    options: str
    fuse: bool = False


class FileSystem(ABC):
    driver: Driver
    filler: Driver                  # writes the files in the first place
    size: int
    operations: dict[str, str]      # for each pointer, the operation that follows it
    allocation_map: str             # a target that the checker misses if it is wiped

    @abstractmethod
    def format(self, image: Path) -> None:
        """Make an empty file system, in whose root an ordinary user may write."""

    @abstractmethod
    def locate(self, image: Path, pointer: Pointer) -> tuple[int, int]:
        """Ask the file system's own tools for the pointer's block and its record's offset."""

    @abstractmethod
    def check(self, image: Path) -> list[str]:
        """Return the checker's complaints."""

    @abstractmethod
    def read_files(self, image: Path, paths: list[str]) -> dict[str, bytes]:
        """Return what can be read of each file, without the kernel."""

    def replay(self, image: Path) -> None:
        """Apply the journal."""

    def reseal(self, image: Path, pointer: Pointer) -> None:
        """Make the checksum of the pointer's record good."""
