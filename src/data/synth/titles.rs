//! Invented film titles, all different.

use super::planted::stream;
use super::{Synth, viewing};
use rand::{RngExt, seq::SliceRandom};
use std::io::{self, Write};

const MOODS: &str = "Amber Borrowed Brass Clockwork Crooked Distant Drowsy Eleventh Folded Frosted Gentle \
    Hollow Inland Lopsided Marble Mossy Northbound Paper Patient Quiet Restless Rusty Salted Sleepless \
    Tangled Tin Unlit Upstairs Velvet Wandering Woollen Yawning";
const THINGS: &str = "Almanac Archipelago Balloonist Barometer Beekeeper Café Canal Cartographer Comet \
    Drawbridge Ferryman Foghorn Glacier Greenhouse Harbour Heron Kettle Lantern Locksmith Meridian Metronome \
    Observatory Orchard Pendulum Quarry Semaphore Sundial Telegram Tramline Umbrella Viaduct Windmill";

/// Writes a header and a title for each item.
pub(super) fn write(mut file: impl Write, &Synth { items, seed, trends, .. }: &Synth) -> io::Result<()> {
    let mut random = stream(seed, "titles", 0);
    let with_things = |mood| THINGS.split(' ').map(move |thing| format!("The {mood} {thing}"));
    let mut names: Vec<String> = MOODS.split(' ').flat_map(with_things).collect();
    names.shuffle(&mut random);
    writeln!(file, "movieId,title")?;
    for item in 0..items {
        let part = if trends { viewing::part_of(item) } else { 0 };
        let (first, any_year) = (item - part, random.random_range(1950..2015));
        let mut name = names[first % names.len()].clone();
        if first >= names.len() {
            name += &format!(" {}", first / names.len() + 1);
        }
        if part > 0 {
            name += &format!(": Part {}", part + 1);
        }
        // Half are out before 2015, and the rest come out over the ten years of the data.
        let year = if trends { 2005 + item * 20 / items } else { any_year };
        writeln!(file, "{},{name} ({year})", item + 1)?;
    }
    file.flush()
}
