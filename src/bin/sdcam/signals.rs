//! Requests to stop. The first stops the solve, whose result is written. A second ends the process at once.

use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;
use std::time::Duration;

use signal_hook::consts::{SIGINT, SIGTERM};
use signal_hook::flag;

/// Signals that follow each other within this time are one request. GNU `timeout` signals a process and then its
/// group, milliseconds apart, and nobody presses a key twice so fast.
const ECHO: Duration = Duration::from_millis(100);

/// The flag that the first request sets.
pub fn listen() -> io::Result<Arc<AtomicBool>> {
    let [asked, heard] = [false; 2].map(|value| Arc::new(AtomicBool::new(value)));
    for signal in [SIGINT, SIGTERM] {
        flag::register_conditional_default(signal, Arc::clone(&heard))?;
        flag::register(signal, Arc::clone(&asked))?;
    }
    let watched = Arc::clone(&asked);
    thread::Builder::new().spawn(move || {
        while !watched.load(Ordering::Relaxed) {
            thread::sleep(ECHO);
        }
        thread::sleep(ECHO);
        heard.store(true, Ordering::SeqCst);
    })?;
    Ok(asked)
}
