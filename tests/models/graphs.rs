//! Users' own problems on the differences along a graph, which get the search over segments.

use fastrand::Rng;
use sdcam::argmin::core::Executor;
use sdcam::loss::SquaredDistance;
use sdcam::operator::GraphDifference;
use sdcam::prox::{ElasticNet, Entrywise, L0, L1, Penalty};
use sdcam::{Composite, Sdcam, Status};

use crate::support::gaussians;

struct Instance {
    b: Vec<f64>,
    masses: Vec<f64>,
    edges: Vec<(usize, usize)>,
    weights: Vec<f64>,
}

impl Instance {
    /// Edges may repeat, and the graph may fall apart.
    fn random(rng: &mut Rng, len: usize) -> Self {
        let mut edge = |_| {
            let from = rng.usize(..len);
            (from, (from + rng.usize(1..len.min(6))) % len)
        };
        let edges: Vec<_> = (0..2 * len).map(&mut edge).collect();
        let weights = edges.iter().map(|_| f64::from(rng.u8(..4)) / 2.0).collect();
        Self { b: gaussians(rng, len), masses: (0..len).map(|_| 0.5 + rng.f64()).collect(), edges, weights }
    }

    /// The objective that a converged run reports.
    fn solve(&self, values: impl Penalty + 'static, jumps: impl Penalty + 'static) -> f64 {
        let loss = SquaredDistance::new(self.b.clone()).unwrap().with_weights(self.masses.clone()).unwrap();
        let jumps = Entrywise::new(jumps).with_weights(self.weights.clone()).unwrap();
        let differences = GraphDifference::new(self.b.len(), self.edges.clone()).unwrap();
        let problem = Composite::from_loss(loss).with_prox(values).with_term(jumps, differences);
        let run = Executor::new(problem, Sdcam::new()).configure(|state| state.param(vec![0.0; self.b.len()]));
        let report = run.run().unwrap().state.report();
        assert_eq!(report.status, Status::Converged, "{report}");
        report.objective
    }

    /// A lower bound on the problem with l1 values and jumps, by coordinate ascent on its dual.
    fn dual_bound(&self, values: f64, jumps: f64) -> f64 {
        let (mut x, mut flows, mut own) = (self.b.clone(), vec![0.0; self.edges.len()], vec![0.0; self.b.len()]);
        for _ in 0..3000 {
            for ((&(a, b), weight), flow) in self.edges.iter().zip(&self.weights).zip(&mut flows) {
                let level = (x[a] - x[b]) / (1.0 / self.masses[a] + 1.0 / self.masses[b]);
                let change = (*flow + level).clamp(-jumps * weight, jumps * weight) - *flow;
                (x[a], x[b], *flow) = (x[a] - change / self.masses[a], x[b] + change / self.masses[b], *flow + change);
            }
            for ((x, own), mass) in x.iter_mut().zip(&mut own).zip(&self.masses) {
                let change = (*own + *x * mass).clamp(-values, values) - *own;
                (*x, *own) = (*x - change / mass, *own + change);
            }
        }
        x.iter().zip(&self.b).zip(&self.masses).map(|((x, b), mass)| 0.5 * mass * (b * b - x * x)).sum()
    }

    /// The least objective with l0 jumps, over every partition that goes on from `labels`.
    fn best_partition(&self, price: f64, labels: &mut Vec<usize>) -> f64 {
        let parts = labels.iter().max().map_or(0, |last| last + 1);
        if labels.len() < self.b.len() {
            let with = |label| {
                labels.push(label);
                (self.best_partition(price, labels), labels.pop()).0
            };
            return (0..=parts).map(with).fold(f64::INFINITY, f64::min);
        }
        let error = |part: usize| {
            let moment = |power| {
                (0..labels.len())
                    .filter(|i| labels[*i] == part)
                    .map(|i| self.masses[i] * self.b[i].powi(power))
                    .sum::<f64>()
            };
            0.5 * (moment(2) - moment(1).powi(2) / moment(0))
        };
        let cut = self.edges.iter().zip(&self.weights).filter(|((a, b), _)| labels[*a] != labels[*b]);
        (0..parts).map(error).sum::<f64>() + price * cut.map(|(_, weight)| weight).sum::<f64>()
    }
}

#[test]
fn l1_on_any_graph_meets_its_dual_bound() {
    let mut rng = Rng::with_seed(0);
    for case in 0..60 {
        let (len, values, jumps) = (rng.usize(3..150), [0.0, 0.2][case % 2], [0.05, 0.3, 1.0][case % 3]);
        let instance = Instance::random(&mut rng, len);
        let found = instance.solve(L1::new(values).unwrap(), L1::new(jumps).unwrap());
        let bound = instance.dual_bound(values, jumps);
        assert!((found / bound - 1.0).abs() < 1e-9, "case {case}: {found}, but the dual has {bound}");
    }
}

#[test]
fn l0_on_a_small_graph_rivals_the_best_partition() {
    let (mut rng, mut misses) = (Rng::with_seed(0), 0);
    for case in 0..60 {
        let (instance, price) = (Instance::random(&mut rng, 8), [0.05, 0.2, 0.5][case % 3]);
        let found = instance.solve(L1::new(0.0).unwrap(), L0::new(price).unwrap());
        let best = instance.best_partition(price, &mut Vec::new());
        assert!((best - 1e-12..1.03 * best).contains(&found), "case {case}: {found}, but the best is {best}");
        misses += usize::from(found > best + 1e-9);
    }
    assert!(misses <= 3, "{misses} of 60 are not the best");
}

/// A penalty with only the required methods.
struct Undeclared<T>(T);

impl<T: Penalty> Penalty for Undeclared<T> {
    fn at(&self, u: f64) -> f64 {
        self.0.at(u)
    }
    fn slope(&self, u: f64) -> f64 {
        self.0.slope(u)
    }
    fn candidates(&self, v: f64, step: f64) -> [f64; 3] {
        self.0.candidates(v, step)
    }
}

#[test]
fn a_penalty_that_declares_no_form_gets_the_same_answer() {
    let mut rng = Rng::with_seed(1);
    for case in 0..8 {
        let mut instance = Instance::random(&mut rng, 40);
        if case % 2 == 0 {
            (instance.edges, instance.weights) = ((1..40).map(|i| (i - 1, i)).collect(), vec![1.0; 39]);
        }
        let (none, l1, l0) = (L1::new(0.0).unwrap(), L1::new(0.3).unwrap(), L0::new(0.3).unwrap());
        let net = ElasticNet::new(0.3, 0.5).unwrap();
        for (declared, undeclared, allowed) in [
            (instance.solve(none, l1), instance.solve(none, Undeclared(l1)), 1e-6),
            (instance.solve(l1, l1), instance.solve(Undeclared(l1), Undeclared(l1)), 1e-4),
            (instance.solve(none, net), instance.solve(none, Undeclared(net)), 1e-4),
            (instance.solve(none, l0), instance.solve(none, Undeclared(l0)), 1e-3),
        ] {
            assert!((undeclared / declared - 1.0).abs() < allowed, "case {case}: {undeclared}, not {declared}");
        }
    }
}
