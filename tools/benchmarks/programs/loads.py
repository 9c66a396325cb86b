"""The loads of tools/bench --programs. Each runs one unchanged program and returns its rate."""

import contextlib
import dataclasses
import os
import random
import re
import socket
import subprocess
import time
from collections.abc import Callable, Iterator
from pathlib import Path

TIME_LIMIT = 120


class LoadFailed(Exception):
    """A program failed, or did not print its rate."""


@dataclasses.dataclass
class Trial:
    launcher: list[str]  # Empty for glibc.
    threads: int
    folder: Path  # Empty, and removed afterwards.
    tools: Path  # Holds the programs of build_loads, and input that lasts.

    def run(self, *command: object) -> str:
        return output_of([*self.launcher, *map(str, command)])


def output_of(command: list[str]) -> str:
    ran = subprocess.run(command, capture_output=True, text=True, timeout=TIME_LIMIT, check=False)
    if ran.returncode != 0:
        raise LoadFailed(f"{' '.join(command)} exited with {ran.returncode}:\n{ran.stderr[-1000:]}")
    return ran.stdout


def last_number(pattern: str, text: str) -> float:
    found = re.findall(pattern, text)
    if not found:
        raise LoadFailed(f"no rate in:\n{text[-1000:]}")
    return float(found[-1])


def ops_per_second(text: str) -> float:
    return last_number(r"([\d.]+) ops/sec", text)


def cache_bench(trial: Trial, operations: int, *options: str) -> float:
    each = f"--ops_per_thread={operations // trial.threads}"
    text = trial.run("cache_bench", f"--threads={trial.threads}", each, *options)
    return last_number(r"parallel ops/sec = (\d+)", text)


def db_bench(trial: Trial, benchmarks: str, operations: int) -> float:
    each = operations // trial.threads
    counts = [f"--num={each}"] if benchmarks == "fillrandom" else ["--num=5000", f"--reads={each}"]
    text = trial.run(
        "db_bench", f"--db={trial.folder}", f"--benchmarks={benchmarks}", *counts,
        f"--threads={trial.threads}", "--compression_type=none", "--seed=1",
    )  # fmt: skip
    return ops_per_second(text)


def leveldb(trial: Trial, mode: str, operations: int, name: str = "leveldb_load") -> float:
    program = trial.tools / name
    return ops_per_second(trial.run(program, trial.folder / "db", mode, trial.threads, operations))


def tchmttest(trial: Trial, mode: str, operations: int) -> float:
    each = operations // trial.threads
    text = trial.run("tchmttest", mode, trial.folder / "db.tch", trial.threads, each)
    return operations / last_number(r"\ntime: ([\d.]+)\nok", text)


def yielding_holders(trial: Trial, sections: int, period: int = 1, steps: int = 0) -> float:
    program = trial.tools / "yielding_holders"
    return ops_per_second(trial.run(program, trial.threads, sections, period, steps))


def zstd(trial: Trial) -> float:
    """Bytes of text a second."""
    text = trial.tools / "words.txt"
    if not text.exists():
        choose = random.Random(1)
        words = [choose.randbytes(choose.randint(1, 5)).hex() for _ in range(20_000)]
        text.write_text(" ".join(choose.choices(words, k=8_000_000)))
    start = time.monotonic()
    trial.run("zstd", "-q", f"-T{trial.threads}", "-B1048576", text, "-o", trial.folder / "out")
    return text.stat().st_size / (time.monotonic() - start)


@contextlib.contextmanager
def memcached_server(trial: Trial) -> Iterator[int]:
    """Starts one on a free port of the loopback interface, and gives the port."""
    ports = trial.folder / "ports"
    user = ["-u", "root"] if os.geteuid() == 0 else []
    command = ["memcached", "-l", "127.0.0.1", "-p", "-1", "-t", str(trial.threads), *user]
    environment = {**os.environ, "MEMCACHED_PORT_FILENAME": str(ports)}
    with subprocess.Popen([*trial.launcher, *command], env=environment) as server:
        try:
            limit = time.monotonic() + TIME_LIMIT
            while not ports.exists():
                if server.poll() is not None or time.monotonic() > limit:
                    raise LoadFailed("memcached did not start")
                time.sleep(0.01)
            yield int(last_number(r"TCP INET: (\d+)", ports.read_text()))
        finally:
            server.kill()


def exchange(connections: list[socket.socket], request: bytes, answer: bytes) -> None:
    """Keeps all the connections busy at once, and checks what each gets back."""
    for connection in connections:
        connection.sendall(request)
    for connection in connections:
        received = b""
        while len(received) < len(answer):
            part = connection.recv(len(answer) - len(received))
            if not part or not answer.startswith(received := received + part):
                raise LoadFailed(f"memcached gave a wrong answer: ...{received[-100:]!r}")


def memcached(trial: Trial, rounds: int = 100) -> float:
    """Keys a second, of which one in ten is set and the others are got, in long batches."""
    keys = [b"key%d" % number for number in range(900)]

    def store(some: list[bytes]) -> bytes:
        return b"".join(b"set %s 0 0 %d noreply\r\n%s\r\n" % (key, len(key), key) for key in some)

    request = store(keys[::9]) + b"get " + b" ".join(keys) + b"\r\n"
    answer = b"".join(b"VALUE %s 0 %d\r\n%s\r\n" % (key, len(key), key) for key in keys) + b"END\r\n"
    with memcached_server(trial) as port, contextlib.ExitStack() as stack:
        connections = [
            stack.enter_context(socket.create_connection(("127.0.0.1", port), TIME_LIMIT))
            for _ in range(16)
        ]
        exchange(connections[:1], store(keys) + request, answer)
        start = time.monotonic()
        for _ in range(rounds):
            exchange(connections, request, answer)
        took = time.monotonic() - start
    return rounds * len(connections) * 1000 / took


@dataclasses.dataclass
class Load:
    name: str
    rate: Callable[[Trial], float]
    goal: float = 0.97


ONE_SHARD = "--num_shard_bits=0"
SMALL_CACHE = f"--cache_size={32 << 20}"
# With these nearly all of the time is spent under the lock.
TINY = ("--lean", "--value_bytes=64", "--cache_size=1000000")

LOADS = [
    Load("cache_bench/1-shard", lambda t: cache_bench(t, 160_000, ONE_SHARD, SMALL_CACHE), 1.4),
    Load("cache_bench/1-shard-tiny", lambda t: cache_bench(t, 800_000, ONE_SHARD, *TINY), 1.4),
    Load("cache_bench/64-shards", lambda t: cache_bench(t, 200_000, SMALL_CACHE)),
    Load("db_bench/write", lambda t: db_bench(t, "fillrandom", 80_000)),
    Load("db_bench/read", lambda t: db_bench(t, "fillrandom,flush,readrandom", 300_000)),
    Load("leveldb/write", lambda t: leveldb(t, "write", 100_000), 1.4),
    Load("leveldb/write-with-dlopen", lambda t: leveldb(t, "write", 100_000, "leveldb_with_dlopen")),
    Load("leveldb/read", lambda t: leveldb(t, "read", 600_000), 1.4),
    Load("tchmttest/typical", lambda t: tchmttest(t, "typical", 80_000)),
    Load("tchmttest/wicked", lambda t: tchmttest(t, "wicked", 24_000)),
    Load("memcached", memcached),
    Load("zstd", zstd),
    Load("yielding/always", lambda t: yielding_holders(t, 500_000), 0.9),
    Load("yielding/always-with-work", lambda t: yielding_holders(t, 300_000, 1, 100), 0.9),
    Load("yielding/one-in-3-with-work", lambda t: yielding_holders(t, 300_000, 3, 100), 0.9),
]

# The worst case for a profile. Only its first section yields.
EMPTY_SECTIONS = Load("empty-sections", lambda t: yielding_holders(t, 10_000_000, 10_000_000))
