"""Pretty-printers for parklot's primitives, and the command `info parked`.

Load it with `source tools/gdb/parklot_gdb.py`. It only reads memory, so it works on core files.
The meaning of each bit is in the primitive's header.
"""

import importlib
import re
import time
from typing import Any, Callable, Iterator, Optional

# The module exists only inside gdb, and has no type stubs.
gdb: Any = importlib.import_module("gdb")
Value = Any

# ---- Memory


def number(value: Value, offset: int = 0, size: int = 0) -> int:
    """An atomic integer or pointer, read without relying on the standard library's field names."""
    size = size or value.type.sizeof
    name = {1: "char", 2: "short", 4: "int", 8: "long long"}[size]
    pointer = gdb.lookup_type(f"unsigned {name}").pointer()
    return int(gdb.Value(int(value.address) + offset).cast(pointer).dereference())


def elements(array: Value) -> list[Value]:
    """The elements of a std::array."""
    item = array.type.strip_typedefs().template_argument(0)
    first = array.address.cast(item.pointer())
    return [first[i] for i in range(array.type.sizeof // item.sizeof)]


def room(name: str, contents: str) -> Value:
    """A room of the table (parking/internal/lot/table.h), to which every copy's anchor leads."""
    table = gdb.lookup_type("parklot::internal::Table").pointer()
    with gdb.with_parameter("language", "c"):
        block = gdb.parse_and_eval(f"*(char**)((char*)&parklot_anchor + {16 + table.sizeof})")
    start = block.cast(table).dereference()[name].address
    return start.cast(gdb.lookup_type(f"parklot::internal::{contents}").pointer()).dereference()


def slot_readers(lock: Value) -> int:
    """How many readers have announced themselves in the table instead of in the lock."""
    return sum(
        number(slot) & ~1 == int(lock.address)
        for row in elements(room("readers", "ReaderState")["rows"])
        for slot in elements(row["columns"])
    )


# ---- States in words


def count(amount: int, noun: str) -> str:
    return f"{amount} {noun}{'' if amount == 1 else 's'}"


def waiters(flag: int) -> str:
    return ", with waiters" if flag else ""


def mutex(value: Value) -> str:
    state = number(value["state_"])
    held = "offered to a waiter" if state & 16 else "locked" if state & 1 else "unlocked"
    requested = ", hand-off requested" if state & 4 else ""
    return held + waiters(state & 2) + requested + (", conditions awaited" if state & 32 else "")


def recursive_mutex(value: Value) -> str:
    depth = int(value["depth_"])
    owner = f", depth {depth}, owner {number(value['owner_']):#x}" if depth else ""
    return mutex(value["mutex_"]) + owner


def bit_mutex(value: Value) -> str:
    word = number(value["word_"].dereference())
    locked, parked = (word >> int(value.type.template_argument(i)) & 1 for i in (1, 2))
    return ("locked" if locked else "unlocked") + waiters(parked)


def rw_lock(value: Value) -> str:
    word = number(value)
    readers = (word >> (25 if value.type.sizeof >= 8 else 13)) + slot_readers(value)
    if word & 1:
        state = f"a writer waits for {count(readers, 'reader')}" if word & 16 else "write-locked"
    elif word & 2:
        state = f"held by an upgrader and {count(readers, 'reader')}"
    else:
        state = f"held by {count(readers, 'reader')}" if readers else "unlocked"
    return state + waiters(word & 4)


def condvar(value: Value) -> str:
    lock = number(value["mutex_"])
    return f"has waiters, whose Mutex is at {lock:#x}" if lock else "no waiters"


def once(value: Value) -> str:
    state = number(value["state_"])
    stage = "completed" if state & 4 else "running" if state & 1 else "not run"
    return stage + waiters(state & 2)


def semaphore(value: Value) -> str:
    state = number(value["state_"])
    return count(state >> 1, "permit") + waiters(state & 1)


def latch(value: Value) -> str:
    state = number(value["state_"])
    return f"{state >> 1} to go{waiters(state & 1)}" if state >> 1 else "open"


def barrier(value: Value) -> str:
    phase = number(value["phase_"])
    return f"phase {phase >> 1}, {number(value['missing_'])} to go{waiters(phase & 1)}"


def event(value: Value) -> str:
    state = number(value["state_"])
    return "set" if state & 1 else "not set" + waiters(state & 2)


def seq_count(value: Value) -> str:
    word = number(value["word_"])
    return f"version {word >> 2}{', being written' if word & 2 else ''}{waiters(word & 1)}"


def pair_lock(value: Value) -> str:
    active = elements(value["values_"])[number(value["state_"]["started_"]) & 1]
    return f"writers' lock {mutex(value['writers_'])}, value {active}"


def ring_in_words(items: int, capacity: int, closed: int) -> str:
    return f"{count(items, 'item')} of {capacity}{', closed' if closed else ''}"


def sequence_ring(value: Value) -> str:
    ring = value["ring_"]
    tail = number(ring["tail_"])
    items = (tail - number(ring["head_"])) % 2**64 >> 1
    return ring_in_words(items, int(ring["mask_"]) + 1, tail & 1)


def packed_ring(value: Value) -> str:
    ring = value["ring_"]
    counters = ring["counters_"]
    if counters.type.sizeof == 16:
        bits, shift = 64, 17
        push, pop = number(counters, 0, 8), number(counters, 8, 8)
    else:
        bits, shift = 32, 9
        pop, push = divmod(number(counters), 2**32)
    items = ((push >> shift) - (pop >> shift)) % 2 ** (bits - shift)
    return ring_in_words(items, 1 << int(ring["capacity_log_"]), push >> (shift - 1) & 1)


DESCRIBERS: dict[str, Callable[[Value], str]] = {
    "Mutex": mutex,
    "FairMutex": mutex,
    "RecursiveMutex": recursive_mutex,
    "BitMutex": bit_mutex,
    "RwLock": rw_lock,
    "Condvar": condvar,
    "CondvarAny": lambda value: "has waiters" if number(value["has_waiters_"]) else "no waiters",
    "Once": once,
    "Semaphore": semaphore,
    "Latch": latch,
    "Barrier": barrier,
    "Event": event,
    "Guarded": lambda value: f"{value['lock_']}, value {value['value_']}",
    "SeqCount": seq_count,
    "SeqLock": lambda value: f"{seq_count(value['count_'])}, value {value['value_']}",
    "PairLock": pair_lock,
    "RingBuffer": packed_ring,
    "RingQueue": sequence_ring,
    "CompactRingQueue": packed_ring,
}


class Printer:
    def __init__(self, name: str, value: Value) -> None:
        self._name = name
        self._value = value

    def to_string(self) -> str:
        return f"{self._name} ({DESCRIBERS[self._name](self._value)})"


def find_printer(value: Value) -> Optional[Printer]:
    """The standard's spellings, such as parklot::timed_mutex, are shown by their base class."""
    kind = value.type.strip_typedefs().unqualified()
    namespace, _, name = (kind.tag or "").partition("::")
    base = name.partition("<")[0]
    is_nested = "<" in name and not name.endswith(">")
    if namespace != "parklot" or base not in DESCRIBERS or is_nested or value.address is None:
        return None
    return Printer(base, value.cast(kind))


# ---- Parked threads


def waiters_under(node: Value) -> Iterator[Value]:
    """A bucket is a tree of rings. A thread may have stopped in the middle of changing it."""
    seen = {0}
    pending = [node]
    while pending:
        first = waiter = pending.pop()
        if int(first) not in seen:
            pending += elements(first["children"])
        while int(waiter) not in seen:
            seen.add(int(waiter))
            yield waiter.dereference()
            waiter = waiter["next"]


def stack_pointers() -> list[tuple[int, Any]]:
    thread, frame = gdb.selected_thread(), gdb.selected_frame()
    try:
        found = []
        for other in gdb.selected_inferior().threads():
            other.switch()
            found.append((int(gdb.newest_frame().read_register("sp")), other))
        return found
    finally:
        thread.switch()
        frame.select()


def as_text(name: str) -> str:
    """Writes control characters as parked_threads() does, so that a name stays on its line."""
    return re.sub(r"[\x00-\x1f\x7f]", lambda found: f"\\x{ord(found[0]):02x}", name)


def owner_of(waiter: Value, stacks: list[tuple[int, Any]]) -> str:
    """A waiter lies just above its thread's stack pointer. This needs no libthread_db."""
    if int(waiter["thread"]) == 0:
        return "An event loop"
    address = int(waiter.address)
    below = [entry for entry in stacks if 0 <= address - entry[0] < 65536]
    if not below:
        return f"The thread with handle {int(waiter['thread']):#x}"
    thread = max(below, key=lambda entry: entry[0])[1]
    name = f' "{as_text(thread.name)}"' if thread.name else ""
    return f"Thread {thread.num} (LWP {thread.ptid[1]}){name}"


# The words of parked_threads(), for each KeyKind whose own name will not do.
KINDS = {
    "User": "custom",
    "RwLockGate": "RwLock",
    "RwLockRead": "RwLock",
    "RwLockDrain": "RwLock's readers",
    "ReaderSlot": "an elided reader",
    "PairLock": "PairLock's readers",
    "RingConsumer": "ring pop",
    "RingProducer": "ring push",
    "RingOverwriter": "ring overwrite",
    "MutexCondition": "a Mutex's condition",
    "Atomic": "atomic_wait",
    "PthreadMutex": "pthread_mutex_t",
    "PthreadRwLock": "pthread_rwlock_t",
}


def custom_name(waiter: Value) -> str:
    """That of its ParkOptions. A core file may lack the page."""
    try:
        return as_text(waiter["name"].string("utf-8", "replace")) if int(waiter["name"]) else ""
    except gdb.MemoryError:
        return ""


def target_of(waiter: Value) -> str:
    kind, address = waiter["key"]["kind_"], int(waiter["key"]["address_"])
    name = "BitMutex" if int(kind) >= 64 else str(kind).rpartition("::k")[2]
    if name == "ReaderSlot":
        # The writer's token is the lock's address, where its key is only that of the slot.
        address = int(waiter["token"]) & ~3
    name = custom_name(waiter) or KINDS.get(name, name)
    return f"{name} at {gdb.Value(address).format_string(format='a')}"


class InfoParked(gdb.Command):  # type: ignore[misc]
    """List the threads that are parked in parklot, the longest wait first."""

    def __init__(self) -> None:
        super().__init__("info parked", gdb.COMMAND_STATUS)

    def invoke(self, _argument: str, _from_tty: bool) -> None:
        if gdb.selected_thread() is None:
            raise gdb.GdbError("There is no process and no core file.")
        try:
            waiter_pointer = gdb.lookup_type("parklot::internal::Waiter").pointer()
            buckets = elements(room("lot", "LotState")["buckets"])
        except gdb.error as error:
            raise gdb.GdbError(f"This needs a parklot that was built with -g: {error}") from None
        found = [w for b in buckets for w in waiters_under(b["root"].cast(waiter_pointer))]
        if not found:
            print("No thread is parked.")
            return
        found.sort(key=lambda waiter: int(waiter["parked_at"]))
        # Only a process on this machine shares our clock.
        is_live = gdb.selected_inferior().connection.type == "native"
        now = time.monotonic_ns() if is_live else int(found[-1]["parked_at"])
        stacks = stack_pointers()
        for waiter in found:
            seconds = (now - int(waiter["parked_at"])) / 1e9
            print(
                f"{owner_of(waiter, stacks)} has waited {'' if is_live else 'at least '}"
                f"{seconds:.3f} s for {target_of(waiter)}"
                f"{', with a deadline' if waiter['has_deadline'] else ''}"
            )


gdb.pretty_printers.append(find_printer)
InfoParked()
