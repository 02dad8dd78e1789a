//! The names that tools give to the files of one table. All names here are in lower case.

/// The shapes of the ids that writers generate, where `h` is a hexadecimal digit, `d` a decimal one and `a`
/// a digit or a letter: a UUID, pyarrow's GUID, Impala's query id, and Trino's or Athena's.
const GENERATED: [&str; 4] = [
    "hhhhhhhh-hhhh-hhhh-hhhh-hhhhhhhhhhhh",
    "hhhhhhhhhhhhhhhhhhhhhhhhhhhhhhhh",
    "hhhhhhhhhhhhhhhh-hhhhhhhhhhhhhhhh",
    "dddddddd_dddddd_ddddd_aaaaa",
];
/// Hive's task and attempt numbers.
const HIVE: &str = "dddddd_d";

fn starts_with_shape(name: &str, shape: &str) -> bool {
    name.len() >= shape.len()
        && name.bytes().zip(shape.bytes()).all(|(byte, class)| match class {
            b'h' => byte.is_ascii_hexdigit(),
            b'd' => byte.is_ascii_digit(),
            b'a' => byte.is_ascii_alphanumeric(),
            literal => byte == literal,
        })
}

/// Whether the name alone shows that a file is one part of a table: it is as Spark, Hadoop, Dask, Hive or
/// the Netflix Prize write, or starts with a generated id.
pub fn is_part(name: &str) -> bool {
    let numbered =
        |rest: &str| rest.trim_start_matches(['-', '_', '.']).starts_with(|c: char| c.is_ascii_digit());
    let is_hive = starts_with_shape(name, HIVE)
        && name.split('.').next().unwrap_or(name).replace("copy", "").chars().all(|c| !c.is_alphabetic());
    is_hive
        || GENERATED.iter().any(|shape| starts_with_shape(name.strip_prefix("part-").unwrap_or(name), shape))
        || ["part", "part-r", "part-m", "combined_data", "mv"]
            .iter()
            .any(|start| name.strip_prefix(start).is_some_and(numbered))
}

/// What the parts of one table have in common: the name without its digits and generated ids.
pub fn without_numbers(name: &str) -> String {
    let mut common = String::new();
    let mut rest = name;
    while let Some(first) = rest.chars().next() {
        let starts_word = !name[..name.len() - rest.len()].ends_with(char::is_alphanumeric);
        if let Some(shape) = GENERATED.iter().find(|shape| starts_word && starts_with_shape(rest, shape)) {
            rest = &rest[shape.len()..];
            continue;
        }
        if !first.is_ascii_digit() {
            common.push(first);
        }
        rest = &rest[first.len_utf8()..];
    }
    common
}
