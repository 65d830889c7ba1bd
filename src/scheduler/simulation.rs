//! The agenda on a simulated clock, with partners that answer, fail and hang at random. Each seed is one history.

use super::{
    Backoff,
    agenda::{Agenda, Capacity, Run, SLOW, TaskId},
    task::{Class, Limits, Next, Rules},
    timers::Now,
};
use crate::{
    base::fault::Cause,
    model::{Pause, Window},
};
use jiff::{SignedDuration, Timestamp, tz::TimeZone};
use std::{
    collections::{BTreeMap, VecDeque},
    time::Duration,
};

const SEEDS: std::ops::Range<u64> = 0..20;
const MILLISECOND: Duration = Duration::from_millis(1);
const SECOND: Duration = Duration::from_secs(1);
const HOUR: Duration = Duration::from_secs(3600);

/// A linear congruential generator, so that a seed gives the same history everywhere.
struct Random(u64);

impl Random {
    fn below(&mut self, limit: u32) -> u32 {
        self.0 = self.0.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1_442_695_040_888_963_407);
        (self.0 >> 33) as u32 % limit
    }
}

/// A task with a queue of numbered pieces, which it works off as a lane does.
struct Worker {
    rules: Rules,
    width: usize,
    limits: Limits,
    queue: VecDeque<u32>,
    /// A piece takes up to this long.
    longest_piece: Duration,
    /// Of a hundred pieces, this many fail and go back to the head of the queue.
    failures_in_100: u32,
    running: usize,
    began: Vec<Now>,
    done: Vec<u32>,
}

impl Worker {
    fn with_pieces(class: Class, pieces: u32) -> Worker {
        Worker {
            rules: Rules::of(class),
            width: 1,
            limits: Limits::default(),
            queue: (0..pieces).collect(),
            longest_piece: 50 * MILLISECOND,
            failures_in_100: 0,
            running: 0,
            began: Vec::new(),
            done: Vec::new(),
        }
    }

    fn hanging(class: Class) -> Worker {
        Worker { longest_piece: 1_000_000 * HOUR, ..Worker::with_pieces(class, 1000) }
    }
}

struct Piece {
    run: Run,
    number: u32,
    ends: Duration,
}

struct World {
    agenda: Agenda,
    capacity: Capacity,
    now: Now,
    random: Random,
    workers: BTreeMap<TaskId, Worker>,
    pieces: Vec<Piece>,
    /// The tasks in the order in which they began their pieces.
    turns: Vec<TaskId>,
    most_at_once: usize,
}

impl World {
    fn new(seed: u64, transfers: usize) -> World {
        World {
            agenda: Agenda::default(),
            capacity: Capacity { transfers, ..Capacity::DEFAULT },
            now: Now { wall: "2027-01-04T12:00:00Z".parse().unwrap(), steady: Duration::ZERO },
            random: Random(seed),
            workers: BTreeMap::new(),
            pieces: Vec::new(),
            turns: Vec::new(),
            most_at_once: 0,
        }
    }

    fn add(&mut self, worker: Worker) -> TaskId {
        let task = self.agenda.add(worker.rules.clone());
        self.agenda.set_width(task, worker.width);
        self.agenda.wake(task);
        self.workers.insert(task, worker);
        task
    }

    /// Time jumps from one event to the next, so only what the agenda asks to be woken for can happen.
    fn run_for(&mut self, time: Duration) {
        let end = self.now.steady + time;
        loop {
            self.start_what_is_due();
            let piece_ends = self.pieces.iter().map(|piece| piece.ends).min();
            let alarm = self.agenda.time_to_next(self.now).map(|wait| self.now.steady + wait);
            let next = piece_ends.into_iter().chain(alarm).fold(end, Duration::min);

            self.now = Now { wall: self.now.wall + (next - self.now.steady), steady: next };
            if next == end {
                return;
            }
            while let Some(index) = self.pieces.iter().position(|piece| piece.ends <= next) {
                let piece = self.pieces.swap_remove(index);
                self.end_piece(&piece);
            }
        }
    }

    fn set_clock_by(&mut self, hours: i64) {
        self.now.wall += SignedDuration::from_hours(hours);
    }

    fn start_what_is_due(&mut self) {
        loop {
            let runs = self.agenda.plan(self.now, &self.capacity);
            if runs.is_empty() {
                return;
            }
            for run in &runs {
                self.worker(run.task).running += 1;
            }
            self.check_caps();
            for run in runs {
                self.begin_piece(run);
            }
        }
    }

    fn worker(&mut self, task: TaskId) -> &mut Worker {
        self.workers.get_mut(&task).unwrap()
    }

    fn begin_piece(&mut self, run: Run) {
        let worker = self.workers.get_mut(&run.task).unwrap();
        let admission = match self.agenda.admit(run, &worker.limits, self.now, &self.capacity) {
            Ok(admission) => admission,
            Err(_) if worker.queue.is_empty() => return self.end_run(run, &Next::Done),
            Err(next) => return self.end_run(run, &next),
        };
        let Some(number) = worker.queue.pop_front() else {
            self.agenda.give_back(run.task, admission);
            return self.end_run(run, &Next::Done);
        };

        if !worker.queue.is_empty() {
            self.agenda.expect(run.task, &Next::Again, self.now);
        }
        worker.began.push(self.now);
        self.turns.push(run.task);
        let ends = self.now.steady + worker.longest_piece / 100 * (1 + self.random.below(100));
        self.pieces.push(Piece { run, number, ends });
    }

    fn end_piece(&mut self, piece: &Piece) {
        let worker = self.workers.get_mut(&piece.run.task).unwrap();
        if self.random.below(100) < worker.failures_in_100 {
            worker.queue.push_front(piece.number);
            self.end_run(piece.run, &Next::Retry(Cause::SocketConnect.because("it is down")));
        } else {
            worker.done.push(piece.number);
            self.begin_piece(piece.run);
        }
    }

    fn end_run(&mut self, run: Run, next: &Next) {
        self.worker(run.task).running -= 1;
        self.agenda.finish(run, next, self.now);
    }

    fn running(&self, counts: impl Fn(&Rules) -> bool) -> usize {
        self.workers.values().filter(|worker| counts(&worker.rules)).map(|worker| worker.running).sum()
    }

    fn check_caps(&mut self) {
        let transfers = self.running(|rules| rules.class == Class::Transfer);
        self.most_at_once = self.most_at_once.max(transfers);

        assert!(transfers <= self.capacity.transfers);
        assert!(self.running(|rules| rules.class == Class::Place) <= self.capacity.places);
        assert!(self.running(|rules| rules.group.is_some()) <= self.capacity.per_group);
        assert!(self.workers.values().all(|worker| worker.running <= worker.width));
    }
}

#[test]
fn every_piece_is_done_once_within_the_caps_and_in_order_where_one_goes_at_a_time() {
    for seed in SEEDS {
        let mut world = World::new(seed, 1 + seed as usize);
        for _ in 0..40 {
            let class = if world.random.below(4) == 0 { Class::Place } else { Class::Transfer };
            let mut worker = Worker::with_pieces(class, 15);
            worker.width = 1 + world.random.below(4) as usize;
            worker.failures_in_100 = world.random.below(50);
            worker.rules.group = (class == Class::Place).then(|| "a share".into());
            world.add(worker);
        }
        world.run_for(HOUR);

        assert_eq!(world.most_at_once, world.capacity.transfers, "seed {seed}: the room is used");
        for worker in world.workers.values_mut() {
            if worker.width > 1 {
                worker.done.sort();
            }
            assert_eq!(worker.done, Vec::from_iter(0..15), "seed {seed}");
        }
    }
}

#[test]
fn no_partner_gets_a_second_turn_before_each_has_had_its_first() {
    for seed in SEEDS {
        let mut world = World::new(seed, 8);
        world.add(Worker { width: 64, ..Worker::with_pieces(Class::Transfer, 1000) });
        for _ in 1..100 {
            world.add(Worker { width: 4, ..Worker::with_pieces(Class::Transfer, 3) });
        }
        world.run_for(2 * SECOND);

        let mut first_round = world.turns[..100].to_vec();
        first_round.sort();
        assert_eq!(first_round, Vec::from_iter(world.workers.keys().copied()), "seed {seed}");
    }
}

#[test]
fn a_newcomer_gets_the_next_room_that_a_busy_partner_frees() {
    for seed in SEEDS {
        let mut world = World::new(seed, 4);
        world.add(Worker { width: 64, ..Worker::with_pieces(Class::Transfer, 10_000) });
        world.run_for(SECOND);

        let turns_before = world.turns.len();
        let newcomer = world.add(Worker::with_pieces(Class::Transfer, 1));
        world.run_for(SECOND);
        assert_eq!(world.turns[turns_before], newcomer, "seed {seed}");
    }
}

#[test]
fn a_partner_that_hangs_cannot_take_all_the_room() {
    let mut world = World::new(1, 16);
    world.add(Worker { width: 64, ..Worker::hanging(Class::Transfer) });
    world.run_for(SECOND);

    let other = world.add(Worker::with_pieces(Class::Transfer, 10));
    world.run_for(SECOND);
    assert_eq!(world.worker(other).done.len(), 10);
}

#[test]
fn places_that_hang_hold_up_only_themselves() {
    let mut world = World::new(1, 1);
    for _ in 0..1000 {
        let mut on_one_share = Worker::hanging(Class::Place);
        on_one_share.rules.group = Some("a share".into());
        world.add(on_one_share);
    }
    for _ in 0..20 {
        world.add(Worker::hanging(Class::Place));
    }
    let healthy = world.add(Worker::with_pieces(Class::Place, 1));
    let duty = world.add(Worker::with_pieces(Class::Upkeep, 1));
    world.run_for(4 * SLOW);

    assert_eq!(world.worker(healthy).done, [0]);
    assert_eq!(world.worker(duty).began[0].steady, Duration::ZERO);
    assert_eq!(world.agenda.runs(world.now).count(), 20 + world.capacity.per_group);
}

#[test]
fn threads_stay_bounded_however_many_places_hang() {
    let mut world = World::new(1, 1);
    for _ in 0..300 {
        world.add(Worker::hanging(Class::Place));
    }
    world.run_for(HOUR);
    assert_eq!(world.agenda.runs(world.now).count(), world.capacity.places);
}

#[test]
fn a_rate_is_kept_and_reached_whatever_is_done_to_the_clock() {
    for seed in SEEDS {
        let mut world = World::new(seed, 8);
        let limits = Limits { rate: Some("4/s".parse().unwrap()), pause: None };
        let task = world.add(Worker { width: 4, limits, ..Worker::with_pieces(Class::Transfer, 1000) });
        for _ in 0..10 {
            world.run_for(SECOND);
            let hours = i64::from(world.random.below(48)) - 24;
            world.set_clock_by(hours);
        }

        let began = &world.worker(task).began;
        assert_eq!(began.len(), 40, "seed {seed}");
        assert!(began.windows(2).all(|pair| pair[1].steady - pair[0].steady >= SECOND / 4), "seed {seed}");
    }
}

fn paused_worker(window: &str, zone: &str) -> Worker {
    let windows: [Window; 1] = [window.parse().unwrap()];
    let limits =
        Limits { rate: Some("1/m".parse().unwrap()), pause: Pause::new(&windows, Some(&zone.parse().unwrap())) };
    Worker { limits, ..Worker::with_pieces(Class::Transfer, 10_000) }
}

#[test]
fn nothing_begins_in_a_window_and_work_goes_on_at_its_end_across_daylight_saving() {
    // In these nights Berlin's clocks go forward and back. Each starts at 21:00 there.
    for (evening, hours_paused) in [("2027-03-27T20:00:00Z", 5), ("2027-10-30T19:00:00Z", 7)] {
        let mut world = World::new(1, 8);
        world.now.wall = evening.parse().unwrap();
        let task = world.add(paused_worker("sat22:00-sun04:00", "Europe/Berlin"));
        world.run_for(9 * HOUR);

        let berlin = TimeZone::get("Europe/Berlin").unwrap();
        let began = &world.worker(task).began;
        let readings: Vec<_> = began.iter().map(|now| berlin.to_datetime(now.wall).time().to_string()).collect();
        assert_eq!(readings[59..=60], ["21:59:00", "04:00:00"]);
        assert_eq!(readings.len(), (9 - hours_paused) * 60);
    }
}

#[test]
fn a_window_is_looked_at_again_when_the_clock_is_set() {
    for hours in [-24 - 3, 24 + 3] {
        let mut world = World::new(1, 8);
        let task = world.add(paused_worker("11:00-14:00", "UTC"));
        world.run_for(10 * SECOND);
        assert!(world.worker(task).began.is_empty());

        world.set_clock_by(hours);
        world.run_for(2 * SECOND);
        assert_eq!(world.worker(task).done, [0], "set by {hours} hours");
        assert_eq!(world.agenda.setbacks(), u64::from(hours < 0));
    }
}

#[test]
fn a_back_off_is_as_long_as_its_policy_says_whatever_wakes_it_or_sets_the_clock() {
    let mut world = World::new(1, 8);
    let mut worker = Worker::with_pieces(Class::Place, 1);
    worker.failures_in_100 = 100;
    worker.longest_piece = Duration::ZERO;
    worker.rules.backoff = Backoff { first: SECOND, longest: 4 * SECOND };
    let task = world.add(worker);

    for step in 0..24 {
        world.run_for(SECOND / 2);
        world.agenda.wake(task);
        world.set_clock_by(if step % 2 == 0 { 9000 } else { -9000 });
    }
    let began: Vec<_> = world.worker(task).began.iter().map(|now| now.steady.as_secs()).collect();
    assert_eq!(began, [0, 1, 3, 7, 11]);
}

#[test]
fn a_time_of_day_that_has_passed_is_due_at_once() {
    let mut world = World::new(1, 8);
    let task = world.agenda.add(Rules::of(Class::Upkeep));
    world.agenda.expect(task, &Next::At(Timestamp::UNIX_EPOCH), world.now);

    assert_eq!(world.agenda.time_to_next(world.now), Some(Duration::ZERO));
    assert_eq!(world.agenda.plan(world.now, &world.capacity).len(), 1);
}
