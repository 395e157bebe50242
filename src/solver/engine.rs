//! A whole run inside one step of another, for a search that has a smaller problem to solve.

use argmin::core::Error;

use super::course::Outcome;
use super::driver;
use super::incumbent::ROUND_GAP;
use super::record::Record;
use super::report::Status;
use super::run::Run;
use super::sdcam::Sdcam;
use super::seed::Seed;
use crate::newton::Damping;
use crate::problem::{Descent, Engine, Objective, Rows, Solved};
use crate::verify::Refutation;

/// So many rounds of one step at this `λ` in the metric. Each cuts the error by about that, and its rounding over `λ` is left.
const SHARPENING: (usize, f64) = (2, 1e-3);

impl Engine for Sdcam {
    fn solve(&self, problem: &Objective<'_>, x: Vec<f64>) -> Result<Option<Solved>, Error> {
        let mut record = Record { shape: Some(problem.shape), ..Record::default() };
        record.work.descent.current.x = x;
        driver::begin(self, problem, &mut record)?;
        loop {
            let (course, mut run) = record.split(self, problem);
            match course.step(&mut run)? {
                Outcome::Running(_) => run.log.entry().steps += 1,
                Outcome::Ended(Status::Converged, _) => return sharpened(&mut run),
                Outcome::Ended(..) => {
                    let Some(Refutation::Conflict(weights)) = run.incumbent.refutation.take() else { return Ok(None) };
                    return Ok(Some(solved(None, weights)));
                }
            }
        }
    }
}

/// The answer after a few more rounds. A verified answer has half the digits of its objective, and the larger problem's
/// lower bound is linear in that error.
fn sharpened(run: &mut Run<'_>) -> Result<Option<Solved>, Error> {
    let (Some(best), known) = (run.incumbent.best.take(), std::mem::take(&mut run.incumbent.evidence.multipliers))
    else {
        return Ok(None);
    };
    let (problem, objective) = (run.problem, best.assessment.objective());
    let seed = Seed::new(&run.work.model.metric, best.x.clone(), &known, SHARPENING.1);
    let mut descent = Descent::at(seed.x, seed.smoothing);
    for round in 0..SHARPENING.0 {
        if round > 0 {
            descent.move_multipliers();
        }
        descent.evaluate(problem, true)?;
        descent.begin(problem, 1.0)?;
        run.work.model.newton(problem)?.step(&mut descent, &mut Damping::default())?;
    }
    let sharp = run.answer(&descent, ROUND_GAP)?;
    let is_sharp =
        sharp.assessment.feasible && sharp.assessment.objective() <= objective + run.accuracy() * objective.abs();
    let (x, multipliers) = if is_sharp { (sharp.x, descent.multipliers()) } else { (best.x, known) };
    Ok(Some(solved(Some((x, objective)), multipliers)))
}

fn solved(x: Option<(Vec<f64>, f64)>, multipliers: Vec<Rows>) -> Solved {
    Solved { x, multipliers: multipliers.into_iter().map(|y| y.0).collect() }
}
