//! Generated viewing histories: whole stars, new releases that everyone watches for a while, and series that are
//! watched in order.

use super::Synth;
use super::planted::{Planted, TIMES, push_number, stream};
use rand::{RngExt, rngs::Xoshiro256PlusPlus};
use rand_distr::{Exp1, StandardNormal};
use std::ops::Range;

/// The parts of a series. Of every `2 * PARTS` items, that many are a series and the rest stand alone.
const PARTS: usize = 4;
/// The share of the items that are out when the data begins. The rest come out at an even pace, in order of id.
const OUT_AT_START: f64 = 0.5;
/// The chance that a choice is among new releases, and how far back those reach, as a share of all items.
const NEW_CHANCE: f64 = 0.4;
const NEW_REACH: f64 = 0.04;
/// The chance of going on with a series after a part that got three stars or more.
const LOYALTY: f64 = 0.75;

/// An item's part of its series, from 0. It is 0 too for one that stands alone.
pub(super) fn part_of(item: usize) -> usize {
    if item % (2 * PARTS) < PARTS { item % PARTS } else { 0 }
}

fn sequel(item: usize, items: usize) -> Option<usize> {
    Some(item + 1).filter(|&next| next < items && part_of(next) > 0)
}

/// The CSV lines of these users, each one's in order of time.
pub(super) fn lines(planted: &Planted<'_>, users: Range<usize>) -> Vec<u8> {
    let Synth { items, noise, implicit, seed, .. } = *planted.settings;
    let (mut text, mut taken) = (Vec::new(), vec![false; items]);
    for user in users {
        let mut random = stream(seed, "viewer", user);
        let factors = planted.user_factors(&mut random);
        // All parts of a series are of one kind.
        let taste = |item: usize| planted.taste(&factors, item - part_of(item));
        let joined = 0.9 * random.random::<f64>().powi(2);
        let mut moments: Vec<f64> =
            (0..planted.length(user)).map(|_| random.random_range(joined..1.0)).collect();
        moments.sort_by(f64::total_cmp);

        let (mut watched, mut next) = (Vec::with_capacity(moments.len()), None);
        for moment in moments {
            let going_on = next.filter(|&item: &usize| !taken[item] && random.random_bool(LOYALTY));
            let item = going_on.unwrap_or_else(|| choose(planted, moment, &taste, &taken, &mut random));
            let stars = (3.1 + taste(item) + noise as f32 * random.sample::<f32, _>(StandardNormal))
                .round()
                .clamp(1.0, 5.0);
            taken[item] = true;
            watched.push(item);
            next = sequel(item, items).filter(|_| stars >= 3.0);
            push_number(&mut text, user as u64 + 1, b',');
            push_number(&mut text, item as u64 + 1, b',');
            push_number(&mut text, if implicit { 1 } else { stars as u64 }, b',');
            push_number(&mut text, TIMES.start + (moment * (TIMES.end - TIMES.start) as f64) as u64, b'\n');
        }
        watched.iter().for_each(|&item| taken[item] = false);
    }
    text
}

/// Something to start on, at a `moment` from 0 to 1.
fn choose(
    planted: &Planted<'_>,
    moment: f64,
    taste: &impl Fn(usize) -> f32,
    taken: &[bool],
    random: &mut Xoshiro256PlusPlus,
) -> usize {
    let items = taken.len();
    let out = ((OUT_AT_START + (1.0 - OUT_AT_START) * moment) * items as f64).ceil() as usize;
    let draw = |_| {
        let drawn = match random.random_bool(NEW_CHANCE) {
            true => {
                out.checked_sub(1 + (random.sample::<f64, _>(Exp1) * NEW_REACH * items as f64) as usize)?
            }
            false => Some(planted.draw_popular(random)).filter(|&item| item < out)?,
        };
        // Nobody starts a series in the middle.
        let item = (drawn - part_of(drawn)..=drawn).find(|&item| !taken[item])?;
        (taste(item) > random.random_range(-1.5..1.5)).then_some(item)
    };
    (0..32)
        .find_map(draw)
        .unwrap_or_else(|| (0..items).find(|&item| !taken[item]).expect("no row is longer than the items"))
}
