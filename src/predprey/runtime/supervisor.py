"""Run a command in a worker process, so that this one is always free to show progress and to stop.

Python acts on Ctrl-C only between its own instructions. FLINT, heyoka and worker threads put that
off, and z3 and IPOPT take the signal for themselves. So the worker never sees Ctrl-C. This process,
the supervisor, receives it and ends the worker by SIGTERM, whose default action works anywhere
except inside `interrupts.uninterrupted`.

The worker sends pairs (kind, content) through a pipe: any number of the kinds "say" (a message),
"show" (a progress bar) and "part" (of the result), and at last one "result" or "error".
"""

import os
import signal
import threading
import time
from collections.abc import Callable
from functools import partial
from multiprocessing.connection import Connection
from multiprocessing.process import BaseProcess
from typing import Any, TypeVar

from predprey import output, progress
from predprey.errors import ComputationError, InputError, PredPreyError
from predprey.runtime import processes
from predprey.runtime.interrupts import uninterrupted
from predprey.runtime.status_line import StatusLine

T = TypeVar("T")
Receiver = Callable[[Any], None]

# The status line is brought up to date at least this often.
_REDRAW_SECONDS = 0.2


def supervised(work: Callable[..., T], title: str, receive: Receiver | None = None) -> T:
    """Return `work()`, computed in a process that does not outlive this call, nor do its children.

    `work` must pickle, and `title` begins the status line. Windows lacks the signals that this
    needs, so there the work is done in this process.

    If there is a function to `receive` the parts of the result as they are finished, `work` gets
    one argument: a function that passes a part on to it. Those parts survive Ctrl-C.
    """
    # A command only saves its figures. pyplot would otherwise start the desktop's window system.
    os.environ["MPLBACKEND"] = "agg"
    if os.name != "posix":
        return work(receive) if receive else work()
    context = processes.function_context()
    our_end, worker_end = context.Pipe()
    arguments = (work, receive is not None, worker_end, our_end, output.scratch_prefix)
    worker = context.Process(target=_run_worker, args=arguments)
    line = StatusLine(title)
    # The worker inherits the blocked signals. Here they wait until we are ready to clean up.
    previous_mask = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT, signal.SIGTERM})
    worker.start()
    try:
        worker_end.close()  # so that the pipe ends when the worker does
        signal.pthread_sigmask(signal.SIG_SETMASK, previous_mask)
        return _await_result(worker, our_end, line, receive)
    finally:
        with uninterrupted():
            processes.terminate_function(worker)
            output.remove_scratch()
            line.clear()


def _await_result(
    worker: BaseProcess, pipe: Connection, line: StatusLine, receive: Receiver | None
) -> Any:
    """Show the worker's messages and progress, and return its result or raise its error."""
    while worker.is_alive() or pipe.poll():  # the last messages before a crash matter most
        if pipe.poll(_REDRAW_SECONDS):
            try:
                kind, content = pipe.recv()
            except (EOFError, OSError):  # the worker has died, perhaps in the middle of a message
                break
            match kind:
                case "result":
                    return content
                case "error":
                    raise content
                case "say":
                    line.say(content)
                case "part" if receive:
                    line.clear()
                    receive(content)
                case "show":
                    line.show(*content)
        line.draw()
    worker.join()
    status = worker.exitcode or 0
    if status == -signal.SIGTERM:
        raise KeyboardInterrupt
    cause = signal.strsignal(-status) if status < 0 else "a bug in predprey"
    raise ComputationError(f"the computation ended without a result ({cause})")


class _Reporter:
    """The worker's end of the pipe, which all its threads share. It is a `progress.Listener`."""

    def __init__(self, pipe: Connection) -> None:
        self._pipe = pipe
        self._lock = threading.RLock()

    def send(self, kind: str, content: Any) -> None:
        with self._lock:
            self._pipe.send((kind, content))

    def say(self, message: str) -> None:
        self.send("say", message)

    def show(self, key: int, text: str) -> None:
        self.send("show", (key, text))


def _run_worker(
    work: Callable[..., Any],
    sends_parts: bool,
    pipe: Connection,
    supervisor_end: Connection,
    scratch_prefix: str,
) -> None:
    """Do the work in the worker process, and send the outcome to the supervisor."""
    from tqdm import tqdm

    supervisor_end.close()
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    signal.pthread_sigmask(signal.SIG_UNBLOCK, {signal.SIGTERM})  # SIGINT stays blocked
    follower = threading.Thread(target=_end_with_supervisor, args=[pipe], daemon=True)
    follower.start()
    output.scratch_prefix = scratch_prefix
    # tqdm's own lock may be a named semaphore, which a killed worker would leak, with a warning.
    tqdm.set_lock(threading.RLock())
    reporter = _Reporter(pipe)
    progress.listener = reporter
    try:
        reporter.send("result", work(partial(reporter.send, "part")) if sends_parts else work())
    except PredPreyError as error:
        kind = InputError if isinstance(error, InputError) else ComputationError
        reporter.send("error", kind(str(error)))  # a subclass might not survive pickling
    # Wait to be ended, because the supervisor can find our children only while we are alive.
    follower.join()


def _end_with_supervisor(pipe: Connection) -> None:
    """End this worker if the supervisor dies, for instance because it was killed."""
    pipe.poll(None)  # nothing is ever sent this way, so it returns when the other end is closed
    while True:  # the signal is ignored while output is being written
        os.kill(os.getpid(), signal.SIGTERM)
        time.sleep(processes.POLL_SECONDS)
