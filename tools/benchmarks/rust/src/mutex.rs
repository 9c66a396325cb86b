//! The loops of mutex_loops.h.

use crate::{Load, Loop, Padded, Random, Subject, Worker};
use parking_lot::{Condvar, Mutex, Once};
use std::time::Instant;

pub struct Locks {
    load: Load,
    slots: Vec<Padded<Mutex<u64>>>,
}

impl Locks {
    pub fn new(load: Load) -> Self {
        let slots = (0..load.locks).map(|_| Padded::default()).collect();
        Locks { load, slots }
    }
}

#[inline(always)]
fn hold(lock: &Mutex<u64>, load: &Load) {
    let mut count = lock.lock();
    *count += 1;
    (load.work)(load.section);
}

impl Subject for Locks {
    fn run(&self, worker: &mut Worker) {
        let load = self.load;
        let slots = &self.slots[..];
        let first = &slots[0].0;
        if load.kind == Loop::LockWait && worker.index == 0 {
            while worker.running() {
                *worker.time_wait(|| first.lock()) += 1;
                worker.operations += 1;
            }
        } else if load.kind == Loop::Burst && worker.index == 0 {
            while worker.running() {
                let start = Instant::now();
                for _ in 0..load.burst {
                    hold(first, &load);
                }
                worker.note_time_since(start);
                (load.work)(load.rest);
                worker.operations += u64::from(load.burst);
            }
        } else if load.locks == 1 && load.section == 0 && load.between == 0 {
            worker.repeat(
                #[inline(always)]
                || *first.lock() += 1,
                || {},
            );
        } else {
            let random = Random::new(worker.index);
            worker.repeat(
                #[inline(always)]
                || hold(&slots[random.below(load.locks) as usize].0, &load),
                #[inline(always)]
                || load.work_between(&random),
            );
        }
    }

    fn tally(&self) -> u64 {
        self.slots.iter().map(|slot| *slot.0.lock()).sum()
    }
}

#[derive(Default)]
struct Game {
    round: u64,
    unanswered: u32,
    done: bool,
}

#[repr(C, align(64))]
pub struct Conditions {
    game: Mutex<Game>,
    changed: Condvar,
    answered: Condvar,
    load: Load,
}

impl Conditions {
    pub fn new(load: Load) -> Self {
        Conditions {
            game: Mutex::default(),
            changed: Condvar::new(),
            answered: Condvar::new(),
            load,
        }
    }

    fn take_turns(&self, worker: &mut Worker) {
        loop {
            let mut game = self.game.lock();
            while !game.done && game.round % 2 != u64::from(worker.index) {
                self.changed.wait(&mut game);
            }
            game.done |= !worker.running();
            self.changed.notify_one();
            if game.done {
                return;
            }
            game.round += 1;
            worker.operations += 1;
        }
    }

    fn lead(&self, worker: &mut Worker) {
        loop {
            let mut game = self.game.lock();
            game.done = !worker.running();
            self.changed.notify_all();
            if game.done {
                return;
            }
            game.round += 1;
            game.unanswered = self.load.threads - 1;
            while game.unanswered != 0 {
                self.answered.wait(&mut game);
            }
            worker.operations += 1;
        }
    }

    fn follow(&self) {
        for seen in 0.. {
            let mut game = self.game.lock();
            while !game.done && game.round == seen {
                self.changed.wait(&mut game);
            }
            if game.done {
                return;
            }
            game.unanswered -= 1;
            if game.unanswered == 0 {
                self.answered.notify_one();
            }
        }
    }
}

impl Subject for Conditions {
    fn run(&self, worker: &mut Worker) {
        if self.load.kind == Loop::IdleNotify {
            worker.repeat_untimed(|| {
                self.changed.notify_one();
            });
            self.game.lock().round = worker.operations;
        } else if self.load.kind == Loop::PingPong {
            self.take_turns(worker);
        } else if worker.index == 0 {
            self.lead(worker);
        } else {
            self.follow();
        }
    }

    fn tally(&self) -> u64 {
        self.game.lock().round
    }
}

#[derive(Default)]
pub struct DoneOnce {
    once: Once,
    calls: Mutex<u64>,
}

impl Subject for DoneOnce {
    fn run(&self, worker: &mut Worker) {
        worker.repeat_untimed(|| self.once.call_once(|| {}));
        *self.calls.lock() = worker.operations;
    }

    fn tally(&self) -> u64 {
        *self.calls.lock()
    }
}
