use std::collections::HashMap;

use argmin::core::Error;

use super::{LinearMap, argmin_operator, check_sides};
use crate::Shape;
use crate::error::require;

/// Differences along the edges of a graph: `x[to] − x[from]` for each edge `(from, to)`, in the order given.
#[derive(Clone, Debug, PartialEq)]
pub struct GraphDifference {
    nodes: usize,
    edges: Vec<(usize, usize)>,
    norm_bound: f64,
}

impl GraphDifference {
    /// On the nodes `0..nodes`. An edge may be repeated.
    ///
    /// # Errors
    /// Unless each edge joins two different nodes that exist.
    pub fn new(nodes: usize, edges: Vec<(usize, usize)>) -> Result<Self, Error> {
        let mut degrees = HashMap::<usize, f64>::new();
        for &(from, to) in &edges {
            require!(from < nodes && to < nodes, "the edge ({from}, {to}) leaves a graph of {nodes} nodes");
            require!(from != to, "the edge ({from}, {to}) joins a node to itself");
            [from, to].into_iter().for_each(|node| *degrees.entry(node).or_default() += 1.0);
        }
        // Gershgorin's bound on AAᵀ. The squared norm exceeds the largest degree, so this is within √2 of the norm.
        let squared = edges.iter().map(|(from, to)| degrees[from] + degrees[to]).fold(0.0, f64::max);
        Ok(Self { nodes, edges, norm_bound: squared.sqrt() })
    }
}

impl LinearMap for GraphDifference {
    fn input_shape(&self) -> Shape {
        Shape::Vector(self.nodes)
    }

    fn output_shape(&self) -> Shape {
        Shape::Vector(self.edges.len())
    }

    fn apply_into(&self, x: &[f64], out: &mut [f64]) -> Result<(), Error> {
        check_sides(self, x, out)?;
        out.iter_mut().zip(&self.edges).for_each(|(out, &(from, to))| *out = x[to] - x[from]);
        Ok(())
    }

    fn adjoint_into(&self, y: &[f64], out: &mut [f64]) -> Result<(), Error> {
        check_sides(self, out, y)?;
        out.fill(0.0);
        for (y, &(from, to)) in y.iter().zip(&self.edges) {
            out[from] -= y;
            out[to] += y;
        }
        Ok(())
    }

    fn norm_bound(&self) -> Option<f64> {
        Some(self.norm_bound)
    }

    fn row(&self, index: usize, entries: &mut Vec<(usize, f64)>) -> bool {
        self.edges.get(index).map(|&(from, to)| entries.extend([(from, -1.0), (to, 1.0)])).is_some()
    }
}

argmin_operator!(GraphDifference);
