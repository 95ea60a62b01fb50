"""Render a report's figures in a second process, while this one makes the next.

Matplotlib's layout and drawing are Python, so a thread would not do. That process needs only matplotlib. If it
fails, warns or never starts, the figures are rendered here, and they look the same.
"""

import gc
import os
import pickle
import subprocess
import sys
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import partial

from matplotlib.figure import Figure

from bayescr.machine import cores_in_use, second_python, stop
from bayescr.report.pixels import png, release

Later = Callable[[], bytes]
"""Returns a figure as PNG, and waits for it if need be."""
_SERVE = "from bayescr.report import painter; painter.serve()"
_painter: ContextVar["_Painter | None"] = ContextVar("painter", default=None)


def png_later(figure: Figure) -> Later:
    """Begin to render a figure, and release it. Outside `in_second_process` that is done at once."""
    if painter := _painter.get():
        return painter.begin(figure)
    content = png(figure)
    return lambda: content


@contextmanager
def in_second_process() -> Iterator[None]:
    """Within this, `png_later` uses the second process. Starting it pays only for a dozen figures or more."""
    process = second_python(_SERVE, subprocess.PIPE) if cores_in_use() > 1 else None
    if process is None:
        yield
        return
    painter = _Painter(process)
    token = _painter.set(painter)
    try:
        yield
    finally:
        _painter.reset(token)
        painter.close()


class _Painter:
    """This end of the pipes. A thread sends one figure at a time, and waits for its PNG."""

    def __init__(self, process: subprocess.Popen[bytes]) -> None:
        self._process, self._thread = process, ThreadPoolExecutor(1)
        self._pickled: list[bytes] = []
        self._sent: list[Future[bytes | None]] = []
        self._made_here: dict[int, bytes] = {}

    def begin(self, figure: Figure) -> Later:
        release(figure)
        self._pickled.append(pickle.dumps(figure))
        self._sent.append(self._thread.submit(self._exchange, self._pickled[-1]))
        return partial(self._finish, len(self._sent) - 1)

    def _finish(self, wanted: int) -> bytes:
        """Sooner than wait, render the figures at the back of the queue here."""
        for last in reversed(range(len(self._sent))):
            if not self._sent[wanted].done() and self._sent[last].cancel():
                self._here(last)
        sent = self._sent[wanted]
        content = (None if sent.cancelled() else sent.result()) or self._here(wanted)
        if all(one.done() for one in self._sent):  # The report is being filled in, so no more will come.
            stop(self._process)
        return content

    def _here(self, number: int) -> bytes:
        if number not in self._made_here:
            self._made_here[number] = png(pickle.loads(self._pickled[number]))
        return self._made_here[number]

    def _exchange(self, pickled: bytes) -> bytes | None:
        requests, replies = self._process.stdin, self._process.stdout
        assert requests and replies
        try:
            requests.write(pickled)
            requests.flush()
            return bytes(pickle.load(replies))
        except Exception:  # A broken reply can fail in any way.
            stop(self._process)
            return None

    def close(self) -> None:
        stop(self._process)
        self._thread.shutdown(cancel_futures=True)
        with suppress(OSError):  # A figure may have been half sent.
            self._process.__exit__(None, None, None)


def serve() -> None:
    """The second process: answer each figure with its PNG, until the pipe closes and reading fails."""
    warnings.simplefilter("error", UserWarning)  # Such as for a missing glyph, which the user should see.
    if hasattr(os, "nice"):  # The chains come first, since all that remains waits for them.
        os.nice(10)
    gc.freeze()
    gc.disable()
    while True:
        pickle.dump(png(pickle.load(sys.stdin.buffer)), sys.stdout.buffer)
        sys.stdout.buffer.flush()
        gc.collect()  # Figures refer to themselves, so nothing else would free their pixels.
