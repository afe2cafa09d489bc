# SPDX-License-Identifier: GPL-2.0
"""Count the results in what a test program printed."""

import re
from dataclasses import dataclass, field

TIMEOUT_STATUS = 124


@dataclass
class Tally:
    passed: int = 0
    failures: list[str] = field(default_factory=list)
    skips: list[str] = field(default_factory=list)


def tally(output: str, status: int | None) -> Tally:
    """A program that crashes, times out or falls short of its plan adds a failure."""
    result = Tally()
    for failed, name in re.findall(r"^(not )?ok \d+ *(.*)", output, re.MULTILINE):
        if failed:
            result.failures.append(name)
        elif re.search(r"# *SKIP", name, re.IGNORECASE):
            result.skips.append(name)
        else:
            result.passed += 1

    count = result.passed + len(result.failures) + len(result.skips)
    plan = re.search(r"^1\.\.(\d+)", output, re.MULTILINE)
    if status == TIMEOUT_STATUS:
        result.failures.append("ran out of time")
    elif status is None:
        result.failures.append("did not finish")
    elif status and not result.failures:
        result.failures.append(f"exited with status {status}")
    elif not plan or not count:
        result.failures.append("has no plan, or no results")
    elif int(plan[1]) != count:
        result.failures.append(f"planned {plan[1]} results and gave {count}")
    return result
