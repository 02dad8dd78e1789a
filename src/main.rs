//! The `als-gpu` command.

fn main() {}
