"""Drives a real gdb with tools/gdb over gdb_subject, live and then as a core file."""

import re
import subprocess
import sys
import tempfile
from pathlib import Path

SCRIPT = Path(__file__).resolve().parents[3] / "tools/gdb/parklot_gdb.py"

# In both tables, # stands for an address.
STATES = {
    "free_mutex": "Mutex (unlocked)",
    "held_mutex": "Mutex (locked)",
    "wanted_mutex": "Mutex (locked, with waiters)",
    "standard_mutex": "{<parklot::Mutex> = Mutex (locked), <No data fields>}",
    "fair": "FairMutex (locked)",
    "recursive": "RecursiveMutex (locked, depth 2, owner #)",
    "bits": "BitMutex (locked)",
    "free_rw": "RwLock (unlocked)",
    "written": "RwLock (write-locked)",
    "read_twice": "RwLock (held by 2 readers)",
    "upgradable": "RwLock (held by an upgrader and 0 readers)",
    "draining": "RwLock (a writer waits for 1 reader)",
    "idle_condvar": "Condvar (no waiters)",
    "condvar": "Condvar (has waiters, whose Mutex is at #)",
    "condvar_any": "CondvarAny (no waiters)",
    "new_once": "Once (not run)",
    "running_once": "Once (running)",
    "done_once": "Once (completed)",
    "semaphore": "Semaphore (3 permits)",
    "latch": "Latch (2 to go)",
    "barrier": "Barrier (phase 0, 2 to go)",
    "set_event": "Event (set)",
    "unset_event": "Event (not set, with waiters)",
    "guarded": "Guarded (Mutex (unlocked), value 7)",
    "seq_lock": "SeqLock (version 1, value 5)",
    "seq_count": "SeqCount (version 0, being written)",
    "pair_lock": "PairLock (writers' lock unlocked, value 9)",
    "buffer": "RingBuffer (3 items of 4)",
    "queue": "RingQueue (2 items of 8, closed)",
    "compact": "CompactRingQueue (1 item of 2, closed)",
}

WAITS = {
    "one": "Mutex at # <wanted_mutex>",
    "two": "Mutex at # <wanted_mutex>, with a deadline",
    "three": "Condvar at # <condvar>",
    "four": "Event at # <unset_event>",
    "five": "RwLock's readers at # <draining>",
    "six": r"Row\x0aLock at # <fair>",
}


def run_gdb(commands: list[str], *files: str) -> str:
    options = ["-batch", "-nx", "-iex", "set debuginfod enabled off", "-x", str(SCRIPT)]
    for command in commands:
        options += ["-ex", command]
    return subprocess.run(
        ["gdb", *options, *files],
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        timeout=300,
        check=False,
    ).stdout


def check(where: str, output: str, parked: list[tuple[str, str, str]]) -> None:
    """`parked` has the id, name and wait of each thread, as parked_threads() gave them."""
    states = re.findall(r"^\$\d+ = (.*)", re.sub("0x[0-9a-f]+", "#", output), re.MULTILINE)
    if states != list(STATES.values()):
        missing = [state for state in STATES.values() if state not in states]
        sys.exit(f"{output}\ngdb on {where}: missing {missing}")
    waits = re.findall(r"^Thread \d+ \(LWP (\d+)\).* has waited .* s for (.*)", output, re.MULTILINE)
    without_symbols = [(thread, re.sub(" <.*>", "", wait)) for thread, wait in waits]
    if without_symbols != [(thread, wait) for thread, _, wait in parked]:
        sys.exit(f"{output}\ngdb on {where}: the waits differ from those of parked_threads()")
    named = {name: re.sub("0x[0-9a-f]+", "#", wait) for (_, name, _), (_, wait) in zip(parked, waits)}
    if any(named.get(name) != wait for name, wait in WAITS.items()):
        sys.exit(f"{output}\ngdb on {where}: the waits must include {WAITS}")
    print(f"gdb on {where}: {len(states)} states and {len(waits)} parked threads are right")


def main(program: str) -> None:
    questions = [f"print ::{name}" for name in STATES] + ["info parked"]
    with tempfile.TemporaryDirectory() as folder:
        core = f"{folder}/core"
        start = ["break -qualified ready", "run", f"gcore {core}"]
        # Names are looked up differently inside the library, where a stuck thread usually is.
        start += ["thread 2", "frame function parklot::internal::lot::park"]
        live = run_gdb([*start, *questions, "kill"], program)
        parked = re.findall(r'@parked thread (\d+) "(\w+)" has waited .* s for (.*)', live)
        check("a live process", live, parked)
        check("a core file", run_gdb(questions, program, core), parked)


if __name__ == "__main__":
    main(sys.argv[1])
