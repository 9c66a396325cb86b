//! The benchmark's loops for Rust's parking_lot, in Rust so that its fast paths inline.
//! The types here mirror load.h.

mod mutex;
mod rw_lock;

use std::cell::Cell;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

#[repr(u32)]
#[derive(Clone, Copy, PartialEq)]
pub enum Loop {
    Lock,
    LockWait,
    Burst,
    PingPong,
    Broadcast,
    IdleNotify,
    DoneOnce,
    ReadWrite,
    WriterWait,
    ReaderWait,
}

#[repr(C)]
#[derive(Clone, Copy)]
pub struct Load {
    kind: Loop,
    threads: u32,
    locks: u32,
    section: u32,
    between: u32,
    writes_per_thousand: u32,
    producers: u32,
    burst: u32,
    rest: u32,
    work: extern "C" fn(u32),
}

impl Load {
    #[inline(always)]
    fn work_between(&self, random: &Random) {
        if self.between != 0 {
            (self.work)(random.below(2 * self.between));
        }
    }
}

const KEPT_TIMES: usize = 1 << 14;

#[repr(C)]
pub struct Worker {
    stop: &'static AtomicBool,
    times: &'static mut [u32; KEPT_TIMES],
    operations: u64,
    times_noted: u32,
    worst_time: u32,
    stride: u32,
    index: u32,
}

impl Worker {
    fn running(&self) -> bool {
        !self.stop.load(Ordering::Relaxed)
    }

    #[inline(never)]
    fn note_time_since(&mut self, start: Instant) {
        let nanos = u32::try_from(start.elapsed().as_nanos()).unwrap_or(u32::MAX);
        self.times[self.times_noted as usize % KEPT_TIMES] = nanos;
        self.times_noted += 1;
        self.worst_time = self.worst_time.max(nanos);
    }

    #[inline(always)]
    fn repeat(&mut self, mut operation: impl FnMut(), mut pause: impl FnMut()) {
        let mut count = 0;
        while self.running() {
            let mut left = self.stride - 1;
            while left != 0 && self.running() {
                operation();
                pause();
                count += 1;
                left -= 1;
            }
            let start = Instant::now();
            operation();
            self.note_time_since(start);
            pause();
            count += 1;
        }
        self.operations = count;
    }

    /// Repeats `operation` until the trial stops, and times none.
    #[inline(always)]
    fn repeat_untimed(&mut self, mut operation: impl FnMut()) {
        let mut count = 0;
        while self.running() {
            operation();
            count += 1;
        }
        self.operations = count;
    }

    fn time_wait<Guard>(&mut self, acquire: impl FnOnce() -> Guard) -> Guard {
        std::thread::sleep(Duration::from_micros(200));
        let start = Instant::now();
        let guard = acquire();
        self.note_time_since(start);
        guard
    }
}

struct Random(Cell<u32>);

impl Random {
    fn new(thread: u32) -> Self {
        Random(Cell::new(thread.wrapping_mul(0x9E37_79B9).wrapping_add(1)))
    }

    fn below(&self, limit: u32) -> u32 {
        let state = self.0.get().wrapping_mul(1_664_525);
        let state = state.wrapping_add(1_013_904_223);
        self.0.set(state);
        ((u64::from(state) * u64::from(limit)) >> 32) as u32
    }
}

#[repr(align(64))]
#[derive(Default)]
struct Padded<T>(T);

pub trait Subject: Sync {
    fn run(&self, worker: &mut Worker);
    fn tally(&self) -> u64;
}

type Handle = Box<dyn Subject>;

#[no_mangle]
pub extern "C" fn subject_new(load: &Load) -> Box<Handle> {
    Box::new(match load.kind {
        Loop::Lock | Loop::LockWait | Loop::Burst => Box::new(mutex::Locks::new(*load)),
        Loop::PingPong | Loop::Broadcast | Loop::IdleNotify => {
            Box::new(mutex::Conditions::new(*load))
        }
        Loop::DoneOnce => Box::new(mutex::DoneOnce::default()),
        Loop::ReadWrite | Loop::WriterWait | Loop::ReaderWait => {
            Box::new(rw_lock::Locks::new(*load))
        }
    })
}

#[no_mangle]
pub extern "C" fn subject_run(subject: &Handle, worker: &mut Worker) {
    subject.run(worker);
}

#[no_mangle]
pub extern "C" fn subject_tally(subject: &Handle) -> u64 {
    subject.tally()
}

#[no_mangle]
pub extern "C" fn subject_free(_subject: Box<Handle>) {}
