"""A limit on processor time: the last resort against a computation that would take for ever.

The time is that of the thread that runs the block, so neither the load on the machine nor other
threads use it up. When it has passed, an exception is raised in that thread, wherever it happens to
be, as with Ctrl-C. A call of compiled code, such as FLINT's, must return first.

There are two ways to raise the exception. The operating system's timer is preferred, because its
signal also breaks into Python's own long operations, such as the power of a huge integer. But there
is only one such timer, only the main thread can use it, and Windows has none. In all other cases a
second thread, the watchdog, raises the exception.
"""

import contextlib
import ctypes
import signal
import sys
import threading
import time
from collections.abc import Iterator
from types import FrameType

from predprey.errors import ComputationError
from predprey.runtime import effort

# An exception that is raised inside a finaliser is lost, so it is raised again after this time.
_REPEAT_SECONDS = 1.0
# The shortest wait between two readings of the clock. Some systems update it no more often.
_SHORTEST_WAIT_SECONDS = 0.01


class TimeLimitError(ComputationError):
    """A block has used up its processor time."""


@contextlib.contextmanager
def limited(seconds: float) -> Iterator[None]:
    """Stop the block with a TimeLimitError once it has used this much processor time.

    It works on every system and in every thread. Limits may be nested: the error comes out of the
    block whose time has passed, so code inside that block cannot catch it and carry on. A user who
    asks for more `effort` gets so many times as long.
    """
    seconds *= effort.factor()
    alarm = _Timer(seconds) if _timer_is_free() else _Watchdog(seconds)
    try:
        try:
            alarm.start()
            yield
        finally:
            alarm.stop()
    except alarm.overrun:
        raise TimeLimitError(f"it took more than {seconds:g} s of processor time") from None
    finally:
        alarm.stop()  # in case the first call was itself interrupted


def _timer_is_free() -> bool:
    """Return whether this thread can use the system's timer, and nothing else is using it."""
    if not hasattr(signal, "setitimer"):
        return False
    if threading.current_thread() is not threading.main_thread():
        return False
    return not any(signal.getitimer(signal.ITIMER_VIRTUAL))


def _new_overrun() -> type[BaseException]:
    """Return a new class of exception, so that each of several nested limits catches only its own.

    It is not an Exception, which sympy and our own fallbacks would catch.
    """
    return type("Overrun", (BaseException,), {})


def _may_interrupt(frame: FrameType | None) -> bool:
    """Return False while a `with` block is being entered or left: the exception would escape it."""
    return frame is None or frame.f_globals.get("__name__") not in (__name__, contextlib.__name__)


class _Timer:
    """Raises `overrun` in the main thread, from the handler of the system timer's signal."""

    def __init__(self, seconds: float) -> None:
        self.overrun = _new_overrun()
        self._deadline = time.thread_time() + seconds
        self._previous_handler = signal.getsignal(signal.SIGVTALRM) or signal.SIG_DFL
        self._stopped = False

    def start(self) -> None:
        signal.signal(signal.SIGVTALRM, self._on_signal)
        self._set_timer()

    def stop(self) -> None:
        self._stopped = True
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        signal.signal(signal.SIGVTALRM, self._previous_handler)

    def _set_timer(self) -> None:
        wait = max(self._deadline - time.thread_time(), _SHORTEST_WAIT_SECONDS)
        signal.setitimer(signal.ITIMER_VIRTUAL, wait, _REPEAT_SECONDS)

    def _on_signal(self, number: int, frame: FrameType | None) -> None:
        if self._stopped:
            return
        # The timer counts the time of all threads, so it may go off before this one's has passed.
        if time.thread_time() >= self._deadline and _may_interrupt(frame):
            raise self.overrun
        self._set_timer()


class _Watchdog:
    """Raises `overrun` in the thread that made it, from a second thread that watches the clock."""

    def __init__(self, seconds: float) -> None:
        self.overrun = _new_overrun()
        self._seconds = seconds
        self._watched_id = threading.get_ident()
        self._watched_native_id = threading.get_native_id()
        self._thread_began = time.thread_time()
        self._process_began = time.process_time()
        self._stopped = threading.Event()
        self._lock = threading.Lock()  # so that nothing is raised once `stop` has returned
        self._thread = threading.Thread(target=self._watch, name="predprey clock", daemon=True)

    def start(self) -> None:
        self._thread.start()

    def stop(self) -> None:
        with self._lock:
            self._stopped.set()
        if self._thread.is_alive():
            self._thread.join()

    def _watch(self) -> None:
        # A thread's processor time passes no faster than real time, so it is safe to sleep so long.
        wait = self._seconds
        while not self._stopped.wait(max(wait, _SHORTEST_WAIT_SECONDS)):
            wait = self._seconds - self._seconds_used()
            if wait <= 0 and self._interrupt():
                wait = _REPEAT_SECONDS

    def _seconds_used(self) -> float:
        """Return the processor time that the watched thread has used within the block."""
        import psutil

        with contextlib.suppress(psutil.Error):
            for thread in psutil.Process().threads():
                if thread.id == self._watched_native_id:
                    return float(thread.user_time + thread.system_time) - self._thread_began
        # On macOS psutil does not say which thread is which, so the time of all of them counts.
        return time.process_time() - self._process_began

    def _interrupt(self) -> bool:
        """Raise the exception in the watched thread if that is safe now, and return whether."""
        with self._lock:
            frame = sys._current_frames().get(self._watched_id)
            if self._stopped.is_set() or not _may_interrupt(frame):
                return False
            ctypes.pythonapi.PyThreadState_SetAsyncExc(
                ctypes.c_ulong(self._watched_id), ctypes.py_object(self.overrun)
            )
            return True
