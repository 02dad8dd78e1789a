//! The usual names of columns.

use super::kind::Role;
use hashbrown::HashMap;
use std::sync::LazyLock;

/// From this rank up, a name is unlikely to be anything but a column's name.
pub const SURE: u8 = 7;

/// For each role, words from the surest to the least sure.
const WORDS: [[&str; 3]; 5] = [
    // User
    [
        "user",
        "usr customer cust client member reviewer visitor buyer shopper listener player reader viewer \
             rater subscriber student person account profile steam usuario utilisateur benutzer nutzer kunde",
        "u session playlist",
    ],
    // Item
    [
        "item",
        "movie film product prod artist track song book isbn asin sku stock business anime game app \
             article video content joke recipe beer wine place venue hotel restaurant course show news post \
             artikel produkt produit producto pelicula",
        "i parentasin album page",
    ],
    // Value
    [
        "rating",
        "rate score star overall bewertung",
        "r value val weight count cnt play playcount listencount listen quantity qty click view purchase \
             confidence preference strength eventstrength label hour playtime frequency freq vote grade \
             liked like interaction feedback",
    ],
    // Time
    [
        "timestamp",
        "time datetime ts tstamp unixtime unixreviewtime epoch ratedat",
        "date t createdat created updatedat when datum fecha",
    ],
    // Title
    ["title", "name primarytitle titel titre titulo", "originaltitle description label"],
];

/// For each role, the tier of each word and of its plural.
static TIERS: LazyLock<[HashMap<String, usize>; 5]> = LazyLock::new(|| {
    WORDS.map(|tiers| {
        let words = (0..3).rev().flat_map(|tier| tiers[tier].split(' ').map(move |word| (word, tier)));
        let plurals =
            words.clone().filter(|(word, _)| word.len() > 2).map(|(word, tier)| (format!("{word}s"), tier));
        plurals.chain(words.map(|(word, tier)| (word.into(), tier))).collect()
    })
});

const ID_SUFFIXES: [&str; 10] = ["id", "ids", "idx", "index", "key", "no", "num", "number", "code", "uuid"];

/// A name without its case, punctuation or RecBole type: `User-ID` and `user_id:token` are `userid`.
pub fn normal(name: &str) -> String {
    let types = [":token", ":float", ":token_seq", ":float_seq"];
    let name = types.iter().find_map(|suffix| name.strip_suffix(suffix)).unwrap_or(name);
    name.chars().filter(|c| c.is_alphanumeric()).flat_map(char::to_lowercase).collect()
}

/// How well `name` suits `role`, from 0 (not at all) to 9.
pub fn rank(name: &str, role: Role) -> u8 {
    if name.len() > 64 {
        return 0;
    }
    let name = normal(name);
    let tier = |role: Role, word: &str| TIERS[role as usize].get(word).copied();
    let ranked =
        |role, word: Option<&str>, ranks: [u8; 3]| word.and_then(|w| tier(role, w)).map_or(0, |t| ranks[t]);
    let has_any = |words: &[&str]| words.iter().any(|word| name.contains(word));
    match role {
        Role::User | Role::Item => {
            let stems =
                ID_SUFFIXES.iter().map(|suffix| name.strip_suffix(suffix)).chain([name.strip_prefix("id")]);
            let as_id = stems.map(|stem| ranked(role, stem, [9, 8, 4])).max().unwrap_or(0);
            let as_name = ranked(role, name.strip_suffix("name").or(name.strip_suffix("title")), [3, 3, 0]);
            let short = match (role, name.as_str()) {
                (Role::User, "uid") | (Role::Item, "iid") => 7,
                (Role::Item, "mid" | "pid") => 4,
                (Role::Item, "title") => 2,
                _ => 0,
            };
            ranked(role, Some(&name), [7, 6, 1]).max(as_id).max(as_name).max(short)
        }
        Role::Value if has_any(&["avg", "average", "mean", "total", "num", "predicted"]) => 0,
        // Beside a person's own, a plain `rating` or `score` may be everyone's mean: neither wins.
        Role::Value if ["myrating", "yourrating", "userrating"].contains(&name.as_str()) => 9,
        Role::Value if ["myscore", "yourscore", "userscore"].contains(&name.as_str()) => 6,
        Role::Value if name.ends_with("rating") && name != "rating" => 7,
        Role::Value if name.ends_with("score") && name != "score" => 3,
        Role::Value => ranked(role, Some(&name), [9, 6, 4]),
        Role::Time if has_any(&["release", "birth", "publi", "play", "watchtime", "runtime", "dwell"]) => 0,
        Role::Time if name.contains("timestamp") && name != "timestamp" => 7,
        Role::Time => {
            let ends = name.ends_with("date") || name.ends_with("time") || name.starts_with("date");
            ranked(role, Some(&name), [9, 6, 4]).max(2 * u8::from(ends))
        }
        Role::Title => {
            let stem = name.strip_suffix("title").or(name.strip_suffix("name"));
            ranked(role, Some(&name), [9, 6, 2]).max(ranked(Role::Item, stem, [8, 7, 0]))
        }
    }
}

/// The role that `name` suits best, and its rank.
pub fn role_of(name: &str) -> Option<(Role, u8)> {
    Role::ALL.into_iter().rev().map(|role| (role, rank(name, role))).filter(|r| r.1 > 0).max_by_key(|r| r.1)
}

/// Whether this is what dataframes and databases call their row numbers.
pub fn is_index(name: &str) -> bool {
    let name = normal(name);
    name.starts_with("unnamed")
        || ["", "index", "idx", "id", "row", "rowid", "rownames", "level0", "indexlevel0"]
            .contains(&name.as_str())
}

/// Whether this names an id of anything.
pub fn is_id(name: &str) -> bool {
    normal(name).ends_with("id")
}

/// Whether this names the kind of each row of a log.
pub fn is_event(name: &str) -> bool {
    let name = normal(name);
    let stem = ["type", "name", "kind"].iter().find_map(|suffix| name.strip_suffix(suffix));
    matches!(stem.unwrap_or(&name), "event" | "action" | "behavior" | "behaviour" | "activity")
        || matches!(stem, Some("interaction" | "feedback"))
}
