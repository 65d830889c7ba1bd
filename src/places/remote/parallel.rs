//! Several calls to a server at once. With small files, the time goes into waiting for each answer.

use crate::base::log::lock;
use std::{sync::Mutex, thread};
use tokio::runtime::Handle;

/// Gives the results in the order of the items.
pub fn in_parallel<T: Send, R: Send>(items: Vec<T>, most_at_once: usize, work: impl Fn(T) -> R + Sync) -> Vec<R> {
    let helpers = items.len().min(most_at_once).saturating_sub(1);
    let results = Mutex::new(Vec::from_iter(items.iter().map(|_| None)));
    let waiting = Mutex::new(items.into_iter().enumerate());

    let runtime = Handle::try_current().ok();
    let work_until_the_end = || {
        // A client may need the runtime where it closes a connection.
        let _context = runtime.as_ref().map(Handle::enter);
        loop {
            let Some((index, item)) = lock(&waiting).next() else { return };
            let result = work(item);
            lock(&results)[index] = Some(result);
        }
    };
    thread::scope(|scope| {
        for _ in 0..helpers {
            // Without a helper the work only takes longer.
            let _ = thread::Builder::new().name("remote".to_owned()).spawn_scoped(scope, work_until_the_end);
        }
        work_until_the_end();
    });

    let mut results = lock(&results);
    results.drain(..).flatten().collect()
}
