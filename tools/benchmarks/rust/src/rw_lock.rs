//! The loops of rw_lock_rows.cc.

use crate::{Load, Loop, Padded, Random, Subject, Worker};
use parking_lot::RwLock;
use std::sync::atomic::{AtomicU64, Ordering};

pub struct Locks {
    load: Load,
    slots: Vec<Padded<RwLock<u64>>>,
    reads: AtomicU64,
}

#[inline(always)]
fn keep(value: &u64) {
    // SAFETY: it is a live reference. A volatile read cannot be optimised away.
    unsafe { std::ptr::read_volatile(value) };
}

impl Locks {
    pub fn new(load: Load) -> Self {
        let slots = (0..load.locks).map(|_| Padded::default()).collect();
        Locks {
            load,
            slots,
            reads: AtomicU64::new(0),
        }
    }
}

impl Subject for Locks {
    fn run(&self, worker: &mut Worker) {
        let load = self.load;
        let slots = &self.slots[..];
        let first = &slots[0].0;
        let mut writes = 0;
        if load.kind == Loop::ReadWrite && load.locks == 1 && load.writes_per_thousand == 0 {
            worker.repeat(|| keep(&first.read()));
        } else if load.kind == Loop::ReadWrite {
            let mut random = Random::new(worker.index);
            worker.repeat(|| {
                let slot = &slots[random.below(load.locks) as usize].0;
                if random.below(1000) < load.writes_per_thousand {
                    *slot.write() += 1;
                    writes += 1;
                } else {
                    keep(&slot.read());
                }
            });
        } else {
            let is_timed = worker.index == 0;
            let is_writer = is_timed == (load.kind == Loop::WriterWait);
            while worker.running() {
                match (is_timed, is_writer) {
                    (true, true) => *worker.time_wait(|| first.write()) += 1,
                    (true, false) => drop(worker.time_wait(|| first.read())),
                    (false, true) => {
                        let mut count = first.write();
                        *count += 1;
                        (load.work)(load.section);
                    }
                    (false, false) => {
                        let _reading = first.read();
                        (load.work)(load.section);
                    }
                }
                writes += u64::from(is_writer);
                worker.operations += 1;
            }
        }
        self.reads
            .fetch_add(worker.operations - writes, Ordering::Relaxed);
    }

    fn tally(&self) -> u64 {
        let writes: u64 = self.slots.iter().map(|slot| *slot.0.read()).sum();
        writes + self.reads.load(Ordering::Relaxed)
    }
}
