//! The commands in the documentation.

#[cfg(unix)]
#[test]
fn the_walk_through_runs() {
    use crate::scratch::*;
    let (scratch, page) = (Scratch::new(), std::fs::read_to_string(project("docs/walkthrough.md")).unwrap());
    std::os::unix::fs::symlink(project("data"), scratch.path("data")).unwrap();
    let blocks: Vec<&str> =
        page.split("```sh\n").skip(1).map(|rest| rest.split("```").next().unwrap()).collect();
    assert!(blocks.len() >= 8);
    for block in blocks {
        let output = scratch.shell(block);
        assert!(
            output.status.success() && !output.stdout.is_empty(),
            "{block}{}",
            String::from_utf8_lossy(&output.stderr)
        );
    }
}
