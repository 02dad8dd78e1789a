//! The end of the training data, held out so that the weights are learned on what a model has not seen.

use super::timeline::{counts, quantiles};
use crate::data::{Event, Events};
use crate::sparse::{Entries, Rows};
use xxhash_rust::xxh3::xxh3_64_with_seed;

/// The most people whose held-out events are learned from, for each purpose.
const PEOPLE: usize = 3000;
/// The share of the events that come before the cut in time.
const BEFORE_CUT: f64 = 0.9;
/// Of more events than this, half of the users are enough to learn a dozen weights, in half the time and memory.
const PLENTY: usize = 1 << 22;

/// A user, and the items that they went on to have.
pub(super) type Case = (u32, Vec<u32>);

/// Events less those that are held out.
pub(super) struct Cut {
    pub earlier: Events,
    /// All that came after the cut in time.
    pub soon: Vec<Case>,
    /// The last event before it.
    pub next: Vec<Case>,
}

/// The users who take part, in an order that follows from the seed.
fn shuffled(users: usize, events: usize, seed: u64) -> Vec<u32> {
    let mut all: Vec<u32> = (0..users as u32).collect();
    all.sort_by_cached_key(|user| xxh3_64_with_seed(&user.to_le_bytes(), seed));
    all.truncate(if events > PLENTY { users.div_ceil(2) } else { users });
    all
}

pub(super) fn cut(events: &Events, implicit: bool, seed: u64) -> Cut {
    let quantiles = quantiles(events);
    let last_time = quantiles[quantiles.len() - 1];
    // If one moment holds the whole last tenth, the cut comes before that moment.
    let mut wanted = quantiles[..(BEFORE_CUT * quantiles.len() as f64) as usize].iter().copied();
    let cut_time = wanted.rfind(|&time| time < last_time).unwrap_or(last_time);

    let (mut soon, mut next, mut kept) = (Vec::new(), Vec::new(), vec![0; events.users()]);
    for user in shuffled(events.users(), events.len(), seed) {
        let span = events.span(user as usize);
        let kept = &mut kept[user as usize];
        *kept = events.times[span.clone()].partition_point(|&time| time <= cut_time);
        let liked = |events: &mut dyn Iterator<Item = Event>| -> Vec<u32> {
            events.filter(|event| counts(event, implicit)).map(|event| event.item).collect()
        };
        let returns = (1..span.len()).contains(kept);
        if returns && soon.len() < PEOPLE {
            soon.push((user, liked(&mut events.of_user(user as usize).skip(*kept))));
        }
        if *kept >= 2 && next.len() < PEOPLE {
            *kept -= 1;
            next.push((user, liked(&mut std::iter::once(events.at(span.start + *kept)))));
        }
    }
    let mut earlier = Events::with_capacity(kept.iter().sum(), events.dated);
    for (user, &kept) in kept.iter().enumerate() {
        earlier.push_user(events.of_user(user).take(kept));
    }
    Cut { earlier, soon, next }
}

/// For data with no times: the ratings less one of each of some users', and those.
pub(super) fn one_of_each(history: &Rows, seed: u64) -> (Entries, Vec<Case>) {
    let (mut entries, mut cases) = (Entries::default(), Vec::new());
    for user in shuffled(history.len(), history.values().len(), seed) {
        let (items, values) = history.row(user as usize);
        let chosen = xxh3_64_with_seed(&user.to_le_bytes(), !seed) as usize % items.len().max(1);
        let holds_out = items.len() >= 2 && values[chosen] > 0.0 && cases.len() < PEOPLE;
        if holds_out {
            cases.push((user, vec![items[chosen]]));
        }
        let rest = history.entries(user as usize).enumerate().filter(|&(at, _)| !holds_out || at != chosen);
        rest.for_each(|(_, (item, value))| entries.push(user, item, value));
    }
    (entries, cases)
}
