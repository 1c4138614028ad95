"""Damage files and descriptions at random: reading must give a result or a `MultistateError`.

    python -m tests.fuzz --seconds 300 [--seed 1] [--descriptions] [--keep FOLDER] [FILE ...]

Files that you name are damaged besides the built-in ones. Any other exception, a crash, a hang
or a huge allocation is listed, and its input kept. It needs Linux.
"""

import argparse
import bz2
import gzip
import io
import itertools
import lzma
import multiprocessing
import random
import re
import resource
import sys
import tempfile
import time
import traceback
import warnings
from pathlib import Path

import multistate as ms
from multistate.io.description import SETTINGS, Description, toml_entry
from multistate.io.formats.recognition import format_of
from tests.sample_files import MOVES, WRITERS

PATIENCE = 60  # Seconds for one file.
MOST_MEMORY = 2**30
LIMITS = {"max_bytes": 2e7}
TEXTS = [
    "Moves, 2020\n\nfrom/to,A,B,Total\nA,-,1 200,1200\nB,860,..,860\nTotal,860,1200,2060\n",
    "region;Alter;1990Q1;1990Q2\nLand;unter 5;3,5;4,5\nA;unter 5;1,5;2\nB;5 und mehr;2;2,5\n",
    "sex,geo\\time\t2019 \t2020 \nF,AT\t10 \t11 p\nF,BE\t: \t21 \nF,EU28\t30 e\t32\n",
    "Norland, death rates (period 1x1)\n\n Year Age Female Male Total\n 2001 0 0.1 0.3 0.2\n",
    "person,origin,destination,start,stop,birth\n007,01,02,1990-04-01,31.12.1999,01jan1970\n",
]
# Long enough to be parsed by Arrow.
LONG = "origin,destination,age,n\n" + "".join(
    f'"Region {k % 20}",Region {k // 20 % 20},{k // 400},{k * 1.37:.2f}\n' for k in range(4000)
)
WORDS = [
    *b'"|,|;|\t|\n|\r|\0|=|-|+|.|:|(|[|{|}|null|[]|""|NaN|inf|1e999|-1|0|99999999999'.split(b"|"),
    *"Total|age|year|origin|1990-13-01|2020Q1|85+|0-4|²|٣|\ufeff".encode().split(b"|"),
]
NUMBERS = [
    b"\xff\xff\xff\xff",
    b"\x7f\xff\xff\xff",
    b"\xff\xff\xff\x7f",
    b"\0\0\0\0",
    b"\x80\0\0\0",
]
DESCRIBED = [
    *TEXTS[:4],
    "y2_statefips,y1_statefips,y1_state,n1\n01,96,AL,7\n01,04,AZ,7\n4,1,AL,5\n",
    "from,to,age,n,stayers\nA,B,0,5,50\nB,A,0,7,70\n",
    "Now in,Population,,A year ago,,,\n,,,A,,B,\n,Estimate,MOE,Estimate,MOE,Estimate,MOE\n"
    "A,40,1,0,1,7,1\nB,59,1,5,1,0,1\n",
]
KEYS = [*Description.__annotations__, *SETTINGS, "format"]
NAMES = [
    "origin",
    "destination",
    "age",
    "year",
    "state",
    "age_width",
    "count",
    "A",
    "B",
    "Total",
    "",
]
ATOMS = [
    *NAMES,
    *[
        "C",
        "ZZZZ",
        "A+B",
        "A+A",
        "B:",
        "C:A",
        "A:B,D",
        "2:3",
        "1:",
        "A1:B2",
        "B2:",
        "A9:A1",
        "A3:",
        "A0:",
        ":",
        ",",
        "(",
        ".*",
        ".",
        "drop",
        "keep",
        "sum",
    ],
    *("rows are destinations", "utf-16", "hex", "\0", "²", "a{99999999999}"),
    *(-1, 0, 1, 2, 3, 4, 99, 10**8, 10**400, 0.5, float("nan"), float("inf"), True, None),
]


def samples(folder, others=()):
    """Whole files, unpacked so that damage reaches the parser and not only a checksum."""
    found = [text.encode() for text in (*TEXTS, LONG)]
    for write in (*WRITERS.values(), MOVES.to_parquet):
        write(path := folder / "sample")
        found.append(path.read_bytes())
    MOVES.to_excel(workbook := io.BytesIO(), index=False)
    found.append(workbook.getvalue())
    found += [
        Path(name).read_bytes() for name in (*Path(__file__).parent.rglob("*.rd[as]"), *others)
    ]
    packings = {b"\x1f\x8b": gzip, b"BZ": bz2, b"\xfd7": lzma}
    return [packings[x[:2]].decompress(x) if x[:2] in packings else x for x in found]


def damaged(files, seed):
    """One of the files with a few changes, which depend on `seed` alone."""
    rng = random.Random(seed)
    # SPSS and SAS are read in a process of their own, which is slow to start.
    weights = [0.1 if format_of(file) in ("SPSS", "SAS") else 1 for file in files]
    data = bytearray(rng.choices(files, weights)[0])
    for _ in range(rng.choice([1, 1, 2, 4, 8])):
        # Headers are at the start, and most worth damaging.
        at = rng.randrange(min(len(data), rng.choice([2000, len(data)])) or 1)
        other = rng.randrange(len(data) or 1)
        word = re.compile(rb"[\w.]*").match(data, at).end() - at
        start, stop, new = rng.choice(
            [
                (at, at + 1, rng.randbytes(1)),
                (at, at + 1, bytes([rng.randrange(4)])),
                (at, at + 4, rng.choice(NUMBERS)),
                (at, at, rng.choice(WORDS)),
                (at, at + word, rng.choice(WORDS)),
                (at, at + rng.randrange(40), b""),
                (at, at, data[other : other + rng.randrange(80)]),
            ]
            * 4
            + [(at, len(data), b"")]
        )
        data[start:stop] = new
    return bytes(data)


def _entry(rng, old):
    """Anything that an entry of a description might be; often the `old` one with one change."""
    if isinstance(old, dict) and rng.random() < 0.8:
        key = rng.choice([*old, *NAMES])
        kept = {k: v for k, v in old.items() if rng.random() < 0.9}
        return kept | {key: _entry(rng, rng.choice([None, *old.values()]))}
    if old is not None and rng.random() < 0.8:
        if isinstance(old, list):
            return [*old, rng.choice(ATOMS)][rng.randrange(2) :]
        return rng.choice([x for x in ATOMS if type(x) is type(old)] or ATOMS)
    atom, name = rng.choice(ATOMS), rng.choice(NAMES)
    return rng.choice([atom, atom, atom, [atom], [], {}, {name: atom}, {name: [atom]}, {0: atom}])


def misdescribed(path, seed):
    """Write a table, and return its description with a few changes, as a mapping or as TOML."""
    rng = random.Random(seed)
    path.write_text(rng.choice(DESCRIBED), "utf-8")
    whole = ms.inspect_table(path).description
    entries = {k: v for k, v in whole.items() if k != "expect"} if rng.random() < 0.7 else {}
    for _ in range(rng.choice([1, 1, 2, 3])):
        key = rng.choice(rng.choice([KEYS, [*entries] or KEYS]))
        entries[key] = _entry(rng, whole.get(key))
    if rng.random() < 0.7:
        return entries
    text = "\n".join(toml_entry(*x) for x in entries.items() if "{0:" not in str(x)).encode()
    (toml := path.with_suffix(".toml")).write_bytes(rng.choice([text, damaged([text], seed)]))
    return toml


def fault(path, seed, describe=False):
    """What is wrong with how the file is read, or None."""
    table = {"max_cells": 1e6, "aggregates": random.Random(seed).choice(["warn", "drop"])}
    readers = [(ms.read_table, table), (ms.inspect_table, table), (ms.read_records, {})]
    if describe:
        table["description"] = misdescribed(path, seed)
        readers.pop()
    for read, options in readers:
        try:
            str(read(path, **LIMITS, **options))
        except ms.MultistateError as error:
            if isinstance(error.__cause__, MemoryError):
                return "a huge allocation"
        except Exception as error:
            own = [
                x for x in traceback.extract_tb(error.__traceback__) if "multistate" in x.filename
            ]
            return f"{type(error).__name__} at {Path(own[-1].filename).name}:{own[-1].lineno}"
    return None


def _work(connection, path):
    warnings.simplefilter("ignore")
    for name in connection.recv():  # Libraries are loaded before memory is limited.
        fault(name, 0)
    size = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
    resource.setrlimit(resource.RLIMIT_AS, (size + MOST_MEMORY,) * 2)
    while True:
        connection.send(fault(path, *connection.recv()))


def _started(files, folder):
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe()
    worker = context.Process(target=_work, args=(theirs, folder / "damaged"), daemon=True)
    worker.start()
    theirs.close()
    whole = [
        folder / f"whole-{k}" for k, data in enumerate(files) if data[:2] in (b"PK", b"PA", b"RD")
    ]
    for path in whole:
        path.write_bytes(files[int(path.name[6:])])
    ours.send(whole)
    return worker, ours


def fuzz(seeds, others=(), describe=False):
    """For each seed, what went wrong or None, and the file. A crash ends only a worker."""
    with tempfile.TemporaryDirectory() as name:
        files = samples(folder := Path(name), others)
        worker, connection = _started(files, folder)
        try:
            for seed in seeds:
                (folder / "damaged").write_bytes(data := damaged(files, seed))
                connection.send((seed, describe))
                try:
                    problem = connection.recv() if connection.poll(PATIENCE) else "a hang"
                except (EOFError, OSError):
                    problem = "a crash"
                if problem in ("a hang", "a crash"):
                    worker.kill()
                    worker, connection = _started(files, folder)
                if problem and describe:
                    stated = misdescribed(folder / "damaged", seed)
                    stated = stated.read_bytes() if isinstance(stated, Path) else stated
                    data = (folder / "damaged").read_bytes() + f"\n{stated!r}\n".encode()
                yield seed, problem, data
        finally:
            worker.kill()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="*")
    parser.add_argument("--seconds", type=float, default=300)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--descriptions", action="store_true", help="damage these, not files")
    parser.add_argument("--keep", type=Path, default=Path(tempfile.gettempdir(), "fuzz"))
    given = parser.parse_args()
    end, tried, faults = time.monotonic() + given.seconds, 0, 0
    seeds = itertools.takewhile(lambda _: time.monotonic() < end, itertools.count(given.seed))
    for seed, problem, data in fuzz(seeds, given.files, given.descriptions):
        tried += 1
        if problem:
            faults += 1
            given.keep.mkdir(exist_ok=True)
            (given.keep / str(seed)).write_bytes(data)
            print(f"{problem}: {given.keep / str(seed)} {data[:12]}", flush=True)
    print(f"{faults} faults in {tried} files")
    return bool(faults)


if __name__ == "__main__":
    sys.exit(main())
