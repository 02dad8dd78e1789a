//! The library's folders form layers, so that no two import each other.

use crate::scratch::project;
use std::collections::BTreeMap;
use std::{fs, path::Path};

/// Each may use only those before it.
const LAYERS: [&str; 18] = [
    "error",
    "monitor",
    "ids",
    "system",
    "sparse",
    "linalg",
    "data",
    "backend",
    "settings",
    "prior",
    "model",
    "blend",
    "recommend",
    "metrics",
    "train",
    "tune",
    "update",
    "serve",
];

fn words(text: &str) -> impl Iterator<Item = &str> {
    text.split(|c: char| !c.is_alphanumeric() && c != '_').filter(|word| !word.is_empty())
}

/// The folder of each name that the crate's root has.
fn homes() -> BTreeMap<String, String> {
    let root = fs::read_to_string(project("src/lib.rs")).unwrap();
    let mut homes: BTreeMap<_, _> = LAYERS.iter().map(|&layer| (layer.into(), layer.into())).collect();
    for export in root.split("\npub use ").skip(1) {
        let mut names = words(export.split(';').next().unwrap());
        let home = names.next().unwrap();
        homes.extend(names.map(|name| (name.to_owned(), home.to_owned())));
    }
    homes
}

/// The first name of each path from `crate::` in a file's code, less its tests.
fn used_names(file: &Path) -> Vec<String> {
    let text = fs::read_to_string(file).unwrap();
    let lines = text.lines().take_while(|line| *line != "#[cfg(test)]" && !line.starts_with("#![cfg(test)]"));
    let code: String = lines.filter(|line| !line.trim_start().starts_with("//")).collect();
    let mut names = Vec::new();
    for path in code.split("crate::").skip(1) {
        match path.strip_prefix('{') {
            Some(list) => {
                names.extend(list.split(';').next().unwrap().split(',').flat_map(|one| words(one).next()))
            }
            None => names.extend(words(path).next()),
        }
    }
    names.into_iter().map(String::from).collect()
}

fn sources(path: &Path) -> Vec<std::path::PathBuf> {
    match fs::read_dir(path) {
        Ok(entries) => entries.flat_map(|entry| sources(&entry.unwrap().path())).collect(),
        Err(_) => Vec::from_iter(
            Some(path.with_extension("rs")).filter(|file| file.exists() && !file.ends_with("tests.rs")),
        ),
    }
}

#[test]
fn no_folder_uses_one_above_it() {
    let homes = homes();
    let (mut uses, mut upward) = (0, Vec::new());
    for (level, layer) in LAYERS.iter().enumerate() {
        for file in sources(&project("src").join(layer)) {
            for name in used_names(&file) {
                uses += 1;
                if homes.get(&name).is_some_and(|home| !LAYERS[..=level].contains(&home.as_str())) {
                    upward.push(format!("{} uses {name}", file.display()));
                }
            }
        }
    }
    assert!(uses > 500, "only {uses} imports were found");
    assert!(upward.is_empty(), "{upward:#?}");
}
