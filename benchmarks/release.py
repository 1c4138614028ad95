"""The first release as a peer: taken from git, and run in a process of its own."""

import contextlib
import io
import pickle
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

RELEASE = "1ec9196"
SERVER = """
import pickle, sys, time, tracemalloc, warnings
import multistate as ms

warnings.simplefilter("ignore")
while sys.stdin.buffer.peek(1):
    name, args, kwargs, repeats = pickle.load(sys.stdin.buffer)
    function, times = getattr(ms, name), []
    time.sleep(0.3)
    for _ in range(repeats):
        start = time.perf_counter()
        function(*args, **kwargs)
        times.append(time.perf_counter() - start)
    if not repeats:
        tracemalloc.start()
        function(*args, **kwargs)
        times.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    pickle.dump(min(times), sys.stdout.buffer)
    sys.stdout.flush()
"""


class Release:
    """Measures the release's public functions, as `harness` does today's."""

    def __init__(self, ask: Callable[[tuple], float]) -> None:
        self._ask = ask

    def seconds(self, name: str, *args: object, repeats: int = 1, **kwargs: object) -> float:
        return self._ask((name, args, kwargs, repeats))

    def peak_bytes(self, name: str, *args: object, **kwargs: object) -> float:
        return self._ask((name, args, kwargs, 0))


@contextlib.contextmanager
def released() -> Iterator[Release]:
    command = ["git", "archive", RELEASE, "multistate"]
    archive = subprocess.run(
        command, cwd=Path(__file__).parents[1], capture_output=True, check=True
    )
    with tempfile.TemporaryDirectory() as folder:
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
            files.extractall(folder, filter="data")
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        # With -c, the working folder comes first on the path.
        with subprocess.Popen([sys.executable, "-c", SERVER], cwd=folder, **pipes) as child:

            def ask(question: tuple) -> float:
                pickle.dump(question, child.stdin)
                child.stdin.flush()
                return pickle.load(child.stdout)

            yield Release(ask)
