//! Predictive control of a cart with bounded thrust before a wall, on a prepared problem. A gust throws it at the wall too
//! fast to stop, and the controller says which of its rows conflict.

use argmin::core::{Error, State};
use sdcam::{Composite, Sdcam, SolverState, Status, again::Prepared};
use sdcam::{loss::SquaredDistance, operator::Sparse, prox::Bounds};

/// The variable has a thrust, a speed and a place for each tick ahead.
const AHEAD: usize = 30;
const TICK: f64 = 0.1;
const WALL: f64 = 0.2;

fn main() -> Result<(), Error> {
    // Row 2t is the change of speed at tick t, and row 2t + 1 that of place.
    let own = |t: usize| {
        [(2 * t, 3 * t + 1, 1.0), (2 * t, 3 * t, -TICK), (2 * t + 1, 3 * t + 2, 1.0), (2 * t + 1, 3 * t + 1, -TICK)]
    };
    let earlier = |t: usize| [(2 * t, 3 * t - 2, -1.0), (2 * t + 1, 3 * t - 1, -1.0)];
    let entries: Vec<_> = (0..AHEAD).flat_map(own).chain((1..AHEAD).flat_map(earlier)).collect();
    let from = |speed: f64, place: f64| Bounds::point([vec![speed, place], vec![0.0; 2 * AHEAD - 2]].concat());
    let effort = SquaredDistance::new(vec![0.0; 3 * AHEAD])?.with_weights([0.1, 0.5, 1.0].repeat(AHEAD))?;
    let free = f64::INFINITY;
    let problem = Composite::from_loss(effort)
        .with_prox(Bounds::per_entry([-1.0, -free, -free].repeat(AHEAD), [1.0, free, WALL].repeat(AHEAD))?)
        .with_term(from(0.0, 0.0)?, Sparse::from_triplets((2 * AHEAD, 3 * AHEAD), &entries)?);
    let mut controller = Prepared::new(problem, Sdcam::new(), SolverState::new().param(vec![0.0; 3 * AHEAD]));

    let (mut speed, mut place, mut conflicts) = (0.0, -3.0, 0);
    for tick in 0..200 {
        speed += if tick == 100 { 0.9 } else { 0.0 };
        controller.set_prox(1, from(speed, place)?)?;
        let state = controller.solve()?;
        let thrust = match state.conflict(0) {
            None => state.get_best_param().expect("a run has an answer")[0],
            Some(weights) => {
                let rows = weights.iter().enumerate().filter(|(_, weight)| weight.abs() > 1e-6);
                let names: Vec<_> =
                    rows.map(|(row, _)| format!("{} {}", ["thrust", "speed", "wall"][row % 3], row / 3)).collect();
                println!("tick {tick}: no plan, since these conflict: {}", names.join(", "));
                conflicts += 1;
                -1.0
            }
        };

        // Full braking is the most that can be done, so it tells whether there is a plan.
        let braking =
            (1..=AHEAD).scan(place, |at, t| Some(*at + TICK * (speed - TICK * t as f64)).inspect(|next| *at = *next));
        let wanted =
            if braking.fold(f64::MIN, f64::max) <= WALL + 1e-7 { Status::Converged } else { Status::Infeasible };
        assert_eq!(state.report().status, wanted, "at tick {tick}");
        speed += TICK * thrust;
        place += TICK * speed;
    }
    println!("at rest at {place:.4}, after {conflicts} ticks with no plan");
    assert!(conflicts > 0 && place.abs() < 1e-2 && speed.abs() < 1e-2);
    Ok(())
}
