//! `explore`, fed from a pipe.

use crate::scratch::*;

#[test]
fn it_answers_as_the_commands_do_and_outlives_mistakes() {
    let scratch = Scratch::with_model("");
    scratch.write("mine.csv", "item,rating\n3,5\n2,1\n");
    let session = [
        ("recommend 7 -k 3 --explain", "recommend m --user 7 -k 3 --explain --by auto"),
        (
            "nonsense\nsimilar harbour\nrecommend nobody\nrecommend\nhistory 7 --what\nrate x\n\nhistory 7",
            "history m --user 7",
        ),
        ("similar Miller's Orchard --min-ratings 5", "similar m --item 3 --min-ratings 5"),
        ("similar --user 7", "similar m --user 7"),
        ("recommend --item \"lights II\" -k 2", "recommend m --item 2 -k 2"),
        ("predict 7 harbour lights (1991)", "predict m 7 1"),
        (
            "rate 4 1\nforget\nrate 5 orchard\nrate 1 2\nrecommend -k 4",
            "recommend m --ratings mine.csv -k 4 --by auto",
        ),
    ];
    let typed = session.map(|(line, _)| line).join("\n") + "\nquit\nhistory 7\n";
    let output =
        assert_cmd::Command::from_std(scratch.command("explore m")).write_stdin(typed).assert().success();
    let output = output.get_output();
    assert_eq!(
        String::from_utf8_lossy(&output.stdout).replace("als> ", ""),
        session.map(|(_, command)| scratch.ok(command)).concat()
    );
    assert_eq!(String::from_utf8_lossy(&output.stderr).matches("error:").count(), 6);
}
