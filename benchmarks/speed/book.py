"""The made-up book on two workers, at ten times its size, and played on large clusters.

A trade takes about two seconds, so the default is the book's first 40. `--count 1000` runs it whole, in an hour or two.
"""

import gc
import time
import tracemalloc
from collections.abc import Iterator
from statistics import median
from typing import NamedTuple

import psutil

from basketry.execution import Control, Runner
from basketry.methods import warm_all
from basketry.portfolio import Portfolio, price_portfolio
from basketry_service.cluster import Cluster, ClusterSettings
from basketry_service.cluster.heap import settle_heap
from benchmarks.marks import Mark, timed
from benchmarks.projection import Overhead, VirtualCluster
from benchmarks.recorded_book import RecordedBook
from benchmarks.speed.made_up_book import ASSETS, TERMS, Body, made_up_book, repeated
from benchmarks.stand_ins import STAND_INS, stand_in_cluster

CORES, CLUSTER_SECONDS = 512, 32
REPLAYED_SECONDS = 12


class Footprint(NamedTuple):
    seconds: float
    peak: int
    """The caller's bytes, by `tracemalloc`."""
    results: int
    workers: int


def _footprint(book: Body, runner: Runner) -> Footprint:
    portfolio = Portfolio.model_validate(book)
    tracemalloc.start()
    result = price_portfolio(portfolio, runner, Control())
    seconds, (held, peak) = result.work.seconds, tracemalloc.get_traced_memory()
    del result
    gc.collect()
    results = held - tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    return Footprint(seconds, peak, results, sum(each.memory_info().rss for each in psutil.Process().children()))


def _efficiency(book: Body, record: RecordedBook, runner: Runner) -> Iterator[Mark]:
    result, trades = price_portfolio(book, runner, Control()), len(book["trades"])
    markets = [result, *result.scenarios]
    if [[cell.result and cell.result.price for cell in each.trades] for each in markets] != record.prices:
        raise AssertionError("The cluster's digits are not those of one process.")
    unconverged = sum(not cell.result.converged for each in markets for cell in each.trades)
    detail = (
        f"{TERMS} {record.seconds:.0f} s of CPU time on one core; {result.work.seconds:.0f} s in {result.work.tasks} "
        f"tasks, with the same digits. {unconverged} of {trades * len(markets):,} prices did not converge."
    )
    title = f"{trades:,} trades with all Greeks and 20 scenarios: efficiency on two workers, measured"
    yield Mark(title, 50 * record.seconds / result.work.seconds, "%", 90, detail=detail)
    used = {name for trade in book["trades"] for name in trade["assets"]}
    buckets = result.totals.greeks.get("vega_buckets", {})
    detail = f"Of {ASSETS}, the trades use {len(used)}."
    yield Mark("Assets whose totals carry vega by quote", len(buckets), "assets", len(used), detail=detail)


def _growth(book: Body, runner: Runner) -> Iterator[Mark]:
    light = book | {"greeks": ["delta"], "scenarios": book["scenarios"][:2]}
    runs = [_footprint(light, runner) for _ in range(3)]
    small, large = runs[-1], _footprint(repeated(light, 10), runner)
    seconds = median(each.seconds for each in runs)
    detail = f"{seconds:.3g} s, then {large.seconds:.3g} s for ten copies; both with delta and two scenarios only."
    yield Mark("Ten times the trades", large.seconds / seconds, "times the time", at_most=11, detail=detail)
    more, results = large.peak - small.peak, large.results - small.results
    detail = f"Its peak grows by {more / 1e6:.1f} MB, and the results by {results / 1e6:.1f} MB."
    yield Mark("The caller's memory grows by", more / results, "times the results", at_most=1.5, detail=detail)
    detail = f"{small.workers / 1e6:.0f} MB, then {large.workers / 1e6:.0f} MB."
    yield Mark("The workers' memory grows by", 100 * (large.workers / small.workers - 1), "%", at_most=5, detail=detail)


def _projected(record: RecordedBook, portfolio: Portfolio, workers: int, overhead: Overhead) -> float:
    cluster = VirtualCluster(workers, overhead)
    record.play(portfolio, cluster, cluster.wait, cluster.wait)
    return cluster.clock


def _large_clusters(record: RecordedBook) -> Iterator[Mark]:
    copies = max(round(STAND_INS * REPLAYED_SECONDS / record.seconds), 1)
    portfolio = record.portfolio(copies)
    with stand_in_cluster() as cluster:
        overhead = Overhead.measured(cluster)
        seconds, _ = timed(lambda: record.play(portfolio, cluster.runner, time.sleep, lambda _: None), 1e-9, False)
    detail = f"{seconds:.3g} s, against {_projected(record, portfolio, STAND_INS, overhead):.3g} s projected."
    title = f"{len(portfolio.trades):,} trades: efficiency on {STAND_INS} stand-ins, replayed"
    yield Mark(title, 100 * copies * record.seconds / (STAND_INS * seconds), "%", detail=detail)
    copies = round(CORES * CLUSTER_SECONDS / record.seconds)
    seconds = _projected(record, portfolio := record.portfolio(copies), CORES, overhead)
    detail = f"{seconds:.3g} s. The trades are copies of the recorded ones; dealing and totals take their real time."
    title = f"{len(portfolio.trades):,} trades: efficiency on {CORES} cores, projected"
    yield Mark(title, 100 * copies * record.seconds / (CORES * seconds), "%", 85, detail=detail)


def marks(count: int = 40) -> Iterator[Mark]:
    warm_all()
    record = RecordedBook(book := made_up_book(count))
    settle_heap()
    with Cluster(ClusterSettings(workers=2, threads=1, dashboard="127.0.0.1:0")) as cluster:
        cluster.wait_until_ready(workers=2)
        yield from _efficiency(book, record, cluster.runner)
        yield from _growth(book, cluster.runner)
    yield from _large_clusters(record)
