# SPDX-License-Identifier: GPL-2.0
"""Pictures of the results."""

import statistics
from pathlib import Path

from matplotlib import rcParams
from matplotlib.figure import Figure

from results import Results, number

OURS, PEER, JOB = "#0b62a4", "#a0a7ad", "#f4c27a"
rcParams.update({"svg.fonttype": "none", "svg.hashsalt": "vdisk", "font.size": 8,
                 "axes.spines.top": False, "axes.spines.right": False})


def save(figure: Figure, path: Path) -> None:
    figure.savefig(path, metadata={"Date": None, "Creator": None})


def bars(results: Results, title: str, path: Path) -> None:
    """A panel for each kind of work: each stack's median, and the range of its rounds."""
    panels = [(table, column) for table, rows in results.tables.items()
              for column in dict.fromkeys(column for row in rows.values() for column in row)
              if not table.startswith("Against")]
    stacks = list(dict.fromkeys(row for table, _ in panels for row in results.tables[table]))
    nr_rows = (len(panels) + 2) // 3
    figure = Figure(figsize=(9, nr_rows * (0.7 + 0.16 * len(stacks)) + 0.3), layout="constrained")
    figure.suptitle(title)
    for i, (table, column) in enumerate(panels):
        axes = figure.add_subplot(nr_rows, 3, i + 1, title=f"{column} ({table})", xticks=[])
        for place, stack in enumerate(stacks):
            if values := results.tables[table].get(stack, {}).get(column):
                median = statistics.median(values)
                axes.barh(place, median, color=OURS if stack.startswith("vdisk") else PEER)
                axes.hlines(place, min(values), max(values), color="black", linewidth=0.8)
                axes.text(max(values), place, f" {number(median)}", va="center")
        axes.set_yticks(range(len(stacks)), stacks if i % 3 == 0 else [""] * len(stacks))
        axes.set_ylim(len(stacks) - 0.4, -0.6)
        axes.margins(x=0.2)
    save(figure, path)


def timelines(results: Results, title: str, path: Path) -> None:
    """The guest's bandwidth over time, shaded where the job ran."""
    jobs = list(results.tables)
    paces = list(results.tables[jobs[0]])
    figure = Figure(figsize=(9, 1.15 * len(paces) + 0.7), layout="constrained")
    grid = figure.subplots(len(paces), len(jobs), sharex=True, sharey=True, squeeze=False)
    for pace, row in zip(paces, grid):
        for job, axes in zip(jobs, row):
            details = results.details[f"{job}, {pace}"]
            spans: list[list[float]] = []
            for start, end in details["job running"]:
                if spans and spans[-1][1] == start:
                    spans[-1][1] = end
                else:
                    spans.append([start, end])
            for start, end in spans:
                axes.axvspan(start, end, color=JOB, linewidth=0)
            axes.stairs(details["guest MiB in each second"], color=OURS, baseline=None, zorder=3)
            axes.set_title(f"{job}: {pace}", loc="left")
    figure.suptitle(f"{title}; shaded while the job runs")
    figure.supxlabel("Seconds")
    figure.supylabel("Guest, MiB/s")
    save(figure, path)
