//! The minimum cut of a network, by Boykov and Kolmogorov's two search trees.
//!
//! The source and the sink are implicit: a node has an excess to send or, if that is negative, a deficit to fill. A cut
//! leaves the flow in place, so the next one, after the excesses have changed, starts from it.

use std::collections::VecDeque;

use argmin::core::Error;

use crate::deadline::Deadline;

/// The paths between two readings of the clock.
const PATHS_PER_CHECK: u32 = 1024;

/// Marks in place of the arc to a node's parent.
const ROOT: u32 = u32::MAX;
const ORPHAN: u32 = u32::MAX - 1;

/// The most edges that a network can number.
pub(super) const MOST_EDGES: usize = ORPHAN as usize / 2;

#[derive(Clone, Copy, Default)]
struct Arc {
    head: u32,
    reverse: u32,
    residual: f64,
}

pub(super) struct Network {
    /// The arcs from node `i` are `arcs[starts[i]..starts[i + 1]]`.
    starts: Vec<u32>,
    arcs: Vec<Arc>,
    pub(super) excess: Vec<f64>,
}

#[derive(Clone, Copy, PartialEq)]
enum Tree {
    None,
    Source,
    Sink,
}

#[derive(Clone, Copy)]
struct Node {
    /// The arc to its parent.
    parent: u32,
    /// Its distance from a root, as it was after `time` paths.
    depth: u32,
    time: u32,
    tree: Tree,
    queued: bool,
}

impl Network {
    /// Each edge is its two ends and its capacity, which is the same both ways.
    pub(super) fn new(excess: Vec<f64>, edges: &[(u32, u32, f64)]) -> Self {
        let mut starts = vec![0; excess.len() + 1];
        edges.iter().flat_map(|edge| [edge.0, edge.1]).for_each(|end| starts[end as usize] += 1);
        let mut total = 0;
        for start in &mut starts {
            total += *start;
            *start = total;
        }
        let mut arcs = vec![Arc::default(); total as usize];
        for &(a, b, residual) in edges {
            starts[a as usize] -= 1;
            starts[b as usize] -= 1;
            let (forward, backward) = (starts[a as usize], starts[b as usize]);
            arcs[forward as usize] = Arc { head: b, reverse: backward, residual };
            arcs[backward as usize] = Arc { head: a, reverse: forward, residual };
        }
        Self { starts, arcs, excess }
    }

    fn arcs_from(&self, node: usize) -> std::ops::Range<usize> {
        self.starts[node] as usize..self.starts[node + 1] as usize
    }

    /// The smallest set of nodes that maximises its excess less the capacity of its border.
    pub(super) fn cut(&mut self, deadline: &Deadline) -> Result<Vec<bool>, Error> {
        self.gather();
        self.augment(deadline)
    }

    /// The flow along each of the `edges` that the network was made from, from its first end to its second.
    pub(super) fn flows<'a>(&'a self, edges: &'a [(u32, u32, f64)]) -> impl Iterator<Item = f64> + 'a {
        let mut ends = self.starts[1..].to_vec();
        edges.iter().map(move |&(a, b, capacity)| {
            ends[a as usize] -= 1;
            ends[b as usize] -= 1;
            capacity - self.arcs[ends[a as usize] as usize].residual
        })
    }

    /// As [`cut`](Self::cut), but every flow goes from an excess to a deficit, and overdoes neither.
    pub(super) fn augment(&mut self, deadline: &Deadline) -> Result<Vec<bool>, Error> {
        let mut search = Search::new(self);
        while let Some(node) = search.active.pop_front() {
            while let Some(bridge) = search.grow(node as usize) {
                if search.time.is_multiple_of(PATHS_PER_CHECK) {
                    deadline.check()?;
                }
                search.time += 1;
                search.augment(bridge);
                while let Some(orphan) = search.orphans.pop_front() {
                    search.adopt(orphan as usize);
                }
            }
            search.nodes[node as usize].queued = false;
        }
        Ok(search.nodes.iter().map(|node| node.tree == Tree::Source).collect())
    }

    /// Hands each node's excess or deficit on to earlier nodes, as far as the arcs allow. Most of them then cancel, and the
    /// rest lie in few nodes, where otherwise each would take a long path of its own.
    fn gather(&mut self) {
        for node in (0..self.excess.len()).rev() {
            for arc in self.arcs_from(node) {
                let Arc { head, reverse, residual } = self.arcs[arc];
                if (head as usize) < node {
                    let flow = self.excess[node].min(residual).max(-self.arcs[reverse as usize].residual);
                    self.push(arc, flow);
                    self.excess[node] -= flow;
                    self.excess[head as usize] += flow;
                }
            }
        }
    }

    fn push(&mut self, arc: usize, flow: f64) {
        let reverse = self.arcs[arc].reverse as usize;
        self.arcs[arc].residual -= flow;
        self.arcs[reverse].residual += flow;
    }

    /// The connected parts that remain when the arcs between the two `sides` are taken out, each with the numbers that
    /// its nodes have here. They keep their flows.
    pub(super) fn split(&self, sides: &[bool]) -> Vec<(Vec<u32>, Self)> {
        let (mut place, mut moved) = (vec![u32::MAX; sides.len()], vec![0; self.arcs.len()]);
        let mut parts = Vec::new();
        for seed in 0..sides.len() {
            if place[seed] != u32::MAX {
                continue;
            }
            let (mut nodes, mut starts, mut arcs) = (vec![seed as u32], vec![0], Vec::new());
            place[seed] = 0;
            while let Some(node) = nodes.get(starts.len() - 1).map(|node| *node as usize) {
                for index in self.arcs_from(node).filter(|arc| sides[self.arcs[*arc].head as usize] == sides[seed]) {
                    let arc = self.arcs[index];
                    if place[arc.head as usize] == u32::MAX {
                        place[arc.head as usize] = nodes.len() as u32;
                        nodes.push(arc.head);
                    }
                    moved[index] = arcs.len() as u32;
                    arcs.push(Arc { head: place[arc.head as usize], ..arc });
                }
                starts.push(arcs.len() as u32);
            }
            arcs.iter_mut().for_each(|arc| arc.reverse = moved[arc.reverse as usize]);
            let excess = nodes.iter().map(|node| self.excess[*node as usize]).collect();
            parts.push((nodes, Self { starts, arcs, excess }));
        }
        parts
    }
}

/// A forest that grows from the excesses and one that grows from the deficits. Where they touch there is a path.
struct Search<'a> {
    network: &'a mut Network,
    nodes: Vec<Node>,
    active: VecDeque<u32>,
    orphans: VecDeque<u32>,
    time: u32,
}

impl<'a> Search<'a> {
    fn new(network: &'a mut Network) -> Self {
        let root = |&excess: &f64| {
            let tree =
                [Tree::None, Tree::Source, Tree::Sink][usize::from(excess > 0.0) + 2 * usize::from(excess < 0.0)];
            Node { parent: ROOT, depth: 0, time: 0, tree, queued: tree != Tree::None }
        };
        let nodes: Vec<Node> = network.excess.iter().map(root).collect();
        let active = (0..nodes.len() as u32).filter(|node| nodes[*node as usize].queued).collect();
        Self { network, nodes, active, orphans: VecDeque::new(), time: 0 }
    }

    /// Of an arc from a parent to a child in this tree, the direction that the flow takes.
    fn along(&self, tree: Tree, arc: usize) -> usize {
        if tree == Tree::Source { arc } else { self.network.arcs[arc].reverse as usize }
    }

    fn is_open(&self, tree: Tree, arc: usize) -> bool {
        self.network.arcs[self.along(tree, arc)].residual > 0.0
    }

    fn activate(&mut self, node: u32) {
        if !std::mem::replace(&mut self.nodes[node as usize].queued, true) {
            self.active.push_back(node);
        }
    }

    /// Takes in the free neighbours of a node, until an arc leads from the source's tree to the sink's.
    fn grow(&mut self, node: usize) -> Option<usize> {
        let Node { tree, depth, time, .. } = self.nodes[node];
        for arc in self.network.arcs_from(node).filter(|_| tree != Tree::None) {
            if !self.is_open(tree, arc) {
                continue;
            }
            let Arc { head, reverse, .. } = self.network.arcs[arc];
            let other = &mut self.nodes[head as usize];
            let child = Node { parent: reverse, depth: depth + 1, time, tree, queued: other.queued };
            if other.tree == Tree::None {
                *other = child;
                self.activate(head);
            } else if other.tree != tree {
                return Some(self.along(tree, arc));
            } else if other.time <= time && other.depth > depth + 1 {
                *other = child;
            }
        }
        None
    }

    /// Sends what the path through `bridge` can carry. A node whose link to its parent fills up becomes an orphan.
    fn augment(&mut self, bridge: usize) {
        let Arc { head, reverse, residual: mut flow } = self.network.arcs[bridge];
        let ends = [(Tree::Source, self.network.arcs[reverse as usize].head as usize), (Tree::Sink, head as usize)];
        for (tree, mut node) in ends {
            while let Some(up) = self.network.arcs.get(self.nodes[node].parent as usize) {
                flow = flow.min(self.network.arcs[self.along(tree, up.reverse as usize)].residual);
                node = up.head as usize;
            }
            flow = flow.min(self.network.excess[node].abs());
        }
        self.network.push(bridge, flow);
        for (tree, mut node) in ends {
            while let Some(&up) = self.network.arcs.get(self.nodes[node].parent as usize) {
                let arc = self.along(tree, up.reverse as usize);
                self.network.push(arc, flow);
                if self.network.arcs[arc].residual == 0.0 {
                    self.nodes[node].parent = ORPHAN;
                    self.orphans.push_front(node as u32);
                }
                node = up.head as usize;
            }
            self.network.excess[node] -= if tree == Tree::Source { flow } else { -flow };
            if self.network.excess[node] == 0.0 {
                self.nodes[node].parent = ORPHAN;
                self.orphans.push_front(node as u32);
            }
        }
    }

    /// The distance of a node from its root, unless an orphan lies between. It is noted all along the way.
    fn depth(&mut self, start: usize) -> Option<u32> {
        let (mut node, mut depth) = (start, 0);
        while self.nodes[node].time != self.time {
            match self.nodes[node].parent {
                ORPHAN => return None,
                ROOT => (self.nodes[node].time, self.nodes[node].depth) = (self.time, 0),
                arc => (node, depth) = (self.network.arcs[arc as usize].head as usize, depth + 1),
            }
        }
        let total = depth + self.nodes[node].depth;
        node = start;
        for climbed in 0..depth {
            (self.nodes[node].time, self.nodes[node].depth) = (self.time, total - climbed);
            node = self.network.arcs[self.nodes[node].parent as usize].head as usize;
        }
        Some(total)
    }

    /// Gives an orphan the nearest parent in its tree. Without one it leaves the tree, and its children are orphans.
    fn adopt(&mut self, node: usize) {
        let (tree, mut nearest) = (self.nodes[node].tree, (u32::MAX, ORPHAN));
        for arc in self.network.arcs_from(node) {
            let Arc { head, reverse, .. } = self.network.arcs[arc];
            if self.nodes[head as usize].tree == tree && self.is_open(tree, reverse as usize) {
                nearest = self.depth(head as usize).map_or(nearest, |depth| nearest.min((depth, arc as u32)));
            }
        }
        if let (depth, parent @ ..ORPHAN) = nearest {
            self.nodes[node] = Node { parent, depth: depth + 1, time: self.time, ..self.nodes[node] };
            return;
        }
        self.nodes[node].tree = Tree::None;
        for arc in self.network.arcs_from(node) {
            let Arc { head, reverse, .. } = self.network.arcs[arc];
            if self.nodes[head as usize].tree != tree {
                continue;
            }
            if self.is_open(tree, reverse as usize) {
                self.activate(head);
            }
            if self.nodes[head as usize].parent == reverse {
                self.nodes[head as usize].parent = ORPHAN;
                self.orphans.push_back(head);
            }
        }
    }
}
