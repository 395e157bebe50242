//! The order of the parts of a run.

use argmin::core::Error;

use super::descent::Step;
use super::driver::{Method, argmin_solver};
use super::plan::{self, Search};
use super::position::Part;
use super::record::Record;
use super::undo::undoable;
use super::{Run, Sdcam, exchange, graduation, interior, judge, migration, proposals, rounds, stages, verdict};
use crate::problem::{Assessment, Objective};
use crate::{Composite, Memory};

/// A part is repeated for as long as it is due only if this says so.
const COURSE: [(Part, Repeats); 12] = [
    (Part::Plan, Repeats::No),
    (Part::Start, Repeats::No),
    (Part::Interior, Repeats::No),
    (Part::Splitting, Repeats::No),
    (Part::Descent, Repeats::No),
    (Part::Graduation, Repeats::No),
    (Part::Polish, Repeats::Yes),
    (Part::Stages, Repeats::No),
    (Part::Refinement, Repeats::No),
    (Part::Exchange, Repeats::No),
    (Part::Measurement, Repeats::No),
    (Part::Projection, Repeats::No),
];

#[derive(Clone, Copy, PartialEq)]
enum Repeats {
    No,
    Yes,
}

fn is_due(part: Part, record: &Record) -> bool {
    let (plan, position) = (&record.plan, &record.position);
    // After a start that is close to a solution, smoothing would only blur what the refinement is about to finish.
    let smooths = !(position.near && plan.refinement != Search::None);
    let has_no_solution = position.evidence.is_some() && plan.convex;
    match part {
        _ if has_no_solution => false,
        Part::Plan => true,
        Part::Start => plan.start != Search::None,
        Part::Interior => smooths && !position.near && !plan.corners.is_empty(),
        Part::Splitting => smooths && !position.near && plan.splits,
        Part::Descent => smooths && plan.rounds,
        Part::Graduation => plan.graduates && !position.near,
        Part::Polish => !record.chains.is_empty(),
        Part::Stages => smooths && record.certificate.is_none() && !(plan.rounds && plan.refinement != Search::None),
        Part::Refinement => plan.refinement != Search::None,
        Part::Exchange => plan.exchanges && record.best_feasible().is_some() && !position.keeps_domain,
        Part::Measurement if !record.chains.is_empty() => true,
        Part::Measurement => plan.rounds && plan.refinement != Search::Own && record.has_unmeasured_answer(),
        Part::Projection => plan.projects && !(plan.convex && record.is_certified() && !plan.has_exact_term),
    }
}

/// Goes on to the next part that is due, or gives the verdict.
fn advance(run: Run<'_>, record: &mut Record) {
    let rest = COURSE.iter().skip_while(|(part, _)| *part != record.position.part);
    let mut rest = rest.filter(|(part, repeats)| *part != record.position.part || *repeats == Repeats::Yes);
    let next = rest.find(|(part, _)| is_due(*part, record)).map(|(part, _)| *part);
    rounds::leave(run, record);
    match next {
        Some(part) => enter(run, record, part),
        None => {
            let (status, message) = verdict::of(record);
            record.finish(status, message);
        }
    }
}

fn enter(run: Run<'_>, record: &mut Record, part: Part) {
    // The start's entry in the report was opened with the run.
    (record.position.part, record.position.open, record.position.memory) =
        (part, part == Part::Start, Memory::default());
    match part {
        Part::Descent | Part::Polish | Part::Measurement => rounds::enter(run, record),
        Part::Stages => stages::enter(run, record),
        _ => {}
    }
}

impl Method for Sdcam {
    fn begin(&self, problem: &Objective<'_>, record: &mut Record) -> Result<(), Error> {
        self.check(problem.terms().len())?;
        stages::begin(Run { settings: self, problem }, record)
    }

    fn step(&self, problem: &Objective<'_>, record: &mut Record) -> Result<Option<Step>, Error> {
        let run = Run { settings: self, problem };
        if record.position.part == Part::Plan {
            undoable(record, |record| plan::make(run, record))?;
            match migration::resume(run, record) {
                Some(part) if part.has_shifts() => enter(run, record, part),
                Some(part) => record.position.part = part,
                None => advance(run, record),
            }
        }
        let (step, is_done) = match record.position.part {
            Part::Plan => (None, true),
            Part::Descent | Part::Polish | Part::Stages | Part::Measurement => stages::step(run, record)?,
            Part::Interior => (None, undoable(record, |record| interior::step(run, record))?),
            Part::Splitting | Part::Graduation => (None, undoable(record, |record| graduation::step(run, record))?),
            Part::Exchange => (None, undoable(record, |record| exchange::step(run, record))?),
            Part::Start | Part::Refinement | Part::Projection => {
                (None, undoable(record, |record| proposals::step(run, record))?)
            }
        };
        if is_done {
            advance(run, record);
        }
        Ok(step)
    }

    fn assess(&self, problem: &Objective<'_>, record: &Record) -> Result<Assessment, Error> {
        judge::assess(Run { settings: self, problem }, record, &record.descent)
    }

    fn weigh_early_end(&self, problem: &Objective<'_>, record: &mut Record) {
        judge::weigh_early_end(Run { settings: self, problem }, record);
    }
}

argmin_solver!(Sdcam, Composite, "SDCAM");
