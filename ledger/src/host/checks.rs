//! Checking the signatures of a batch, on all cores and away from the threads that relay.

use std::num::NonZero;
use std::sync::LazyLock;
use std::thread::available_parallelism;

use tokio::sync::Semaphore;
use tokio::task::spawn_blocking;

use super::stopping;
use crate::{Point, Result};

/// A few milliseconds of work, after which other batches have their turn.
const CHECKED_AT_ONCE: usize = 50;

/// Without it, a crowd of writers would take the threads that sign-ins and look-ups need too.
static CORES: LazyLock<Semaphore> =
    LazyLock::new(|| Semaphore::new(available_parallelism().map_or(1, NonZero::get)));

/// Turns each of `offers` into a point or a refusal, and keeps their order.
pub async fn check_all<T: Send + 'static>(
    offers: Vec<T>,
    check: fn(T) -> Result<Point>,
) -> Result<Vec<Result<Point>>> {
    let (mut offers, mut parts) = (offers.into_iter(), Vec::new());
    while offers.len() > 0 {
        let part: Vec<_> = offers.by_ref().take(CHECKED_AT_ONCE).collect();
        let core = CORES.acquire().await.map_err(stopping)?;
        parts.push(spawn_blocking(move || {
            let _core = core;
            part.into_iter().map(check).collect::<Vec<_>>()
        }));
    }
    let mut points = Vec::new();
    for part in parts {
        points.extend(part.await.map_err(stopping)?);
    }
    Ok(points)
}
