"""The pictures of docs/benchmarks.md, from the stored results."""

import math
from pathlib import Path
from textwrap import shorten
from typing import Any

from matplotlib.figure import Figure

from benchmarks.marks import load

_IMAGES = Path(__file__).parents[1] / "docs" / "images"
_MET, _MISSED, _UNJUDGED = "#12876f", "#c2571a", "#777777"
_COLOURS = {"principal_axes": "#1f5fbf", "finite_difference": _MET, "monte_carlo": "#8a4fbf"}
_LONGEST_BAR = 10.0


def rounded(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"


def _target(mark: dict[str, Any]) -> str:
    limits = (("≥", mark["at_least"]), ("≤", mark["at_most"]))
    return " ".join(f"{sign} {rounded(limit)}" for sign, limit in limits if limit is not None)


def _colour(mark: dict[str, Any]) -> str:
    return _UNJUDGED if not _target(mark) else _MET if mark["met"] else _MISSED


def _margin(mark: dict[str, Any]) -> float:
    """The factor by which it beats its target."""
    if mark["at_least"]:
        return mark["measured"] / mark["at_least"]
    return mark["at_most"] / mark["measured"] if mark["at_most"] and mark["measured"] > 0 else 1.0


def plot_marks(name: str, topics: dict[str, str]) -> None:
    """A row for each figure of these topics, under their titles."""
    rows = [row for topic, title in topics.items() for row in (title, *load(f"speed-{topic}"))]
    figure = Figure(figsize=(12, 0.6 + 0.2 * len(rows)))
    axes = figure.add_axes((0.56, 0.5 / figure.get_figheight(), 0.14, 1 - 0.55 / figure.get_figheight()))
    for place, row in enumerate(rows):
        beside = {"transform": axes.get_yaxis_transform(), "va": "center", "fontsize": 8.5}
        if isinstance(row, str):
            axes.text(-3.95, place, row, weight="bold", **beside)
            continue
        axes.text(-3.85, place, shorten(row["title"], 112), **beside)
        axes.barh(place, min(max(_margin(row), 1 / _LONGEST_BAR), _LONGEST_BAR) - 1, left=1, color=_colour(row))
        target = f"  ({_target(row)})" if _target(row) else ""
        axes.text(1.05, place, f"{rounded(row['measured'])} {row['unit']}{target}", color=_colour(row), **beside)
    axes.axvline(1, color="black", linewidth=0.8)
    axes.set(xscale="log", xlim=(1 / _LONGEST_BAR, _LONGEST_BAR), ylim=(len(rows) - 0.5, -0.5), yticks=[])
    axes.set_xlabel("times better than the target", fontsize=8.5)
    figure.savefig(_IMAGES / f"{name}.png", dpi=100)


def plot_workload() -> None:
    marks = load("speed-workload")
    figure = Figure(figsize=(12, 4.8), layout="constrained")
    panels = zip(
        figure.subplots(1, 2, sharey=True), ("Price", "With all Greeks"), (marks[::2], marks[1::2]), strict=True
    )
    for axes, title, rows in panels:
        places, colours = range(len(rows), 0, -1), [_colour(row) for row in rows]
        axes.barh(places, [row["measured"] for row in rows], color=colours, log=True)
        axes.plot([row["at_least"] or math.nan for row in rows], places, "k|", markersize=12, label="target")
        for place, row in zip(places, rows, strict=True):
            axes.annotate(
                row["detail"].partition(";")[0], (1, place), xycoords=("axes fraction", "data"), ha="right", va="center"
            )
        axes.set(title=title, xlabel=rows[0]["unit"], xlim=(0.3, 3e5))
        axes.set_yticks(places, [row["title"] for row in marks[::2]])
    figure.savefig(_IMAGES / "workload.png", dpi=100)


def plot_curves() -> None:
    panels = load("curves")
    figure = Figure(figsize=(12, 3.8), layout="constrained")
    for axes, (title, series) in zip(figure.subplots(1, len(panels)), panels.items(), strict=True):
        for name, points in series.items():
            axes.loglog(*zip(*points, strict=True), "o-", label=name, color=_COLOURS.get(name, _MISSED), markersize=4)
        axes.set(title=title, xlabel="seconds on one thread", ylabel="error")
        axes.grid(alpha=0.25)
        axes.legend(fontsize=8)
    figure.savefig(_IMAGES / "time-against-error.png", dpi=100)
