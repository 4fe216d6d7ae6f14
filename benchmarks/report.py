"""Writes docs/benchmarks.md and its plots from the stored results."""

import math
import os
import platform
from collections.abc import Iterable, Iterator
from importlib.metadata import version
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from benchmarks.marks import load

_DOCS = Path(__file__).parents[1] / "docs"
_TOPICS = {
    "notes": "Notes",
    "surface": "Implied surfaces",
    "principal_axes": "Principal axes",
    "finite_difference": "Finite differences",
    "fourier": "Fourier convolution",
    "monte_carlo": "Monte Carlo",
    "bsde": "BSDE",
    "benchop": "BENCHOP, against QuantLib's best engine",
    "choice": "The choice of method, and plans",
    "kernels": "Kernels against the machine's limits",
    "service": "The service",
    "portfolio": "Portfolios",
    "scaling": "Scaling",
}
_STUDIES = ("notes", "closed_form", "principal_axes", "finite_difference", "fourier", "monte_carlo", "bsde")
_COLOURS = {"principal_axes": "#1f5fbf", "finite_difference": "#12876f", "monte_carlo": "#8a4fbf"}


def machine() -> dict[str, Any]:
    description = Path("/proc/cpuinfo")
    lines = description.read_text().splitlines() if description.exists() else []
    names = [line.partition(": ")[2] for line in lines if line.startswith("model name")]
    libraries = ", ".join(f"{name} {version(name)}" for name in ("numba", "numpy", "scipy", "dask", "QuantLib"))
    processor = names[0] if names else platform.processor()
    return {
        "processor": processor,
        "cores": os.cpu_count(),
        "python": platform.python_version(),
        "libraries": libraries,
    }


def _table(header: list[str], rows: Iterable[Iterable[Any]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def _figure(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"


def _mark_row(mark: dict[str, Any]) -> list[str]:
    limits = (("at least", mark["at_least"]), ("at most", mark["at_most"]))
    target = " and ".join(f"{words} {_figure(limit)}" for words, limit in limits if limit is not None)
    measured = f"{_figure(mark['measured'])} {mark['unit']}"
    return [mark["title"], measured, target if mark["met"] else f"**missed**: {target}"]


def _source(name: str) -> str:
    return f"[{load('commits')[name]}](../benchmarks/results/{name}.json)"


def _plot_workload() -> None:
    marks = load("speed-workload")
    figure = Figure(figsize=(12, 4.8), layout="constrained")
    panels = zip(
        figure.subplots(1, 2, sharey=True), ("Price", "With all Greeks"), (marks[::2], marks[1::2]), strict=True
    )
    for axes, title, rows in panels:
        places, colours = range(len(rows), 0, -1), ["#12876f" if row["met"] else "#c2571a" for row in rows]
        axes.barh(places, [row["measured"] for row in rows], color=colours, log=True)
        axes.plot([row["at_least"] or math.nan for row in rows], places, "k|", markersize=12, label="target")
        for place, row in zip(places, rows, strict=True):
            axes.annotate(
                row["detail"].partition(";")[0], (1, place), xycoords=("axes fraction", "data"), ha="right", va="center"
            )
        axes.set(title=title, xlabel=rows[0]["unit"], xlim=(0.3, 3e5))
        axes.set_yticks(places, [row["title"] for row in marks[::2]])
    figure.savefig(_DOCS / "images" / "workload.png", dpi=100)


def _plot_curves() -> None:
    panels = load("curves")
    figure = Figure(figsize=(12, 3.8), layout="constrained")
    for axes, (title, series) in zip(figure.subplots(1, len(panels)), panels.items(), strict=True):
        for name, points in series.items():
            axes.loglog(*zip(*points, strict=True), "o-", label=name, color=_COLOURS.get(name, "#c2571a"), markersize=4)
        axes.set(title=title, xlabel="seconds on one thread", ylabel="error")
        axes.grid(alpha=0.25)
        axes.legend(fontsize=8)
    figure.savefig(_DOCS / "images" / "time-against-error.png", dpi=100)


def _outside(record: dict[str, Any] | None) -> str:
    return f"{record['outside']} of {record['count']:,}; furthest {record['furthest']:.1f}" if record else ""


def _coverage() -> Iterator[str]:
    yield "## Coverage of the error bars"
    yield (
        "[What the error bar promises](error-bars.md) gives the rules, and each study's data its problems and "
        "references. A problem is *checked sharply* when its reference is at least three times as accurate as its bar; "
        "the others test little. Distances are in bars. A search's furthest is the worst that it could find."
    )
    header = ["study", "converged", "checked sharply", "prices outside", "Greeks outside", "search", "", "data"]
    rows = []
    for name in _STUDIES:
        study, was_searched = load(f"coverage-{name}"), f"search-{name}" in load("commits")
        counts = [study["converged"], study["sharply_checked"], _outside(study), _outside(study.get("greeks"))]
        search = f"{load(f'search-{name}')['furthest']:.1f}" if was_searched else ""
        rows.append(
            [f"`{name}`", *counts, search, "passed" if study["passed"] else "**failed**", _source(f"coverage-{name}")]
        )
    yield _table(header, rows)


def _agreement() -> Iterator[str]:
    study = load("crosscheck")
    yield (
        f"{study['count']} random requests from the whole format were priced by every method that accepts them, with "
        f"{study['time_limit']:g} s each. Of {study['pairs']} pairs of error bars, {study['apart']} failed to overlap "
        f"({study['allowed']} are allowed), and the furthest pair lay {study['furthest']:.2f} times the sum of "
        f"its bars apart. "
        f"There were {len(study['faults'])} other faults: failures, overrun time limits or broken no-arbitrage "
        f"bounds. The study {'passed' if study['passed'] else '**failed**'} ({_source('crosscheck')})."
    )


def _sections() -> Iterator[str]:
    host = load("machine")
    yield "# Benchmarks"
    yield (
        f"`make bench` measures everything here and writes this page. The machine has {host['cores']} cores of an "
        f"{host['processor']}, with Python {host['python']}, {host['libraries']}. Unless a row says "
        "otherwise, a time is "
        "the median wall time of warm runs on one thread, from the request as a dict to its result, with no cache of "
        "results; QuantLib is timed in the same run. The papers' times are from their own, much older machines. "
        "Each commit's link leads to the times, prices and errors that were measured at it. "
        "The machine is virtual, and each core's speed drifts by up to a factor of two within a minute. Ratios of "
        "long runs therefore come from alternating pairs, whose range is given, and times differ from table to table."
    )
    yield "## A desk's trades"
    yield "![Sixteen trades against the earlier release](images/workload.png)"
    yield (
        f"The trades of `benchmarks/speed/trades.py` against release 8fc7720, which ran on the other core, with our "
        f"times at the right ({_source('speed-workload')}). Orange misses its target. A run that gave no whole answer "
        "in 30 s counts as 30 s."
    )
    yield "## Time against error"
    yield "![Time against error for three contracts](images/time-against-error.png)"
    yield (
        "Lower and further left is better. Errors are distances from our own finest price, which under Heston is "
        "itself good only to about 1e-5."
    )
    yield from _coverage()
    yield from _agreement()
    yield "## Speed"
    for topic, title in _TOPICS.items():
        yield f"### {title}"
        yield _table([_source(f"speed-{topic}"), "measured", "target"], map(_mark_row, load(f"speed-{topic}")))
    yield "## The papers' prices"
    yield (
        f"All {len(load('papers'))} are beside ours in the data ({_source('papers')}). Each method's page explains the "
        "differences: most printed values had not converged, and a few are misprints."
    )


def write_report() -> None:
    _plot_curves()
    _plot_workload()
    (_DOCS / "benchmarks.md").write_text("\n\n".join(_sections()) + "\n")
