"""Tasks that a test can watch and hold through files, and a way to run a round of them."""

import contextlib
import os
import signal
import time
from concurrent.futures import ThreadPoolExecutor

import numba

from basketry.execution import Control, Interrupted, Round, Tally, Task, checkpoint
from basketry.execution.runner import Assignment


def task(function, *arguments, seconds=1.0, kind="grid"):
    return Task(kind, function, arguments, seconds)


def run(runner, tasks, reduce=list, control=None, tally=None, **options):
    assignment = Assignment("fourier", control or Control.within(120), tally or Tally(), **options)
    return runner.run(Round(tasks, reduce), assignment)


@contextlib.contextmanager
def running(runner, tasks, reduce=list, control=None, **options):
    """The round's future. Whatever is left of the round is cancelled on the way out."""
    control = control or Control.within(120)
    with ThreadPoolExecutor(1) as pool:
        try:
            yield pool.submit(run, runner, tasks, reduce, control, **options)
        finally:
            control.cancel()


class Gate:
    """Its tasks work away, calling `checkpoint`, until it is opened."""

    def __init__(self, folder):
        self.folder = folder
        folder.mkdir(exist_ok=True)

    def tasks(self, count):
        return [task(self.pass_through, number, seconds=10.0) for number in range(count)]

    def pass_through(self, number):
        mark = f"{number}-{os.getpid()}"
        (self.folder / f"started-{mark}").touch()
        try:
            while not (self.folder / "open").exists():
                checkpoint()
                with (self.folder / "steps").open("a") as steps:
                    steps.write(".")
                time.sleep(0.01)
        except Interrupted:
            (self.folder / f"stopped-{mark}").touch()
            raise
        return number

    def open(self):
        (self.folder / "open").touch()

    def count(self, event):
        return len(list(self.folder.glob(f"{event}-*")))

    def pids(self):
        return {int(path.name.rpartition("-")[2]) for path in self.folder.glob("started-*")}

    def steps(self):
        return (self.folder / "steps").stat().st_size


def numba_threads():
    return numba.get_num_threads()


def kill_own_process():
    os.kill(os.getpid(), signal.SIGKILL)
