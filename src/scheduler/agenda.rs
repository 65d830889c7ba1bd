//! Decides what runs next. It does no I/O and reads no clock: events and the time go in, and runs come out.
//!
//! A task that is due stands in the line of its class. Those with the fewest runs under way go first, and among
//! them those that have waited longest. That is the round-robin between partners.

use super::{
    task::{AtStop, Class, Limits, Next, Rules},
    timers::{Now, Timers},
};
use jiff::Timestamp;
use std::{
    collections::{BTreeMap, HashMap},
    sync::Arc,
    time::Duration,
};

/// A run at a place that has lasted this long may be hanging, so another may start beside it.
pub(super) const SLOW: Duration = Duration::from_millis(250);
/// The time of day may be set while a timer waits for it.
const BETWEEN_LOOKS_AT_THE_CLOCK: Duration = Duration::from_secs(1);
const CLASSES: [Class; 3] = [Class::Upkeep, Class::Transfer, Class::Place];

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) struct TaskId(u64);

/// One run of a task.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct Run {
    pub task: TaskId,
    pub class: Class,
    /// Later runs have higher numbers.
    number: u64,
    began: Duration,
}

impl Run {
    fn age(&self, now: Now) -> Duration {
        now.steady.saturating_sub(self.began)
    }
}

/// Leave to begin one piece of work.
#[derive(Debug)]
pub struct Admission {
    at: Duration,
    /// When the piece before it was admitted.
    previous: Option<Duration>,
}

/// How many runs may be under way.
#[derive(Debug, Clone, Copy)]
pub(super) struct Capacity {
    pub transfers: usize,
    /// At places, not counting those that are [`SLOW`].
    pub brisk_places: usize,
    /// At places, in all. This bounds the threads.
    pub places: usize,
    pub per_group: usize,
}

impl Capacity {
    pub const DEFAULT: Capacity = Capacity { transfers: 64, brisk_places: 8, places: 128, per_group: 4 };

    /// A partner's second and further transfers leave some room, lest a few partners that hang take it all.
    fn transfers_for(&self, position: Position) -> usize {
        if position.running == 0 { self.transfers } else { self.transfers - self.transfers / 8 }
    }
}

/// The order of a line.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Position {
    running: usize,
    ticket: u64,
}

type Line = BTreeMap<Position, TaskId>;

struct Entry {
    rules: Rules,
    /// How many of its runs may be under way at once.
    width: usize,
    running: usize,
    /// Present while it has due work that no run has begun on. Lower tickets have waited longer.
    ticket: Option<u64>,
    /// Where it stands, in the line of its class or of its group.
    position: Option<Position>,
    failures: u64,
    is_backing_off: bool,
    last_admitted: Option<Duration>,
}

#[derive(Default)]
struct ClassState {
    line: Line,
    runs: BTreeMap<u64, Underway>,
}

/// A run, with the rules that it began under. Its task may be given others meanwhile.
struct Underway {
    run: Run,
    group: Option<Arc<str>>,
    at_stop: AtStop,
    /// When its latest piece of work was admitted.
    admitted: Option<Duration>,
}

#[derive(Default)]
struct Group {
    running: usize,
    /// Its tasks that reached the head of their line while the group was full.
    line: Line,
}

#[derive(Default)]
pub(super) struct Agenda {
    entries: HashMap<TaskId, Entry>,
    classes: [ClassState; 3],
    groups: HashMap<Arc<str>, Group>,
    steady_timers: Timers<Duration>,
    wall_timers: Timers<Timestamp>,
    last_reading: Option<Now>,
    setbacks: u64,
    /// The source of task ids, tickets and the numbers of runs.
    counter: u64,
    is_stopping: bool,
}

impl Agenda {
    /// The task is not due until it is woken.
    pub fn add(&mut self, rules: Rules) -> TaskId {
        let task = TaskId(self.count());
        let entry = Entry {
            rules,
            width: 1,
            running: 0,
            ticket: None,
            position: None,
            failures: 0,
            is_backing_off: false,
            last_admitted: None,
        };
        self.entries.insert(task, entry);
        task
    }

    /// Starts the task afresh under other rules. Its runs that are under way still count.
    pub fn replace(&mut self, task: TaskId, rules: Rules) {
        self.withdraw(task);
        self.change(task, |entry| entry.rules = rules);
    }

    /// Forgets that the task is or will be due.
    pub fn withdraw(&mut self, task: TaskId) {
        self.clear_timers(task);
        self.change(task, |entry| {
            entry.ticket = None;
            entry.failures = 0;
            entry.is_backing_off = false;
        });

        // It may have been called to take the room in its group.
        let group = self.entries.get(&task).and_then(|entry| entry.rules.group.clone());
        if let Some(group) = group {
            self.call_next_of(&group);
        }
    }

    /// Removes the task if it is not running, is not due, and has no timer. Says whether it did.
    pub fn remove_if_idle(&mut self, task: TaskId) -> bool {
        let has_timer = self.steady_timers.has(task) || self.wall_timers.has(task);
        let is_idle = self.entries.get(&task).is_some_and(|entry| entry.running == 0 && entry.ticket.is_none());
        is_idle && !has_timer && self.entries.remove(&task).is_some()
    }

    /// Makes the task due. One that is backing off stays so.
    pub fn wake(&mut self, task: TaskId) {
        let ticket = self.count();
        self.change(task, |entry| {
            entry.ticket.get_or_insert(ticket);
        });
    }

    /// Makes the task due, and ends its back-off.
    pub fn hurry(&mut self, task: TaskId) {
        self.change(task, |entry| entry.is_backing_off = false);
        self.wake(task);
    }

    /// Whether the run counts against this group. If it does not, the task's later runs will.
    pub fn enter_group(&mut self, run: Run, group: &str) -> bool {
        let underway = self.classes[run.class as usize].runs.get(&run.number);
        let is_inside = underway.is_some_and(|underway| underway.group.as_deref() == Some(group));
        if !is_inside {
            self.change(run.task, |entry| entry.rules.group = Some(group.into()));
        }
        is_inside
    }

    pub fn set_width(&mut self, task: TaskId, width: usize) {
        self.change(task, |entry| entry.width = width.max(1));
    }

    /// From now on only the tasks that continue at a stop are run.
    pub fn stop(&mut self) {
        if std::mem::replace(&mut self.is_stopping, true) {
            return;
        }
        let tasks: Vec<TaskId> = self.entries.keys().copied().collect();
        for task in tasks {
            self.change(task, |_| {});
        }
    }

    /// Starts as many of the due tasks as there is room for.
    pub fn plan(&mut self, now: Now, capacity: &Capacity) -> Vec<Run> {
        self.fire_timers(now);

        let mut started = Vec::new();
        for class in CLASSES {
            while let Some((&position, &task)) = self.classes[class as usize].line.first_key_value() {
                if !self.has_room(class, position, now, capacity) {
                    break;
                }
                match self.full_group_of(task, capacity) {
                    Some(group) => {
                        group.line.insert(position, task);
                        self.classes[class as usize].line.remove(&position);
                    }
                    None => started.push(self.start(task, now)),
                }
            }
        }
        started
    }

    /// Whether a run that has done one piece of work should end, and leave its room to another task.
    fn should_yield(&self, run: Run, capacity: &Capacity) -> bool {
        let Some(entry) = self.entries.get(&run.task) else { return true };
        let class = &self.classes[run.class as usize];

        let is_over_cap = run.class == Class::Transfer && class.runs.len() > capacity.transfers;
        let is_another_ahead = class.line.first_key_value().is_some_and(|(head, _)| head.running < entry.running);
        is_over_cap || is_another_ahead || entry.running > entry.width
    }

    /// Lets a run begin a piece of work, or says when its task should try again. A run keeps its room from one
    /// piece to the next only while nobody else waits for it.
    pub fn admit(&mut self, run: Run, limits: &Limits, now: Now, capacity: &Capacity) -> Result<Admission, Next> {
        if let Some(end) = limits.pause.as_ref().and_then(|pause| pause.end(now.wall)) {
            return Err(Next::At(end));
        }

        let should_yield = self.should_yield(run, capacity);
        let (Some(entry), Some(underway)) =
            (self.entries.get_mut(&run.task), self.classes[run.class as usize].runs.get_mut(&run.number))
        else {
            return Err(Next::Done);
        };

        if let (Some(rate), Some(last)) = (limits.rate, entry.last_admitted)
            && now.steady < last + rate.interval()
        {
            return Err(Next::After(last + rate.interval() - now.steady));
        }
        if underway.admitted.replace(now.steady).is_some() && should_yield {
            return Err(Next::Again);
        }
        Ok(Admission { at: now.steady, previous: entry.last_admitted.replace(now.steady) })
    }

    pub fn give_back(&mut self, task: TaskId, admission: Admission) {
        if let Some(entry) = self.entries.get_mut(&task).filter(|entry| entry.last_admitted == Some(admission.at)) {
            entry.last_admitted = admission.previous;
        }
    }

    /// Notes when the task is next due. Of several answers, the earliest counts.
    pub fn expect(&mut self, task: TaskId, next: &Next, now: Now) {
        match next {
            Next::Done => {}
            Next::Again => self.wake(task),
            Next::After(wait) => self.steady_timers.set(task, now.steady.saturating_add(*wait)),
            Next::At(time) => self.wall_timers.set(task, *time),
            Next::Retry(_) => {
                let Some(entry) = self.entries.get_mut(&task) else { return };
                entry.failures += 1;
                let wait = entry.rules.backoff.wait(entry.failures);

                self.change(task, |entry| entry.is_backing_off = true);
                self.clear_timers(task);
                self.steady_timers.set(task, now.steady.saturating_add(wait));
            }
        }
    }

    pub fn finish(&mut self, run: Run, next: &Next, now: Now) {
        let Some(underway) = self.classes[run.class as usize].runs.remove(&run.number) else { return };
        self.change(run.task, |entry| {
            entry.running -= 1;
            if !matches!(next, Next::Retry(_)) {
                entry.failures = 0;
            }
        });
        self.expect(run.task, next, now);

        if let Some(name) = underway.group {
            self.groups.entry(name.clone()).or_default().running -= 1;
            self.call_next_of(&name);
        }
    }

    /// How long it is until `plan` may start something without any other event.
    pub fn time_to_next(&self, now: Now) -> Option<Duration> {
        let steady = self.steady_timers.soonest().map(|time| time.saturating_sub(now.steady));
        let wall = self.wall_timers.soonest().map(|time| {
            Duration::try_from(time.duration_since(now.wall)).unwrap_or_default().min(BETWEEN_LOOKS_AT_THE_CLOCK)
        });

        let has_waiting_place = !self.classes[Class::Place as usize].line.is_empty();
        let turns_slow = self.brisk_places(now).last().filter(|_| has_waiting_place).map(|run| SLOW - run.age(now));
        [steady, wall, turns_slow].into_iter().flatten().min()
    }

    /// The task of each run, and how long that run has been at its present piece of work.
    pub fn runs(&self, now: Now) -> impl Iterator<Item = (TaskId, Duration)> {
        self.classes.iter().flat_map(|class| class.runs.values()).map(move |underway| {
            let began = underway.admitted.unwrap_or(underway.run.began);
            (underway.run.task, now.steady.saturating_sub(began))
        })
    }

    pub fn is_running(&self, task: TaskId) -> bool {
        self.entries.get(&task).is_some_and(|entry| entry.running > 0)
    }

    pub fn failures(&self, task: TaskId) -> u64 {
        self.entries.get(&task).map_or(0, |entry| entry.failures)
    }

    pub fn setbacks(&self) -> u64 {
        self.setbacks
    }

    /// Whether the agent has stopped, and nothing is left that it waits for.
    pub fn is_drained(&self) -> bool {
        let is_over = |class: &ClassState| {
            class.line.is_empty() && class.runs.values().all(|underway| underway.at_stop == AtStop::Abandon)
        };
        self.is_stopping && self.classes.iter().all(is_over)
    }

    fn count(&mut self) -> u64 {
        self.counter += 1;
        self.counter
    }

    /// Every change to an entry goes through here, which keeps its position in line true.
    fn change(&mut self, task: TaskId, change: impl FnOnce(&mut Entry)) {
        let Some(entry) = self.entries.get_mut(&task) else { return };
        if let Some(position) = entry.position.take() {
            self.classes[entry.rules.class as usize].line.remove(&position);
            if let Some(group) = entry.rules.group.as_ref().and_then(|name| self.groups.get_mut(name)) {
                group.line.remove(&position);
            }
        }

        change(entry);

        let is_stopped = self.is_stopping && entry.rules.at_stop != AtStop::Continue;
        let may_start = entry.running < entry.width && !entry.is_backing_off && !is_stopped;
        if let Some(ticket) = entry.ticket.filter(|_| may_start) {
            let position = Position { running: entry.running, ticket };
            entry.position = Some(position);
            self.classes[entry.rules.class as usize].line.insert(position, task);
        }
    }

    fn clear_timers(&mut self, task: TaskId) {
        self.steady_timers.clear(task);
        self.wall_timers.clear(task);
    }

    fn fire_timers(&mut self, now: Now) {
        // A time of day that was worked out while the clock was wrong is wrong too.
        let is_set_back = self.last_reading.replace(now).is_some_and(|earlier| now.is_set_back_since(earlier));
        self.setbacks += u64::from(is_set_back);
        let wall = if is_set_back { Timestamp::MAX } else { now.wall };

        while let Some(task) = self.wall_timers.pop_due(wall) {
            self.wake(task);
        }
        while let Some(task) = self.steady_timers.pop_due(now.steady) {
            self.hurry(task);
        }
    }

    /// The runs at places that are not yet slow, newest first.
    fn brisk_places(&self, now: Now) -> impl Iterator<Item = Run> {
        let runs = self.classes[Class::Place as usize].runs.values().rev();
        runs.map(|underway| underway.run).take_while(move |run| run.age(now) < SLOW)
    }

    fn has_room(&self, class: Class, position: Position, now: Now, capacity: &Capacity) -> bool {
        let running = self.classes[class as usize].runs.len();
        match class {
            Class::Upkeep => true,
            Class::Transfer => running < capacity.transfers_for(position),
            Class::Place => running < capacity.places && self.brisk_places(now).count() < capacity.brisk_places,
        }
    }

    fn full_group_of(&mut self, task: TaskId, capacity: &Capacity) -> Option<&mut Group> {
        let name = self.entries.get(&task)?.rules.group.as_ref()?;
        self.groups.get_mut(name).filter(|group| group.running >= capacity.per_group)
    }

    /// Moves the task that has waited longest for the group back into the line of its class.
    fn call_next_of(&mut self, name: &Arc<str>) {
        let Some(group) = self.groups.get(name) else { return };
        match group.line.first_key_value() {
            Some((_, &task)) => self.change(task, |_| {}),
            None if group.running == 0 => drop(self.groups.remove(name)),
            None => {}
        }
    }

    fn start(&mut self, task: TaskId, now: Now) -> Run {
        // The run sees all that is due so far, and says itself when more will be.
        self.clear_timers(task);
        self.change(task, |entry| {
            entry.ticket = None;
            entry.running += 1;
        });

        let Rules { class, group, at_stop, .. } = self.entries[&task].rules.clone();
        if let Some(name) = &group {
            self.groups.entry(name.clone()).or_default().running += 1;
        }

        let run = Run { task, class, number: self.count(), began: now.steady };
        let underway = Underway { run, group, at_stop, admitted: None };
        self.classes[class as usize].runs.insert(run.number, underway);
        run
    }
}
