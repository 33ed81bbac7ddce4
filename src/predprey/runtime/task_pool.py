"""Make independent calls in several processes, and hand back each result as soon as it is ready.

The workers are scripts (see `processes`), so this works alike on every system, in a notebook, and
in a program without a main guard. They end with the loop over the results, however that ends.
"""

import io
import logging
import pickle
import queue
import sys
import threading
from collections import deque
from collections.abc import Callable, Generator, Sequence
from typing import Any, NamedTuple, TypeVar

from predprey.runtime import pickling, processes, task_worker
from predprey.runtime.interrupts import uninterrupted

logger = logging.getLogger(__name__)
T = TypeVar("T")

_WAKE_SECONDS = 0.2  # on Windows, Ctrl-C is only noticed between two waits


class Crash(NamedTuple):
    """Stands for the result of a call whose process died, as when memory runs out."""

    status: int


def results(
    calls: Sequence[Callable[[], T]], workers: int
) -> Generator[tuple[int, T | Crash], None, None]:
    """Yield the position and the result of each call, in the order in which they finish.

    The calls must pickle, and begin in their order. With one worker they are made in this process.
    So is any call that raises an error in a worker, or for which no worker can be started.
    """
    waiting = deque(range(len(calls)))
    messages: queue.Queue[tuple[_Worker, bytes | None]] = queue.Queue()
    running: list[_Worker] = []

    def start_worker() -> None:
        try:
            running.append(_Worker(messages))
        except OSError as error:
            logger.debug("A worker could not be started: %s", error)

    try:
        for _ in range(min(workers, len(calls)) if workers > 1 else 0):
            start_worker()
        while running and (waiting or any(worker.task is not None for worker in running)):
            try:
                worker, message = messages.get(timeout=_WAKE_SECONDS)
            except queue.Empty:
                continue
            task, worker.task = worker.task, None
            if message is None:
                running.remove(worker)
                status = worker.end()
                if task is not None:
                    if waiting:
                        start_worker()
                    yield task, Crash(status)
                continue
            if waiting:
                worker.begin(waiting[0], calls[waiting.popleft()])
            if task is not None:
                yield task, _result(message, calls[task])
    finally:
        with uninterrupted():
            for worker in running:
                worker.end()
    for task in waiting:
        yield task, calls[task]()


def _result(message: bytes, call: Callable[[], T]) -> T:
    """Return the result in a worker's message or, if it has none, that of the call made here."""
    try:
        result: T = pickle.loads(message)
    except Exception as error:
        logger.debug("A call is made again, as its result did not arrive: %s", error)
        return call()
    return result


class _Worker:
    """A process that makes one call at a time. `task` is the position of its present call.

    Each of its messages is put into a queue, and then None when it has ended.
    """

    def __init__(self, messages: "queue.Queue[Any]") -> None:
        self.task: int | None = None
        self._process: Any = processes.start_script(task_worker.__file__, *map(str, sys.path))
        self._reader = threading.Thread(target=self._read, args=[messages], daemon=True)
        self._reader.start()

    def begin(self, task: int, call: Callable[[], Any]) -> None:
        self.task, unsent = task, pickle.dumps(pickling.dumps(call))
        try:
            while unsent:  # an unbuffered pipe may take only a part
                unsent = unsent[self._process.stdin.write(unsent) :]
        except OSError as error:  # the reader will report that the process has ended
            logger.debug("A worker took no call: %s", error)

    def end(self) -> int:
        """End the process and those that it has started, and return its exit status."""
        processes.kill_script(self._process)
        self._process.stdin.close()
        self._reader.join()
        return int(self._process.returncode)

    def _read(self, messages: "queue.Queue[Any]") -> None:
        with io.BufferedReader(self._process.stdout) as replies:
            try:
                while True:
                    messages.put((self, pickle.load(replies)))
            except (EOFError, OSError, pickle.UnpicklingError):
                messages.put((self, None))
