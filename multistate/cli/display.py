"""Progress on a terminal."""

import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

from multistate.kernels.matrices.blocks import watching

QUIET_SECONDS = 1.5


class Progress:
    """A line on a terminal that shows that long work goes on, and how far its present part is."""

    def __init__(self) -> None:
        self.lock, self.share, self.visible = threading.Lock(), 0.0, False

    def clear(self) -> None:
        """Remove the line. The caller holds the lock."""
        if self.visible:
            sys.stderr.write("\r" + " " * 40 + "\r")
            sys.stderr.flush()
        self.visible = False

    def _tick(self, done: threading.Event) -> None:
        start, wait = time.monotonic(), QUIET_SECONDS
        while not done.wait(wait):
            with self.lock:
                part = f", this part {self.share:.0%}" if 0 < self.share < 1 else ""
                sys.stderr.write(f"\rWorking: {time.monotonic() - start:.0f} s{part}".ljust(41))
                sys.stderr.flush()
                self.visible, wait = True, 0.25

    @contextmanager
    def shown(self) -> Iterator[None]:
        """Show the line while the block runs, if there is a terminal."""
        if not sys.stderr.isatty():
            yield
            return
        done = threading.Event()
        ticker = threading.Thread(target=self._tick, args=(done,), daemon=True)
        ticker.start()
        try:
            with watching(lambda share: setattr(self, "share", share)):
                yield
        finally:
            done.set()
            ticker.join()
            self.clear()
