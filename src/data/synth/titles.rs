//! Invented film titles, all different.

use super::planted::stream;
use rand::{RngExt, seq::SliceRandom};
use std::io::{self, Write};

const MOODS: &str = "Amber Borrowed Brass Clockwork Crooked Distant Drowsy Eleventh Folded Frosted Gentle \
    Hollow Inland Lopsided Marble Mossy Northbound Paper Patient Quiet Restless Rusty Salted Sleepless \
    Tangled Tin Unlit Upstairs Velvet Wandering Woollen Yawning";
const THINGS: &str = "Almanac Archipelago Balloonist Barometer Beekeeper Café Canal Cartographer Comet \
    Drawbridge Ferryman Foghorn Glacier Greenhouse Harbour Heron Kettle Lantern Locksmith Meridian Metronome \
    Observatory Orchard Pendulum Quarry Semaphore Sundial Telegram Tramline Umbrella Viaduct Windmill";

/// Writes a header and a title for each of the items 1 to `items`.
pub(super) fn write(mut file: impl Write, items: usize, seed: u64) -> io::Result<()> {
    let mut random = stream(seed, "titles", 0);
    let with_things = |mood| THINGS.split(' ').map(move |thing| format!("The {mood} {thing}"));
    let mut names: Vec<String> = MOODS.split(' ').flat_map(with_things).collect();
    names.shuffle(&mut random);
    writeln!(file, "movieId,title")?;
    for item in 0..items {
        let (id, name, year) = (item + 1, &names[item % names.len()], random.random_range(1950..2015));
        match item / names.len() {
            0 => writeln!(file, "{id},{name} ({year})")?,
            sequel => writeln!(file, "{id},{name} {} ({year})", sequel + 1)?,
        }
    }
    file.flush()
}
