"""What an experiment found, and where its data are."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from pulsetrain_errors import InputError
from pulsetrain_workbench import sources
from pulsetrain_workbench.arrays import Floats
from pulsetrain_workbench.sweep import GOOD_PRDN

Table = dict[str, dict[str, float]]  # by row, then by column
_VERDICTS = {True: "held", False: "DID NOT HOLD", None: "open"}
_USELESS_PRDN = 100  # that of a flat line at the signal's mean


@dataclass
class Report:
    data: str  # what the experiment ran on, and whether that is what the paper used
    tables: dict[str, Table] = field(default_factory=dict)
    claims: list[dict[str, Any]] = field(default_factory=list)
    figures: dict[str, Figure] = field(default_factory=dict)

    def claim(self, section: str, text: str, held: object, found: str) -> None:
        """`held` is None where the figures cannot settle it. `found` gives those on which the verdict rests."""
        verdict = None if held is None else bool(held)
        self.claims.append({"section": section, "claim": text, "held": verdict, "found": found})

    def recovered(self, section: str, text: str, prdns: Mapping[str, float]) -> None:
        """A claim of success that the paper made by eye. With no threshold given, only the clear cases are settled."""
        worst = max(prdns.values())
        held = True if worst <= GOOD_PRDN else False if worst >= _USELESS_PRDN else None
        self.claim(section, text, held, f"PRDN: {listed(prdns)}")

    def curves(self, name: str, columns: Sequence[float], axis: str, tables: dict[str, dict[str, Floats]]) -> None:
        """Add tables whose rows share these columns, and plot them side by side."""
        across = min(len(tables), 4)
        down = len(tables) // across
        figure = self.figures[name] = Figure(figsize=(4.8 * across, 3.8 * down), layout="constrained")
        for axes, (title, rows) in zip(figure.subplots(down, across, squeeze=False).flat, tables.items(), strict=True):
            self.tables[f"{title}, by {axis}"] = {
                row: {f"{column:g}": float(value) for column, value in zip(columns, values, strict=True)}
                for row, values in rows.items()
            }
            for row, values in rows.items():
                axes.semilogy(
                    columns, np.maximum(values, 1e-12), "o--" if "published" in row else "o-", markersize=3, label=row
                )
            axes.set_title(title, fontsize=10)
            axes.set_xlabel(axis)
            axes.legend(fontsize=8)

    def describe(self) -> str:
        lines = [f"Data: {self.data}", ""]
        for title, table in self.tables.items():
            columns, width = list(next(iter(table.values()))), max(map(len, table))
            lines += [title, " " * width + "".join(f" {column:>{max(9, len(column))}}" for column in columns)]
            for row, cells in table.items():
                lines.append(
                    row.ljust(width) + "".join(f" {cells[column]:>{max(9, len(column))}.3g}" for column in columns)
                )
            lines.append("")
        lines += [f"{_VERDICTS[c['held']]}: §{c['section']}, {c['claim']} ({c['found']})" for c in self.claims]
        return "\n".join(lines)


def listed(values: Mapping[str, float]) -> str:
    return ", ".join(f"{name} {value:.3g}" for name, value in values.items())


def locate(data: Path, name: str) -> str:
    path = next(iter(sorted(data.rglob(name))), None)
    if path is None:
        raise InputError(f"this experiment needs {name}, which is nowhere under {data}")
    return str(path)


def find(data: Path, name: str, channel: str | None = None) -> sources.Source:
    return sources.load(locate(data, name), channel)
