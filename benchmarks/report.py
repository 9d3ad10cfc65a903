"""A suite's results: its tables, the project's goals, and CSV files with a row for each problem."""

import csv
import os
import platform
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from importlib.metadata import version
from pathlib import Path

import numpy as np

HERE = Path(__file__).parent
MANUAL_PAGE, GOALS_PAGE, RESULTS = (
    HERE.parent / "docs" / "benchmarks.md",
    HERE / "README.md",
    HERE / "results",
)


@dataclass(frozen=True)
class Target:
    measure: str
    value: float
    limit: float
    at_least: bool = False

    @property
    def met(self) -> bool:
        return self.value >= self.limit if self.at_least else self.value <= self.limit

    def row(self) -> list:
        wanted = f"{'≥' if self.at_least else '≤'} {cell(self.limit)}"
        return [self.measure, self.value, wanted, "yes" if self.met else "**no**"]


@dataclass(frozen=True)
class Report:
    """`details` maps a CSV file's name to its rows, header first. `packages` get their versions stated."""

    blocks: list[str]
    targets: list[Target]
    details: dict[str, list[list]] = field(default_factory=dict)
    packages: tuple[str, ...] = ()
    further: tuple[str, ...] = ()
    """Blocks that go with the goals, and not in the manual."""

    def tables(self, command: str) -> str:
        versions = ", ".join(f"{name} {version(name)}" for name in ("numpy", "scipy", *self.packages))
        source = f"`{command}` on {hardware()}; Python {platform.python_version()}, {versions}."
        return "\n\n".join([*self.blocks, source])

    def goals(self) -> str:
        targets = table(["Measure", "Result", "Target", "Met"], [target.row() for target in self.targets])
        links = ", ".join(f"[{name}.csv]({RESULTS.name}/{name}.csv)" for name in self.details)
        return "\n\n".join(
            [*self.further] + [targets] * bool(self.targets) + [f"Each problem: {links}."] * bool(links)
        )

    def write_details(self, folder: Path) -> None:
        folder.mkdir(exist_ok=True)
        for name, rows in self.details.items():
            with (folder / f"{name}.csv").open("w", encoding="utf-8", newline="") as file:
                lines = (["" if value is None else cell(value) for value in row] for row in rows)
                csv.writer(file, lineterminator="\n").writerows(lines)


def geometric_mean(values: Iterable[float]) -> float:
    logs = np.log(list(values))
    return float(np.exp(np.mean(logs))) if len(logs) else np.nan


def cell(value) -> str:
    if value is None:
        return "–"
    if isinstance(value, float):
        return f"{value:.0f}" if 1000 <= abs(value) < 1e6 else re.sub(r"e\+?(-?)0*", r"e\1", f"{value:.3g}")
    return str(value)


def table(header: Sequence, rows: Iterable[Sequence]) -> str:
    lines = [header, ["---"] + ["---:"] * (len(header) - 1), *rows]
    return "\n".join("| " + " | ".join(map(cell, line)) + " |" for line in lines)


def hardware() -> str:
    info = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    return f"{model[1] if model else platform.machine()}, {os.cpu_count()} cores, {platform.system()}"


def rewrite_section(page: Path, name: str, markdown: str) -> None:
    """Replace what stands between a suite's two marker comments."""
    begin, end = f"<!-- begin {name} -->", f"<!-- end {name} -->"
    before, found_begin, rest = page.read_text(encoding="utf-8").partition(begin)
    _, found_end, after = rest.partition(end)
    if not (found_begin and found_end):
        raise ValueError(f"{page} has no place for the suite {name!r}: add the lines {begin} and {end}.")
    page.write_text(f"{before}{begin}\n\n{markdown}\n\n{end}{after}", encoding="utf-8")
