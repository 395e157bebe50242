//! The options of every command: limits, checkpoints, logs, signals and outputs.

use std::io::{BufRead, BufReader};
use std::process::{Command, Stdio};

use serde_json::Value;

use crate::Folder;

const LONG: &str = "fused steps.csv --method paper --c2 0.1";

fn folder() -> Folder {
    Folder::with(&[("steps.csv", include_str!("../../examples/steps.csv"))])
}

#[test]
fn a_signal_long_enough_for_threads_has_the_same_answer_on_any_number() {
    let mut random = fastrand::Rng::with_seed(0);
    let samples: String = (0..530_000).map(|i| format!("{}\n", i / 100 % 3 * 20 + random.u32(0..10))).collect();
    let folder = Folder::with(&[("long.csv", &samples)]);
    let answer = |threads| {
        folder.run(0, &format!("fused long.csv --threads {threads} --output x.npy"));
        folder.bytes("x.npy")
    };
    assert!(answer(1) == answer(3));
}

#[test]
fn a_stopped_run_resumes_to_the_same_bytes_and_appends_its_log() {
    let folder = folder();
    let (straight, _) = folder.run(3, &format!("{LONG} --max-iters 60"));
    let stopped = format!("{LONG} --checkpoint run.ckpt --log run.log");
    folder.run(3, &format!("{stopped} --max-iters 25"));
    folder.run(3, &format!("{stopped} --time-limit 0"));
    assert_eq!((&folder.report()["status"], &folder.report()["iterations"]), (&"time_limit".into(), &26.into()));
    let (resumed, summary) = folder.run(3, &format!("{stopped} --max-iters 60"));
    assert!(resumed == straight && summary.contains("resumed from iteration 26"));

    let records: Vec<Value> = folder.text("run.log").lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    assert!(records.iter().filter_map(|record| record["iter"].as_u64()).eq(0..60));
    assert!(records.iter().all(|record| record["objective"].is_f64()));

    let saved = folder.bytes("run.ckpt");
    assert!(folder.run(2, &format!("{stopped} --c1 1")).1.contains("of another run"));
    assert_eq!((folder.bytes("run.ckpt"), folder.text("run.log").lines().count()), (saved, records.len()));
}

#[cfg(unix)]
#[test]
fn a_signal_saves_and_writes_the_best_point() {
    for signal in ["-INT", "-TERM"] {
        let folder = folder();
        let mut command = folder.command(&format!("{LONG} --checkpoint run.ckpt --output x.csv --log - --quiet"));
        let mut child = command.stdout(Stdio::piped()).spawn().unwrap();
        // The log fills the pipe, which holds the run until the signal is sent.
        let mut lines = BufReader::new(child.stdout.take().unwrap()).lines();
        lines.next().unwrap().unwrap();
        assert!(Command::new("sh").args(["-c", &format!("kill {signal} {}", child.id())]).status().unwrap().success());
        assert!(lines.last().unwrap().unwrap().contains("interrupted"));
        assert_eq!((child.wait().unwrap().code(), folder.text("x.csv").lines().count()), (Some(3), 1001));

        let done = folder.report()["iterations"].clone();
        folder.run(3, &format!("{LONG} --checkpoint run.ckpt --time-limit 0"));
        assert_eq!(folder.report()["resumed_from"], done);
    }
}

#[cfg(unix)]
#[test]
fn a_full_disk_leaves_the_last_checkpoint_whole() {
    let folder = folder();
    folder.run(3, &format!("{LONG} --checkpoint run.ckpt --max-iters 10"));
    let saved = folder.bytes("run.ckpt");
    let script = format!("trap '' XFSZ; ulimit -f 8; exec \"$0\" {LONG} --checkpoint run.ckpt --checkpoint-every 5");
    let mut limited = Command::new("sh");
    let output = limited.args(["-c", &script, env!("CARGO_BIN_EXE_sdcam")]).current_dir(&folder.0).output().unwrap();
    assert!(String::from_utf8_lossy(&output.stderr).contains("cannot write the checkpoint"));
    assert_eq!((output.status.code(), output.stdout.lines().count()), (Some(1), 1001));
    assert!(folder.bytes("run.ckpt") == saved && !folder.0.path().join(".run.ckpt.sdcam-partial").exists());
}

#[test]
fn a_closed_pipe_is_no_failure() {
    let ((reader, writer), folder) = (std::io::pipe().unwrap(), folder());
    drop(reader);
    let status = folder.command("fused steps.csv").stdout(writer.try_clone().unwrap()).stderr(writer).status().unwrap();
    assert_eq!((status.code(), &folder.report()["status"]), (Some(0), &"converged".into()));
}

#[test]
fn a_bad_output_is_found_before_the_solve() {
    let folder = folder();
    for option in ["--output", "--plot", "--log", "--checkpoint"] {
        assert!(folder.run(2, &format!("fused steps.csv {option} no/file")).1.contains(option));
        assert!(folder.run(2, &format!("fused steps.csv {option} steps.csv")).1.contains("an input"));
    }
    assert_eq!(std::fs::read_dir(&folder.0).unwrap().count(), 1);
}

#[test]
fn the_same_options_give_the_same_bytes() {
    let (folder, mut rng) = (folder(), fastrand::Rng::with_seed(0));
    // Large enough for the products to be split over threads.
    let mut row =
        |i: usize| (0..400).map(|j| (rng.usize(..9) + 40 * (i * j % 23)).to_string()).collect::<Vec<_>>().join(",");
    folder.write("m.csv", &(1..1200).map(&mut row).collect::<Vec<_>>().join("\n"));
    let run = || {
        folder.run(0, "complete m.csv --rank 22 --threads 2 --output x.npy");
        folder.bytes("x.npy")
    };
    assert!(run() == run());
}

#[test]
fn every_command_shows_an_example() {
    for name in ["fused", "portfolio", "complete", "correlation", "sparse-low-rank", "sparse-pca", "sparse-nnls"] {
        assert!(folder().run(0, &format!("{name} --help")).0.contains(&format!("\n  sdcam {name} ")), "{name}");
    }
}
