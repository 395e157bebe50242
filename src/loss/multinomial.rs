use std::fmt;
use std::marker::PhantomData;
use std::sync::Arc;

use argmin::core::Error;

use super::{Loss, argmin_loss};
use crate::error::{has_len, invalid, require};
use crate::linalg::scratch::with_scratch;
use crate::linalg::small::dot;
use crate::operator::LinearMap;
use crate::{Shape, Variable};

/// `Σᵢ log Σₖ exp(Zᵢₖ) − Zᵢ,labelᵢ` for the scores `Z = Ax`, which have a row for each sample and a column for each class.
///
/// For a design `X` and a matrix of coefficients, `A` is [`Kronecker::left`](crate::operator::Kronecker::left) of `X`. The
/// variable may be of any type. Clones share the map and the labels.
#[derive(Clone)]
pub struct Multinomial<P> {
    map: Arc<dyn LinearMap>,
    labels: Arc<[usize]>,
    classes: usize,
    variable: PhantomData<fn() -> P>,
}

impl<P: Variable> Multinomial<P> {
    /// The classes count from 0.
    ///
    /// # Errors
    /// Unless the map gives a matrix with a row for each label, and a column for each class.
    pub fn new(map: impl LinearMap + 'static, labels: &[usize]) -> Result<Self, Error> {
        let shape = map.output_shape();
        let Shape::Matrix(rows, classes @ 1..) = shape else {
            return Err(invalid(format!("the scores need a column for each class, but the map gives {shape}")));
        };
        require!(rows == labels.len(), "there are {} labels, but the map gives {shape}", labels.len());
        for (row, label) in labels.iter().enumerate() {
            require!(*label < classes, "label {row} is {label}, but the {classes} classes count from 0");
        }
        Ok(Self { map: Arc::new(map), labels: labels.into(), classes, variable: PhantomData })
    }

    /// Lends `work` the probabilities of the classes, and the loss.
    fn with_chances<R>(&self, x: &[f64], work: impl FnOnce(&mut [f64], f64) -> Result<R, Error>) -> Result<R, Error> {
        has_len("the variable", x, self.map.input_shape().size())?;
        with_scratch(self.labels.len() * self.classes, |scores| {
            self.map.apply_into(x, scores)?;
            let mut loss = 0.0;
            for (row, label) in scores.chunks_exact_mut(self.classes).zip(&*self.labels) {
                let best = (0..row.len()).fold(0, |best, class| if row[class] > row[best] { class } else { best });
                let (top, own) = (row[best], row[*label]);
                row.iter_mut().for_each(|score| *score = (*score - top).exp());
                let others: f64 = row[..best].iter().chain(&row[best + 1..]).sum();
                loss += others.ln_1p() + (top - own);
                row.iter_mut().for_each(|chance| *chance /= 1.0 + others);
            }
            work(scores, loss)
        })
    }
}

impl<P: Variable> Loss for Multinomial<P> {
    fn value(&self, x: &[f64]) -> Result<f64, Error> {
        self.with_chances(x, |_, loss| Ok(loss))
    }

    fn gradient_into(&self, x: &[f64], out: &mut [f64]) -> Result<(), Error> {
        self.value_and_gradient(x, out).map(drop)
    }

    fn value_and_gradient(&self, x: &[f64], out: &mut [f64]) -> Result<f64, Error> {
        self.with_chances(x, |chances, loss| {
            chances.chunks_exact_mut(self.classes).zip(&*self.labels).for_each(|(row, label)| row[*label] -= 1.0);
            self.map.adjoint_into(chances, out).map(|()| loss)
        })
    }

    fn shape(&self) -> Option<Shape> {
        Some(self.map.input_shape())
    }

    fn lipschitz(&self) -> Option<f64> {
        Some(0.5 * self.map.norm_bound()?.powi(2))
    }

    fn is_convex(&self) -> bool {
        true
    }

    fn is_quadratic(&self) -> Option<bool> {
        Some(false)
    }

    fn floor(&self) -> Option<f64> {
        Some(0.0)
    }

    /// Each sample's scores have the Hessian `diag(p) − ppᵀ`.
    fn hessian_product(&self, x: &[f64], direction: &[f64], out: &mut [f64]) -> Result<bool, Error> {
        self.with_chances(x, |chances, _| {
            with_scratch(chances.len(), |change| {
                self.map.apply_into(direction, change)?;
                for (change, chances) in change.chunks_exact_mut(self.classes).zip(chances.chunks_exact(self.classes)) {
                    let mean = dot(change, chances);
                    change.iter_mut().zip(chances).for_each(|(change, chance)| *change = chance * (*change - mean));
                }
                self.map.adjoint_into(change, out).map(|()| true)
            })
        })
    }
}

impl<P> fmt::Debug for Multinomial<P> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Multinomial")
            .field("rows", &self.labels.len())
            .field("classes", &self.classes)
            .finish_non_exhaustive()
    }
}

argmin_loss!(Multinomial);
