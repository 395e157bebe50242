//! Several variables as named blocks of one vector.
//!
//! ```
//! use sdcam::argmin::core::{Executor, State};
//! use sdcam::{Composite, Sdcam, layout::Layout, loss::LeastSquares, operator::Sum, prox::{L1, SquaredL2}};
//!
//! // Data as a small part and a sparse one.
//! let layout = Layout::new().with_vector("small", 3)?.with_vector("sparse", 3)?;
//! let layout = layout.with_prox("small", SquaredL2::new(1.0)?)?.with_prox("sparse", L1::new(1.0)?)?;
//! let loss = LeastSquares::new(Sum::new(layout.block("small")?, layout.block("sparse")?)?, vec![1.0, 9.0, -1.0])?;
//! let problem = Composite::from_loss(loss).with_prox(layout.prox()?);
//! let state = Executor::new(problem, Sdcam::new()).configure(|state| state.param(layout.zeros())).run()?.state;
//! let sparse = layout.view(state.get_best_param().unwrap())?.vector("sparse")?;
//! assert!(sparse[0] == 0.0 && (sparse[1] - 7.0).abs() < 1e-6);
//! # Ok::<(), sdcam::Error>(())
//! ```

mod loss;
mod part;
mod symmetric;
mod views;

use std::fmt;
use std::ops::Range;
use std::sync::Arc;

use argmin::core::Error;

pub use loss::BlockLoss;
pub use part::Part;
pub use views::{Views, ViewsMut};

use crate::Shape;
use crate::error::{has_len, invalid, require};
use crate::operator::{Composition, LinearMap};
use crate::prox::{Blocks, L1, Prox};
use symmetric::Symmetric;

/// A complex number: `num_complex::Complex<f64>`.
pub type Complex = faer::c64;

/// The blocks of a variable, which is a `Vec<f64>` of all their entries. Clones share the proxes.
#[derive(Clone, Default)]
pub struct Layout {
    blocks: Vec<Block>,
}

#[derive(Clone)]
struct Block {
    name: String,
    range: Range<usize>,
    kind: Kind,
    prox: Option<Arc<dyn Prox>>,
}

#[derive(Clone, Copy, PartialEq)]
enum Kind {
    Vector,
    Matrix(usize, usize),
    Symmetric(usize),
    Complex(usize, usize),
}

impl Block {
    /// As its proxes and maps see it.
    fn shape(&self) -> Shape {
        match self.kind {
            Kind::Vector => Shape::Vector(self.range.len()),
            Kind::Matrix(rows, cols) => Shape::Matrix(rows, cols),
            Kind::Symmetric(side) => Shape::Matrix(side, side),
            Kind::Complex(rows, cols) => Shape::Matrix(rows * cols, 2),
        }
    }
}

impl Layout {
    /// No blocks yet. Add them all before asking for a map, whose input is the whole variable.
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds a vector.
    ///
    /// # Errors
    /// If the name is taken, or the block is too large.
    pub fn with_vector(self, name: &str, len: usize) -> Result<Self, Error> {
        self.with(name, Kind::Vector, Some(len))
    }

    /// Adds a matrix of these rows and columns.
    ///
    /// # Errors
    /// As [`with_vector`](Self::with_vector).
    pub fn with_matrix(self, name: &str, (rows, cols): (usize, usize)) -> Result<Self, Error> {
        self.with(name, Kind::Matrix(rows, cols), rows.checked_mul(cols))
    }

    /// Adds a matrix that the layout's [`prox`](Self::prox) keeps symmetric. A prox on it must treat an entry and its
    /// mirror image alike.
    ///
    /// # Errors
    /// As [`with_vector`](Self::with_vector).
    pub fn with_symmetric(self, name: &str, side: usize) -> Result<Self, Error> {
        self.with(name, Kind::Symmetric(side), side.checked_mul(side))
    }

    /// Adds a complex array of these rows and columns. Proxes and maps see a row for each entry, with its real and its
    /// imaginary part.
    ///
    /// # Errors
    /// As [`with_vector`](Self::with_vector).
    pub fn with_complex(self, name: &str, (rows, cols): (usize, usize)) -> Result<Self, Error> {
        self.with(name, Kind::Complex(rows, cols), rows.checked_mul(cols).and_then(|size| size.checked_mul(2)))
    }

    fn with(mut self, name: &str, kind: Kind, len: Option<usize>) -> Result<Self, Error> {
        require!(self.find(name).is_err(), "there is a block {name:?} already");
        let end = len
            .and_then(|len| len.checked_add(self.len()))
            .filter(|end| *end <= isize::MAX as usize / size_of::<f64>());
        let range = self.len()..end.ok_or_else(|| invalid(format!("the block {name:?} is too large")))?;
        self.blocks.push(Block { name: name.into(), range, kind, prox: None });
        Ok(self)
    }

    /// Puts a prox on a block, in place of any earlier one.
    ///
    /// # Errors
    /// Unless there is such a block, and the prox takes its shape.
    pub fn with_prox(mut self, name: &str, prox: impl Prox + 'static) -> Result<Self, Error> {
        let shape = self.find(name)?.shape();
        if let Some(wanted) = prox.shape() {
            require!(wanted.fits(shape), "the block {name:?} is {shape}, but its prox takes {wanted}");
        }
        let prox: Arc<dyn Prox> = Arc::new(prox);
        self.blocks
            .iter_mut()
            .filter(|block| block.name == name)
            .for_each(|block| block.prox = Some(Arc::clone(&prox)));
        Ok(self)
    }

    /// The blocks' proxes together, for [`Composite::with_prox`](crate::Composite::with_prox).
    ///
    /// # Errors
    /// If there is no block.
    pub fn prox(&self) -> Result<Blocks, Error> {
        require!(!self.blocks.is_empty(), "the layout has no block");
        self.blocks.iter().try_fold(Blocks::new(), |all, block| {
            let inner = block.prox.clone().unwrap_or_else(|| Arc::new(L1::ZERO));
            match block.kind {
                Kind::Symmetric(side) => {
                    all.with_block(block.range.len(), Symmetric { inner, side, name: block.name.clone() })
                }
                _ => all.with_shared(block.range.len(), inner),
            }
        })
    }

    /// The map from the variable to a block.
    ///
    /// # Errors
    /// Unless there is such a block.
    pub fn block(&self, name: &str) -> Result<Part, Error> {
        let block = self.find(name)?;
        Ok(Part { len: self.len(), range: block.range.clone(), shape: block.shape() })
    }

    /// `map` on a block.
    ///
    /// # Errors
    /// Unless there is such a block, and the map takes its shape.
    pub fn mapped(&self, name: &str, map: impl LinearMap + 'static) -> Result<Composition, Error> {
        let (part, wanted) = (self.block(name)?, map.input_shape());
        require!(wanted.fits(part.shape), "the block {name:?} is {}, but its map takes {wanted}", part.shape);
        Composition::new(map, part)
    }

    /// A loss of your own on the blocks. `loss` is given the point and a gradient of zeros, writes the gradient's blocks,
    /// and returns the value.
    pub fn loss<F: Fn(Views<'_>, &mut ViewsMut<'_>) -> Result<f64, Error>>(&self, loss: F) -> BlockLoss<F> {
        BlockLoss { layout: self.clone(), loss }
    }

    /// A variable of zeros.
    pub fn zeros(&self) -> Vec<f64> {
        vec![0.0; self.len()]
    }

    /// The blocks of `x`.
    ///
    /// # Errors
    /// Unless it has the variable's length.
    pub fn view<'a>(&'a self, x: &'a [f64]) -> Result<Views<'a>, Error> {
        has_len("the variable of a layout", x, self.len()).map(|()| Views { layout: self, x })
    }

    /// The same to write to, as for a start.
    ///
    /// # Errors
    /// As [`view`](Self::view).
    pub fn view_mut<'a>(&'a self, x: &'a mut [f64]) -> Result<ViewsMut<'a>, Error> {
        has_len("the variable of a layout", x, self.len())?;
        Ok(ViewsMut { layout: self, x })
    }

    fn len(&self) -> usize {
        self.blocks.last().map_or(0, |block| block.range.end)
    }

    fn find(&self, name: &str) -> Result<&Block, Error> {
        let found = self.blocks.iter().find(|block| block.name == name);
        found.ok_or_else(|| invalid(format!("there is no block {name:?} in {self:?}")))
    }
}

impl fmt::Debug for Layout {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("the layout ")?;
        f.debug_list().entries(self.blocks.iter().map(|block| &block.name)).finish()
    }
}
