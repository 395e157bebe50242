//! Takes back a piece of work that failed or was stopped, so that a resumed run repeats it and ends on the same bits.
//!
//! Each piece keeps one rule: it writes to the iterate's envelopes only after evaluating them anew, and to the answer,
//! the levels and the multipliers only after its last call that can fail. What else it may change is copied here.

use argmin::core::Error;

use super::StageReport;
use super::position::Position;
use super::record::Record;
use super::scales::Scales;
use crate::Memory;

#[derive(Debug, Default)]
pub(super) struct Undo {
    position: Position,
    scales: Scales,
    /// Those of the terms, and last that of `P0`.
    memories: Vec<Memory>,
    x: Vec<f64>,
    kept: f64,
    outside: f64,
    entries: usize,
    last_entry: Option<StageReport>,
}

/// Runs `work`, which may move the iterate and write to the report.
pub(super) fn undoable<R>(record: &mut Record, work: impl FnOnce(&mut Record) -> Result<R, Error>) -> Result<R, Error> {
    let (undo, current) = (&mut record.undo.0, &record.descent.current);
    undo.x.clone_from(&current.x);
    (undo.kept, undo.outside) = (current.kept, current.outside);
    (undo.entries, undo.last_entry) = (record.stages.len(), record.stages.last().cloned());
    undoable_in_place(record, work).inspect_err(|_| {
        let (undo, current) = (&mut record.undo.0, &mut record.descent.current);
        std::mem::swap(&mut current.x, &mut undo.x);
        (current.kept, current.outside) = (undo.kept, undo.outside);
        record.stages.truncate(undo.entries.saturating_sub(1));
        record.stages.extend(undo.last_entry.take());
    })
}

/// Runs `work`, which leaves the iterate and the report alone until it can no longer fail. This allocates nothing.
pub(super) fn undoable_in_place<R>(
    record: &mut Record,
    work: impl FnOnce(&mut Record) -> Result<R, Error>,
) -> Result<R, Error> {
    let undo = &mut record.undo.0;
    undo.position.clone_from(&record.position);
    undo.scales.copy_measurements(&record.scales);
    undo.memories.resize_with(record.descent.smoothing.len() + 1, Memory::default);
    undo.memories.iter_mut().zip(record.descent.memories()).for_each(|(copy, memory)| copy.clone_from(memory));
    work(record).inspect_err(|_| {
        let undo = &mut record.undo.0;
        std::mem::swap(&mut record.position, &mut undo.position);
        record.scales.copy_measurements(&undo.scales);
        undo.memories.iter_mut().zip(record.descent.memories()).for_each(|(copy, memory)| std::mem::swap(copy, memory));
    })
}
