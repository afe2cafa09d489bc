# SPDX-License-Identifier: GPL-2.0
"""What a part of the benchmark is, what it finds, and how that is printed."""

import json
import statistics
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, Callable, Iterable, Iterator

MIB = 1 << 20
# These are in the folder that the guest shares with the host.
SAVED, READABLE = Path("results.json"), Path("results.txt")


@dataclass
class Settings:
    seconds: float
    rounds: int
    job_seconds: int
    only: list[str]
    profile: bool
    size: int
    writes: int
    database: int

    def select(self, names: Iterable[str]) -> list[str]:
        """Those of the names that --only lists, or all if it lists none of them."""
        every = list(names)
        return [name for name in every if name in self.only] or every


@dataclass
class Results:
    settings: dict[str, Any]
    machine: dict[str, Any] = field(default_factory=dict)
    # table -> row -> column -> one value for each round
    tables: dict[str, dict[str, dict[str, list[float]]]] = field(default_factory=dict)
    details: dict[str, Any] = field(default_factory=dict)
    attempted: list[str] = field(default_factory=list)
    failures: dict[str, str] = field(default_factory=dict)

    def add(self, table: str, row: str, column: str, value: float) -> None:
        self.tables.setdefault(table, {}).setdefault(row, {}).setdefault(column, []).append(value)
        print(f"{table}: {row}, {column}: {number(value)}", flush=True)

    def median(self, table: str, row: str, column: str) -> float:
        """Not a number if it was not measured, and so is whatever is computed from it."""
        values = self.tables.get(table, {}).get(row, {}).get(column)
        return statistics.median(values) if values else float("nan")

    def ratio(self, table: str, row: str, other_row: str, column: str) -> float:
        return self.median(table, row, column) / (self.median(table, other_row, column) or 1e-9)

    def attempt(self, name: str, action: Callable[[], None]) -> None:
        """In the guest: take a step that the other steps do not depend on. A failure may leave
        devices stuck, so it ends this guest, and the host boots another for the later steps."""
        if name in self.attempted:
            return
        self.attempted.append(name)
        self.failures[name] = "the guest ended; its kernel log is in the output above"
        self.save(SAVED)
        try:
            action()
            del self.failures[name]
        except Exception as error:
            self.failures[name] = str(error)
            raise
        finally:
            self.save(SAVED)
            READABLE.write_text("\n".join(report(self, [])))

    def save(self, path: Path, **more: Any) -> None:
        path.write_text(json.dumps(asdict(self) | more, indent=1) + "\n")

    @staticmethod
    def load(path: Path) -> "Results":
        saved = json.loads(path.read_text())
        return Results(saved["settings"], saved["machine"], saved["tables"], saved["details"],
                       saved["attempted"], saved["failures"])


@dataclass
class Goal:
    name: str
    value: float
    limit: float
    at_most: bool = False

    @property
    def met(self) -> bool:
        return self.value <= self.limit if self.at_most else self.value >= self.limit


@dataclass
class Part:
    summary: str
    disks: list[str] | Callable[[Settings], list[str]]
    # In the guest. Its current folder is shared with the two steps on the host.
    measure: Callable[[Settings, Results], None]
    prepare: Callable[[Settings, Path], None] = lambda settings, folder: None
    analyse: Callable[[Results, Path], None] = lambda results, folder: None
    goals: Callable[[Results], Iterable[Goal]] = lambda results: ()
    # These apply unless the command line gives others.
    seconds: float = 10
    rounds: int = 3


def number(value: float) -> str:
    if abs(value) >= 100 or value % 1 == 0:
        return f"{value:.0f}"
    return f"{value:.1f}" if abs(value) >= 10 else f"{value:.2f}"


def cell(values: list[float]) -> str:
    """The median, and half the range as a share of it."""
    if not values:
        return ""
    median = statistics.median(values)
    if len(values) == 1 or not median:
        return number(median)
    return f"{number(median)} ±{(max(values) - min(values)) / 2 / abs(median):.0%}"


def grid(rows: list[list[str]]) -> Iterator[str]:
    """A reStructuredText table; the first row is its head."""
    widths = [max(map(len, column)) for column in zip(*rows)]
    rule = ["=" * width for width in widths]
    for row in (rule, rows[0], rule, *rows[1:], rule):
        yield "  ".join(map(str.ljust, row, widths)).rstrip()
    yield ""


def report(results: Results, goals: list[Goal]) -> Iterator[str]:
    for title, rows in results.tables.items():
        columns = list(dict.fromkeys(column for row in rows.values() for column in row))
        yield from grid([[title, *columns]] +
                        [[name, *(cell(row.get(column, [])) for column in columns)]
                         for name, row in rows.items()])
    if goals:
        yield from grid([["Goal", "Measured", "Wanted", "Verdict"]] +
                        [[goal.name, number(goal.value),
                          f"{'≤' if goal.at_most else '≥'} {goal.limit:g}",
                          "met" if goal.met else "missed"] for goal in goals])
    for name, cause in results.failures.items():
        yield f"FAILED: {name}: {cause}"
