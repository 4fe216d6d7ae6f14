"""Writes docs/benchmarks.md and its plot from the stored results."""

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
    "principal_axes": "Principal axes",
    "finite_difference": "Finite differences",
    "fourier": "Fourier convolution",
    "monte_carlo": "Monte Carlo",
    "bsde": "BSDE",
    "choice": "The choice of method, and plans",
    "kernels": "Kernels against the machine's limits",
    "service": "The service",
    "portfolio": "Portfolios",
    "scaling": "Scaling",
}
_METHODS = list(_TOPICS)[:5]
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
    return [mark["title"], measured, target if mark["met"] else f"**missed**: {target}", mark["detail"]]


def _plot() -> None:
    panels = load("curves")
    figure = Figure(figsize=(12, 3.8), layout="constrained")
    for axes, (title, series) in zip(figure.subplots(1, len(panels)), panels.items(), strict=True):
        for name, points in series.items():
            axes.loglog(*zip(*points, strict=True), "o-", label=name, color=_COLOURS.get(name, "#c2571a"), markersize=4)
        axes.set(title=title, xlabel="seconds on one thread", ylabel="error")
        axes.grid(alpha=0.25)
        axes.legend(fontsize=8)
    figure.savefig(_DOCS / "images" / "time-against-error.png", dpi=100)


def _coverage() -> Iterator[str]:
    studies = {name: load(f"coverage-{name}") for name in _METHODS}
    yield "## Coverage of the error bars"
    yield (
        "[What the error bar promises](error-bars.md) gives the rules. A problem is *checked sharply* when its "
        "reference is at least three times as accurate as its bar; the others test little. The *width* is the median "
        "bar over the larger of the true error and a hundredth of the tolerance, and may be at most 20."
    )
    header = [
        "method",
        "problems",
        "converged",
        "checked sharply",
        "outside (allowed)",
        "furthest, in bars",
        "width",
        "",
    ]
    rows = [
        [
            f"`{name}`",
            *(study[key] for key in ("count", "converged", "sharply_checked")),
            f"{study['outside']} ({study['allowed']})",
            f"{study['furthest']:.2f}",
            f"{study['median_width']:.1f}",
            "passed" if study["passed"] else "**failed**",
        ]
        for name, study in studies.items()
    ]
    yield _table(header, rows)
    yield "\n".join(
        f"- `{name}`: {study['problems']} References: {study['references']}" for name, study in studies.items()
    )


def _agreement() -> Iterator[str]:
    study = load("crosscheck")
    yield "## Methods against each other"
    yield (
        f"{study['count']} random requests from the whole format were priced by every method that accepts them, with "
        f"{study['time_limit']:g} s each. Of {study['pairs']} pairs of error bars, {study['apart']} failed to overlap "
        f"({study['allowed']} are allowed), and the furthest pair lay {study['furthest']:.2f} times the sum of "
        f"its bars apart. "
        f"There were {len(study['faults'])} other faults: failures, overrun time limits or broken no-arbitrage "
        f"bounds. The study {'passed' if study['passed'] else '**failed**'}."
    )
    rows = [[f"`{name}`", *counts.values()] for name, counts in study["methods"].items()]
    yield _table(["method", "priced", "converged in the time", "comparisons", "apart"], rows)
    if study["faults"]:
        yield "\n".join(f"- {fault}" for fault in study["faults"])


def _ours(row: dict[str, Any]) -> str:
    if row["error"] is None:
        return f"{row['price']:.6f}"
    digits = min(1 - math.floor(math.log10(row["error"])), 7)
    return f"{row['price']:.{digits}f} ± {max(row['error'], 10.0**-digits):.{digits}f}"


def _sections() -> Iterator[str]:
    host = load("machine")
    yield "# Benchmarks"
    yield (
        f"`make bench` measures everything here and writes this page. The machine has {host['cores']} cores of an "
        f"{host['processor']}, with Python {host['python']}, {host['libraries']}. Unless a row says "
        "otherwise, a time is "
        "the median wall time of warm runs on one thread, from the request as a dict to its result, with no cache of "
        "results; QuantLib is timed in the same run. The papers' times are from their own, much older machines. "
        "The machine is virtual, and each core's speed drifts by up to a factor of two within a minute. Ratios of "
        "long runs therefore come from alternating pairs, whose range is given, and times differ from table to table."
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
        yield _table(["", "measured", "target", "detail"], map(_mark_row, load(f"speed-{topic}")))
    yield "## The papers' prices"
    yield "Each method's page explains the differences: most printed values had not converged, and a few are misprints."
    rows = [[row["paper"], row["title"], row["printed"], _ours(row), f"`{row['method']}`"] for row in load("papers")]
    yield _table(["paper", "", "printed", "ours", "by"], rows)


def write_report() -> None:
    _plot()
    (_DOCS / "benchmarks.md").write_text("\n\n".join(_sections()) + "\n")
