"""Runs real programs with and without parklot-run, and compares what they make.

    same_results.py PARKLOT_RUN FOLDER    FOLDER holds the programs of build_loads
"""

import hashlib
import re
import socket
import sys
import tempfile
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from tools.benchmarks.programs import loads
from tools.benchmarks.programs.loads import Trial

# Python's global lock is a mutex and two conditions, with timed waits on the monotonic clock.
THREADED_PYTHON = """
import hashlib, multiprocessing, sys
from concurrent.futures import ThreadPoolExecutor
sys.setswitchinterval(1e-5)
def work(n): return hashlib.sha256(str(sum(i * n % 7 for i in range(20000))).encode() * 999).hexdigest()
with ThreadPoolExecutor(8) as threads: print(list(threads.map(work, range(200))))
with multiprocessing.get_context("fork").Pool(3) as children: print(children.map(work, range(20)))
"""


def digest(data: bytes) -> str:
    return f"{len(data)} bytes, {hashlib.sha256(data).hexdigest()[:16]}"


def rocksdb(trial: Trial) -> str:
    """The seed decides the keys. Which thread's value stays is a race, even on glibc."""
    text = trial.run(
        "db_bench", f"--db={trial.folder}", "--benchmarks=fillrandom,compact,readrandom",
        "--num=4000", f"--threads={trial.threads}", "--seed=1", "--write_buffer_size=300000",
    )  # fmt: skip
    if not re.search(r"\(\d+ of 4000 found\)", text):
        raise loads.LoadFailed(f"db_bench read nothing:\n{text}")
    return digest(trial.run("ldb", f"--db={trial.folder}", "scan", "--hex", "--no_value").encode())


def self_checking(trial: Trial) -> str:
    """Each of these fails by itself on a wrong value."""
    loads.cache_bench(trial, 100_000, loads.ONE_SHARD, *loads.TINY)
    loads.leveldb(trial, "write", 50_000)
    loads.tchmttest(trial, "wicked", 8_000)
    loads.yielding_holders(trial, 100_000)
    return "finished"


def memcached(trial: Trial) -> str:
    def count(port: int, command: bytes, times: int) -> list[bytes]:
        with socket.create_connection(("127.0.0.1", port), loads.TIME_LIMIT) as connection:
            connection.sendall(command * times)
            with connection.makefile("rb") as answers:
                return [answers.readline() for _ in range(times)]

    with loads.memcached_server(trial) as port, ThreadPoolExecutor(8) as clients:
        count(port, b"set n 0 0 1\r\n0\r\n", 1)
        counts = clients.map(lambda _: count(port, b"incr n 1\r\n", 2_000), range(8))
        seen = sorted(int(line) for lines in counts for line in lines)
    (trial.folder / "ports").unlink()
    loads.memcached(trial, rounds=10)
    return digest(repr(seen).encode())


def zstd(trial: Trial) -> str:
    loads.zstd(trial)
    return digest((trial.folder / "out").read_bytes())


def python(trial: Trial) -> str:
    return digest(trial.run(sys.executable, "-c", THREADED_PYTHON).encode())


def result_of(program: Callable[[Trial], str], launcher: list[str]) -> str:
    with tempfile.TemporaryDirectory() as folder:
        return program(Trial(launcher, 8, Path(folder), Path(sys.argv[2])))


def main() -> int:
    status = 0
    for program in (rocksdb, self_checking, memcached, zstd, python):
        theirs, ours = result_of(program, []), result_of(program, [sys.argv[1]])
        if ours == theirs and not ours.startswith("0 bytes"):
            print(f"{program.__name__}: the same ({ours})")
        else:
            print(f"{program.__name__}: {ours} under parklot-run, {theirs} on glibc")
            status = 1
    return status


if __name__ == "__main__":
    sys.exit(main())
