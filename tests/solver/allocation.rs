//! The inner steps allocate nothing.

use sdcam::argmin::core::{Problem, Solver, State};
use sdcam::loss::SquaredDistance;
use sdcam::operator::Difference;
use sdcam::prox::{L1, Lp};
use sdcam::solver::{Acceleration, Keys, Schedule, StoppingRule};
use sdcam::{Composite, Sdcam, SolverState};

use crate::support::paper_signal;

#[test]
fn inner_steps_do_not_allocate() {
    for (acceleration, steps) in [(Acceleration::None, 200), (Acceleration::FirstOrder, 200), (Acceleration::Newton, 5)]
    {
        let (b, weight) = paper_signal(1000, 0);
        let mut problem = Problem::new(
            Composite::from_loss(SquaredDistance::new(b).unwrap())
                .with_prox(L1::new(weight).unwrap())
                .with_term(Lp::new(0.5, weight).unwrap(), Difference::new(1000)),
        );
        // One long stage.
        let mut solver = Sdcam::paper()
            .with_acceleration(acceleration)
            .with_stopping_rule(StoppingRule::Condition)
            .with_smoothing(Schedule::new(1e-3, 0.1).unwrap())
            .with_tolerance(Schedule::new(1e-12, 1.0).unwrap());
        let start = SolverState::new().param(vec![1.0; 1000]).keys(Keys::None);
        let mut state = Some(solver.init(&mut problem, start).unwrap().0);
        let mut advance = |steps| {
            for _ in 0..steps {
                state = Some(solver.next_iter(&mut problem, state.take().unwrap()).unwrap().0);
            }
        };
        assert!(allocation_counter::measure(|| advance(6)).count_total > 0, "the first steps make the buffers");
        assert_eq!(allocation_counter::measure(|| advance(steps)).count_total, 0, "{acceleration:?}");
        assert!(state.is_some_and(|state| !state.terminated() && state.report().stages.len() == 2));
    }
}
