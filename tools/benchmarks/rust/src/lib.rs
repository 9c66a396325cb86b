//! The benchmark's loops for Rust's parking_lot, in Rust so that its fast paths inline.
//! The types here mirror load.h.

mod mutex;
mod rw_lock;

use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

#[repr(u32)]
#[derive(Clone, Copy, PartialEq)]
pub enum Loop {
    Lock,
    LockWait,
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
    work: extern "C" fn(u32),
}

#[repr(C)]
pub struct Worker {
    stop: &'static AtomicBool,
    operations: u64,
    worst_wait_ns: u64,
    index: u32,
}

impl Worker {
    fn running(&self) -> bool {
        !self.stop.load(Ordering::Relaxed)
    }

    fn time_wait<Guard>(&mut self, acquire: impl FnOnce() -> Guard) -> Guard {
        std::thread::sleep(Duration::from_micros(200));
        let start = Instant::now();
        let guard = acquire();
        self.worst_wait_ns = self.worst_wait_ns.max(start.elapsed().as_nanos() as u64);
        guard
    }

    /// Repeats `operation` until the trial stops, and counts in a register as the C++ loops do.
    #[inline(always)]
    fn repeat(&mut self, mut operation: impl FnMut()) {
        let mut operations = 0;
        while self.running() {
            operation();
            operations += 1;
        }
        self.operations = operations;
    }
}

struct Random(u32);

impl Random {
    fn new(thread: u32) -> Self {
        Random(thread.wrapping_mul(0x9E37_79B9).wrapping_add(1))
    }

    fn below(&mut self, limit: u32) -> u32 {
        self.0 = self.0.wrapping_mul(1_664_525).wrapping_add(1_013_904_223);
        ((u64::from(self.0) * u64::from(limit)) >> 32) as u32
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
        Loop::Lock | Loop::LockWait => Box::new(mutex::Locks::new(*load)),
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
