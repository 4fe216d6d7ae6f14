"""Writes docs/benchmarks.md and its plots from the stored results."""

import os
import platform
from collections.abc import Iterable, Iterator
from importlib.metadata import version
from pathlib import Path
from typing import Any

from benchmarks.marks import load
from benchmarks.plots import plot_curves, plot_marks, plot_workload, rounded

_DOCS = Path(__file__).parents[1] / "docs"
_PICTURES = {
    "desk": {"notes": "Notes", "surface": "Implied surfaces", "solving": "Solving"},
    "methods": {
        "principal_axes": "Principal axes",
        "finite_difference": "Finite differences",
        "fourier": "Fourier convolution",
        "monte_carlo": "Monte Carlo",
        "bsde": "BSDE",
        "choice": "The choice of method",
    },
    "clusters": {"service": "The service", "portfolio": "Portfolios", "book": "A book", "scaling": "Scaling"},
}
_STUDIES = (
    "notes",
    "closed_form",
    "trinomial",
    "principal_axes",
    "finite_difference",
    "fourier",
    "monte_carlo",
    "bsde",
)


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


def _source(name: str) -> str:
    return f"[{load('commits')[name]}](../benchmarks/results/{name}.json)"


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


def _picture(name: str, caption: str) -> Iterator[str]:
    plot_marks(name, _PICTURES[name])
    yield f"![{caption}](images/{name}.png)"
    counts = []
    for topic, title in _PICTURES[name].items():
        judged = [mark for mark in load(f"speed-{topic}") if (mark["at_least"], mark["at_most"]) != (None, None)]
        counts.append(f"{title}: {sum(mark['met'] for mark in judged)} of {len(judged)} ({_source(f'speed-{topic}')}).")
    yield "\n".join(["Targets met.", *counts])


def _figures(topic: str) -> str:
    rows = ([mark["title"], f"{rounded(mark['measured'])} {mark['unit']}"] for mark in load(f"speed-{topic}"))
    return _table([_source(f"speed-{topic}"), "measured"], rows)


def _sections() -> Iterator[str]:
    host = load("machine")
    yield "# Benchmarks"
    yield (
        f"`make bench` measures everything here and writes this page. The machine has {host['cores']} cores of an "
        f"{host['processor']}, with Python {host['python']}, {host['libraries']}. A time is the median of warm runs "
        "on one thread, from request to result, with no cache of results and any rival in the same run. The machine "
        "is virtual, and its speed drifts by up to a factor of two, so trust ratios more than times. Each commit's "
        "link leads to the times, prices and errors that were measured at it. Orange misses its target."
    )
    yield "## A desk's trades"
    yield "![Sixteen trades against the earlier release](images/workload.png)"
    yield (
        f"The trades of `benchmarks/speed/trades.py` against release 8fc7720, with our times at the right "
        f"({_source('speed-workload')}). A run that gave no whole answer in 30 s counts as 30 s."
    )
    yield from _picture("desk", "Notes, surfaces and solving against their targets")
    yield from _coverage()
    yield from _agreement()
    yield "## The methods"
    yield from _picture("methods", "Each method against QuantLib and the papers")
    yield "![Time against error for three contracts](images/time-against-error.png)"
    yield (
        "Lower and further left is better. Errors are distances from our own finest price, which under Heston is "
        f"itself good only to about 1e-5. The papers' {len(load('papers'))} prices stand beside ours in the data "
        f"({_source('papers')}); most had not converged, and a few are misprints. Their times are from their own, much "
        "older machines."
    )
    yield "### BENCHOP at 1e-4, against QuantLib's best engine"
    yield _figures("benchop")
    yield "### Kernels against the machine's limits"
    yield _figures("kernels")
    yield "## The service and large clusters"
    yield from _picture("clusters", "Quotes, books and scaling against their targets")


def write_report() -> None:
    plot_curves()
    plot_workload()
    (_DOCS / "benchmarks.md").write_text("\n\n".join(_sections()) + "\n")
