# SPDX-License-Identifier: GPL-2.0
"""How much emulation distorts the cost of checksums and ciphers."""

from pathlib import Path

from results import Part, Results, Settings
from system import run


def build(settings: Settings, folder: Path) -> None:
    run("cc", "-O2", "-Wall", "-msse4.2", "-o", folder / "primitives",
        Path(__file__).with_suffix(".c"), "-lcrypto", "-lxxhash")


def time_all(column: str, results: Results, folder: Path) -> None:
    for _ in range(results.settings["rounds"]):
        for name, rate in map(str.split, run(folder / "primitives").splitlines()):
            results.add("One CPU, MiB/s", name, column, float(rate))


PRIMITIVES = Part("checksums and ciphers, in the guest and natively", [],
                  lambda settings, results: time_all("in the guest", results, Path.cwd()), build,
                  lambda results, folder: time_all("native", results, folder))
