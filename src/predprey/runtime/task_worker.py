"""The script that makes calls for `task_pool`, in a process of its own.

Its arguments are the parent's `sys.path`. Each message is a pickle of bytes, which are a pickle in
turn, so that a message which cannot be understood does not spoil the next. The script first sends
an empty message, to show that it has started. It then answers each call with its result, or with an
empty message if it has no result that can be sent. It ends when its input closes, which happens
however the parent ends.
"""

import os
import pickle
import queue
import signal
import sys
import threading


def serve() -> None:
    """Make calls for as long as the parent sends them."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent decides what Ctrl-C does
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # whatever a call prints goes to standard error, and is not taken for a reply
    sys.path[:] = sys.argv[1:]
    from predprey.runtime import pickling

    calls: queue.Queue[bytes] = queue.Queue()
    threading.Thread(target=_read_input, args=[calls], daemon=True).start()
    reply = b""
    while True:
        pickle.dump(reply, replies)
        replies.flush()
        try:
            reply = pickling.dumps(pickle.loads(calls.get())())
        except Exception:  # the parent will make this call itself, and meet any error there
            reply = b""


def _read_input(calls: "queue.Queue[bytes]") -> None:
    """Pass on each message. When the input closes, end the process even if it is busy."""
    try:
        while True:
            calls.put(pickle.load(sys.stdin.buffer))
    finally:
        os._exit(0)


if __name__ == "__main__":
    try:
        serve()
    finally:
        os._exit(1)  # the usual exit would wait for the thread that holds the input
