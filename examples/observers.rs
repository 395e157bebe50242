//! Three ways to watch one run: argmin's own logger, a slog logger of one's own, and a history.

mod support;

use std::sync::Mutex;

use argmin::core::Error;
use argmin::core::observers::ObserverMode;
use argmin_observer_slog::SlogLogger;
use sdcam::model::{Fused, Method};
use sdcam::observer::{History, LogObserver};
use sdcam::prox::Lp;
use sdcam::solver::Keys;
use slog::{Drain, Logger, o};

fn main() -> Result<(), Error> {
    let (data, weight) = support::paper_signal(500, 0);
    let setup = Fused::new(data)?.with_jumps(Lp::new(0.5, weight)?).setup(Method::Paper)?;
    let logger = Logger::root(Mutex::new(slog_json::Json::default(std::io::stdout())).fuse(), o!("job" => "pulses"));
    let history = History::new();

    let result = setup
        .configure(|state| state.keys(Keys::All))
        .executor()
        .add_observer(SlogLogger::term(), ObserverMode::Every(2000))
        .add_observer(LogObserver::per_stage(logger), ObserverMode::Always)
        .add_observer(history.clone(), ObserverMode::Always)
        .run()?;

    let (report, samples) = (result.state.report(), history.samples());
    println!("{report}");
    assert_eq!(samples.len() as u64, report.iterations);
    // The envelope lies below the penalty, so the smoothed cost never exceeds the true one.
    assert!(samples.iter().all(|sample| sample.smoothed_cost.is_some() && sample.smoothed_cost <= sample.objective));
    Ok(())
}
