//! The collectives between the ranks. Every rank must make the same calls in the same order.

use argmin::core::Error;
use mpi::topology::SimpleCommunicator;
use mpi::traits::{Communicator, CommunicatorCollectives, Equivalence, Root};

use crate::linalg::vector::{add_scaled, sized};

/// The rank that runs the solver.
const ROOT: i32 = 0;

/// The bytes of an error's text that reach the other ranks.
const TEXT: usize = 1024;

pub(super) struct Link {
    /// A copy of the caller's communicator, so that a shard's own messages cannot be taken for these.
    ranks: SimpleCommunicator,
    received: Vec<f64>,
}

impl Link {
    pub(super) fn new(ranks: &impl Communicator) -> Self {
        Self { ranks: ranks.duplicate(), received: Vec::new() }
    }

    pub(super) fn is_root(&self) -> bool {
        self.ranks.rank() == ROOT
    }

    fn size(&self) -> usize {
        self.ranks.size() as usize
    }

    /// Overwrites `values` with the root's.
    pub(super) fn broadcast<T: Equivalence>(&self, values: &mut [T]) {
        self.ranks.process_at_rank(ROOT).broadcast_into(values);
    }

    /// Replaces the root's `terms` by their sums over the ranks.
    ///
    /// MPI's own reduction leaves the order of a sum open. Here each rank adds one slice of all the vectors in the order
    /// of the ranks, so the bits are fixed, and no rank handles more than twice a vector however many there are.
    pub(super) fn sum(&mut self, terms: &mut Vec<f64>) {
        let (len, slice) = (terms.len(), terms.len().div_ceil(self.size()));
        terms.resize(slice * self.size(), 0.0);
        self.ranks.all_to_all_into(terms.as_slice(), sized(&mut self.received, terms.len()));
        let (total, rest) = self.received.split_at_mut(slice);
        rest.chunks_exact(slice).for_each(|part| add_scaled(total, 1.0, part));
        let root = self.ranks.process_at_rank(ROOT);
        if self.ranks.rank() == ROOT {
            root.gather_into_root(total, terms.as_mut_slice());
        } else {
            root.gather_into(total);
        }
        terms.truncate(len);
    }

    /// Passes on this rank's own error, and otherwise fails with that of the first rank that has one.
    pub(super) fn agree<R>(&self, own: Result<R, Error>) -> Result<R, Error> {
        let (mut text, mut texts) = ([0_u8; TEXT], vec![0_u8; TEXT * self.size()]);
        if let Err(why) = &own {
            text.iter_mut()
                .zip(format!("rank {}: {why:#}", self.ranks.rank()).bytes())
                .for_each(|(to, byte)| *to = byte);
        }
        self.ranks.all_gather_into(text.as_slice(), texts.as_mut_slice());
        let own = own?;
        match texts.chunks_exact(TEXT).find(|text| text[0] != 0) {
            Some(text) => Err(Error::msg(String::from_utf8_lossy(text).trim_end_matches('\0').to_owned())),
            None => Ok(own),
        }
    }
}
