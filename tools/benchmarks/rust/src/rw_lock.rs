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

    /// Returns how many of the operations were writes.
    #[inline(never)]
    fn mix<const WORKS: bool>(&self, worker: &mut Worker) -> u64 {
        let load = self.load;
        let slots = &self.slots[..];
        let random = Random::new(worker.index);
        let mut writes = 0;
        worker.repeat(
            #[inline(always)]
            || {
                let slot = &slots[random.below(load.locks) as usize].0;
                if random.below(1000) < load.writes_per_thousand {
                    let mut count = slot.write();
                    *count += 1;
                    if WORKS {
                        (load.work)(load.section);
                    }
                    writes += 1;
                } else {
                    let count = slot.read();
                    keep(&count);
                    if WORKS {
                        (load.work)(load.section);
                    }
                }
            },
            #[inline(always)]
            || {
                if WORKS {
                    load.work_between(&random);
                }
            },
        );
        writes
    }
}

impl Subject for Locks {
    fn run(&self, worker: &mut Worker) {
        let load = self.load;
        let first = &self.slots[0].0;
        let mut writes = 0;
        if load.kind == Loop::ReadWrite && load.section != 0 {
            writes = self.mix::<true>(worker);
        } else if load.kind == Loop::ReadWrite && load.locks == 1 && load.writes_per_thousand == 0 {
            worker.repeat(
                #[inline(always)]
                || keep(&first.read()),
                || {},
            );
        } else if load.kind == Loop::ReadWrite {
            writes = self.mix::<false>(worker);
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
