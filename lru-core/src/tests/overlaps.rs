//! Random calls that overlap, under the options for a slow upstream, with bodies that end in any order or never.
//!
//! Each run of a body returns its own number. The record of when each began and ended tells which values a call
//! may return.

use std::future::poll_fn;
use std::pin::{Pin, pin};
use std::sync::Arc;
use std::task::{Context, Poll, Waker};
use std::time::Duration;

use fastrand::Rng;
use parking_lot::Mutex;

use crate::__private::{Errors, Owned, TaskJob, Ticket};
use crate::shared::Inner;
use crate::single_flight::{Purpose, Request, WaitMode};
use crate::{DefaultHashBuilder, ManualClock, SharedCache};

/// A value is the number of its run, and whether `cache_if` accepts it.
type Value = (usize, bool);
type Cache = SharedCache<u8, Value>;
type Hold = &'static Inner<u8, Value, DefaultHashBuilder>;
type Task = Pin<Box<dyn Future<Output = ()>>>;

const KEYS: u8 = 2;
const TTL: Duration = Duration::from_secs(10);

#[derive(Clone, Copy, PartialEq, Debug)]
enum End {
    Stored,
    /// `cache_if` refuses the value, or a batch leaves the key out.
    Refused,
    Failed,
}

#[derive(Debug)]
struct Run {
    key: u8,
    /// When its call began, when it began itself, and when it ended.
    called: u32,
    began: u32,
    ended: Option<u32>,
    /// It hangs until this is set.
    end: Option<End>,
}

#[derive(Default)]
struct Record {
    now: u32,
    runs: Vec<Run>,
    /// The key and the time of each removal, and of each forced call.
    removals: Vec<(u8, u32)>,
    refreshes: Vec<(u8, u32)>,
    /// When a forced call may have come again, as it does if its job is lost.
    retries: Vec<(u8, u32)>,
    jobs: Vec<TaskJob>,
}

type World = Arc<Mutex<Record>>;

impl Record {
    fn tick(&mut self) -> u32 {
        self.now += 1;
        self.now
    }

    /// Whether the run has ended well, and nothing can have overruled it. Returns when it ended.
    fn counts(&self, run: &Run) -> Option<u32> {
        let ended = run.ended.filter(|_| run.end != Some(End::Failed))?;
        let meets = |&(key, at): &(u8, u32)| key == run.key && run.called < at && at < ended;
        (!self.removals.iter().chain(&self.refreshes).chain(&self.retries).any(meets))
            .then_some(ended)
    }

    /// Asserts that a call which began at `called` may return the value or the error of a run.
    fn check(&self, key: u8, called: u32, number: usize) {
        let run = &self.runs[number];
        let ended = run.ended.expect("a result comes from a run that has ended");
        let between = |(from, to)| move |&(it, at): &(u8, u32)| it == key && from < at && at < to;
        assert_eq!(run.key, key);
        assert!(!self.removals.iter().any(between((run.began, called))), "{run:?} was invalidated");
        assert!(
            !self.refreshes.iter().any(between((run.began, ended.min(called)))),
            "{run:?} was overruled"
        );
        for later in self.runs.iter().filter(|it| it.key == key && it.called > ended) {
            assert!(
                self.counts(later).is_none_or(|at| at > called),
                "{later:?} has replaced {run:?}"
            );
        }
    }
}

/// Runs a body for each key. They end together.
async fn bodies(world: &World, keys: &[u8], called: u32) -> (usize, End) {
    let first = {
        let mut record = world.lock();
        let (began, first) = (record.tick(), record.runs.len());
        record.runs.extend(keys.iter().map(|&key| Run {
            key,
            called,
            began,
            ended: None,
            end: None,
        }));
        first
    };
    let end = poll_fn(|_| world.lock().runs[first].end.map_or(Poll::Pending, Poll::Ready)).await;
    let mut record = world.lock();
    let ended = Some(record.tick());
    record.runs[first..first + keys.len()]
        .iter_mut()
        .for_each(|it| (it.ended, it.end) = (ended, Some(end)));
    (first, end)
}

/// What the attribute's expansion does from the body on.
async fn rest(
    mut ticket: Ticket<Hold>,
    world: World,
    key: u8,
    called: u32,
    shares: bool,
) -> Result<Value, usize> {
    if let Some(output) = Errors::NEW.earlier(&ticket) {
        return output;
    }
    let output = match ticket.drive(pin!(bodies(&world, &[key], called))).await {
        (number, End::Failed) => Err(number),
        (number, end) => Ok((number, end == End::Stored)),
    };
    if shares {
        Errors::NEW.share(&mut ticket, &output);
    }
    match ticket.review(output.map_err(Err), Ok, |value| value.1) {
        Ok(value) => (ticket.finish_async(&value).await, Ok(value)).1,
        Err(output) => output,
    }
}

async fn call(cache: &'static Cache, world: World, key: u8, request: Request) {
    let called = world.lock().tick();
    world.lock().refreshes.extend(request.refreshes.then_some((key, called)));
    let mut ticket = Ticket::new();
    let output = match ticket.begin(&*cache.inner, Owned(key), request) {
        Some(value) => Ok(value),
        None => match ticket.resolve().await {
            Some(value) => Ok(value),
            None => {
                let copy = Arc::clone(&world);
                let rest = move |ticket| rest(ticket, copy, key, called, request.shares_errors);
                let mut task =
                    pin!(ticket.detach_task(|job| world.lock().jobs.push(job), Ok, rest));
                poll_fn(|context| {
                    if request.refreshes && request.detaches {
                        let at = world.lock().tick();
                        world.lock().retries.push((key, at));
                    }
                    task.as_mut().poll(context)
                })
                .await
            }
        },
    };
    world.lock().check(key, called, output.map_or_else(|number| number, |value| value.0));
}

async fn batch(cache: &'static Cache, world: World, keys: Vec<u8>) {
    let (called, world) = (world.lock().tick(), &world);
    let load = async |keys: Vec<u8>| match bodies(world, &keys, called).await {
        (_, End::Failed) => Err(()),
        (_, End::Refused) => Ok(Vec::new()),
        (first, End::Stored) => Ok(keys.into_iter().zip((first..).map(|it| (it, true))).collect()),
    };
    let values = cache.try_get_or_insert_many_async(keys.clone(), load).await;
    for (key, value) in keys.into_iter().zip(values.unwrap_or_default()) {
        value.inspect(|value| world.lock().check(key, called, value.0));
    }
}

/// Returns whether the task has ended. A good value that nothing has crossed must then be stored.
fn poll(task: &mut Task, cache: &Cache, world: &World) -> bool {
    let before = world.lock().now;
    let has_ended = task.as_mut().poll(&mut Context::from_waker(Waker::noop())).is_ready();
    let record = world.lock();
    for (number, run) in record.runs.iter().enumerate() {
        let Some(ended) = record.counts(run).filter(|&it| it > before) else { continue };
        let crosses = |it: &&Run| {
            it.key == run.key && it.end != Some(End::Failed) && it.ended > Some(run.called)
        };
        if record.runs.iter().filter(crosses).count() == 1 {
            let expected = (run.end == Some(End::Stored)).then_some((number, true));
            assert_eq!(cache.peek(&run.key), expected, "{run:?} has ended at {ended}");
        }
    }
    has_ended
}

fn round(random: &mut Rng) {
    let (clock, world) = (ManualClock::new(), World::default());
    let pick = |random: &mut Rng, spans: &[Duration]| spans[random.usize(..spans.len())];
    // After a nanosecond, every hung run is overdue.
    let max_wait = pick(random, &[Duration::ZERO, Duration::from_nanos(1), Duration::MAX]);
    let builder = Cache::builder()
        .ttl(TTL)
        .clock(clock.clone())
        .max_wait(max_wait)
        .shards(random.usize(1..3));
    let builder = builder
        .stale(pick(random, &[Duration::ZERO, TTL * 9]))
        .error_ttl(pick(random, &[TTL / 2, Duration::MAX]));
    let cache: &'static Cache = Box::leak(Box::new(builder.build()));
    let (shares_errors, detaches) = (random.bool(), random.bool());
    let request =
        Request { shares_errors, detaches, ..Request::new(Purpose::Compute, WaitMode::Task) };
    let forced = Request { refreshes: true, ..request };
    let mut tasks: Vec<Task> = Vec::new();
    for _ in 0..80 {
        let (key, copy) = (random.u8(..KEYS), Arc::clone(&world));
        match random.u8(..24) {
            0..5 => tasks.push(Box::pin(call(cache, copy, key, request))),
            5 => tasks.push(Box::pin(call(cache, copy, key, forced))),
            6 => tasks.push(Box::pin(batch(cache, copy, vec![key, KEYS - 1 - key]))),
            7 => {
                let at = world.lock().tick();
                world.lock().removals.push((key, at));
                cache.remove(&key);
            }
            8..10 => clock.advance(TTL / 2),
            10 if !tasks.is_empty() => drop(tasks.swap_remove(random.usize(..tasks.len()))),
            11..15 => {
                let end = [End::Stored, End::Stored, End::Refused, End::Failed][random.usize(..4)];
                let mut record = world.lock();
                let hung = Vec::from_iter(record.runs.iter_mut().filter(|it| it.end.is_none()));
                random.choice(hung).into_iter().for_each(|run| run.end = Some(end));
            }
            _ if !tasks.is_empty() => {
                let position = random.usize(..tasks.len());
                if poll(&mut tasks[position], cache, &world) {
                    drop(tasks.swap_remove(position));
                }
            }
            _ => {}
        }
        let jobs = world.lock().jobs.split_off(0);
        tasks.extend(jobs.into_iter().map(|job| job as Task));
    }
    // Once no body hangs, every call ends.
    for _ in 0..100 {
        world.lock().runs.iter_mut().for_each(|it| _ = it.end.get_or_insert(End::Stored));
        tasks.retain_mut(|task| !poll(task, cache, &world));
        let jobs = world.lock().jobs.split_off(0);
        tasks.extend(jobs.into_iter().map(|job| job as Task));
    }
    assert!(tasks.is_empty());
    cache.check();
}

#[test]
fn no_call_returns_what_a_later_run_has_replaced() {
    let seed: u64 = std::env::var("LRU_SEED").map_or(0, |it| it.parse().unwrap());
    let mut random = Rng::with_seed(seed);
    (0..3_000).for_each(|_| round(&mut random));
}
