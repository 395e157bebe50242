//! No file of the user's is lost or opened to others, whatever the names, links and redirections.
#![cfg(unix)]

use std::fs::{self, OpenOptions, Permissions};
use std::os::unix::fs::{PermissionsExt, symlink};
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use crate::Folder;

const SIGNAL: &str = "1\n2\n6\n7\n9\n";

#[test]
fn an_input_survives_a_log_or_a_checkpoint_beside_it() {
    let folder = Folder::with(&[("run.partial", SIGNAL), (".other.sdcam-partial", SIGNAL)]);
    fs::hard_link(folder.0.path().join("run.partial"), folder.0.path().join("run.log")).unwrap();
    assert!(folder.run(2, "fused run.partial --c2 1 --log run.log").1.contains("an input"));
    folder.run(0, "fused run.partial --c2 1 --checkpoint run");
    folder.run(2, "fused run.partial --c2 1 --checkpoint other");
    assert_eq!(["run.partial", ".other.sdcam-partial"].map(|name| folder.text(name)), [SIGNAL; 2]);
}

#[test]
fn a_log_on_a_redirected_stream_is_added_to_it() {
    for (log, is_error) in [("/dev/stdout", false), ("/dev/stderr", true), ("journal.txt", true)] {
        let folder = Folder::with(&[("b.csv", SIGNAL), ("journal.txt", "earlier\n")]);
        let journal = OpenOptions::new().append(true).open(folder.0.path().join("journal.txt")).unwrap();
        let mut command = folder.command(&format!("fused b.csv --c2 1 -o x.csv -q --log {log}"));
        let command = if is_error { command.stderr(journal) } else { command.stdout(journal) };
        assert!(command.status().unwrap().success());
        assert!(folder.text("journal.txt").starts_with("earlier\n{"), "{log}");
    }
}

/// A folder with a signal on which the paper's method takes seconds, and the command for that.
fn slow() -> (Folder, &'static str) {
    let mut rng = fastrand::Rng::with_seed(0);
    let signal: String = (0..100_000).map(|row| format!("{}\n", f64::from(row / 5000 % 2) + rng.f64())).collect();
    (Folder::with(&[("b.csv", &signal)]), "fused b.csv --c2 1 --method paper -q -o x.npy --checkpoint run")
}

#[test]
fn a_checkpoint_keeps_its_link_and_its_mode() {
    let (folder, command) = slow();
    let (link, target) = (folder.0.path().join("run"), folder.0.path().join("stored"));
    symlink("stored", &link).unwrap();
    folder.run(3, &format!("{command} --max-iters 2"));
    fs::set_permissions(&target, Permissions::from_mode(0o600)).unwrap();
    folder.run(3, &format!("{command} --max-iters 4"));
    assert!(link.is_symlink() && folder.report()["resumed_from"] == 2);
    assert_eq!(fs::metadata(target).unwrap().permissions().mode() & 0o777, 0o600);
}

fn signal(child: &Child, names: &[&str]) {
    let script: String = names.iter().map(|name| format!("kill -{name} {};", child.id())).collect();
    assert!(Command::new("sh").args(["-c", &script]).status().unwrap().success());
}

#[test]
fn a_second_run_is_refused_and_a_repeated_signal_is_one_request() {
    let (folder, command) = slow();
    let mut first = folder.command(&format!("{command} --checkpoint-every 1")).stderr(Stdio::null()).spawn().unwrap();
    let began = Instant::now();
    while !folder.0.path().join("run").exists() && began.elapsed() < Duration::from_secs(60) {
        std::thread::sleep(Duration::from_millis(2));
    }
    signal(&first, &["STOP"]);
    let second = folder.command(command).output().unwrap();
    signal(&first, &["CONT", "TERM", "INT"]);
    assert_eq!(first.wait().unwrap().code(), Some(3));
    assert_eq!(folder.report()["status"], "interrupted");
    assert!(second.status.code() == Some(2) && String::from_utf8_lossy(&second.stderr).contains("in use"));
    folder.run(3, &format!("{command} --max-iters 1"));
}
