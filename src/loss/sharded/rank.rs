//! One call of the loss, as every rank goes through it: take the request, evaluate the shard, and sum.

use std::panic::{AssertUnwindSafe, catch_unwind};

use argmin::core::Error;

use super::Traffic;
use super::link::Link;
use crate::deadline::Cancellation;
use crate::linalg::vector::sized;
use crate::loss::Loss;

/// What the root asks of the ranks.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Request {
    Value,
    Gradient,
    ValueAndGradient,
    HessianProduct,
    /// The cause of the last failure.
    Cause,
    End,
}

impl Request {
    const ALL: [Self; 6] =
        [Self::Value, Self::Gradient, Self::ValueAndGradient, Self::HessianProduct, Self::Cause, Self::End];
}

/// The places in a reply of the value, of three counts of ranks, and from `VECTOR` on of the gradient or the product.
const VALUE: usize = 0;
const FAILED: usize = 1;
const CANCELLED: usize = 2;
const WITHOUT_PRODUCTS: usize = 3;
const VECTOR: usize = 4;

pub(super) struct Rank<'a> {
    pub(super) link: Link,
    loss: &'a dyn Loss,
    cancellation: &'a Cancellation,
    /// The last point, which is sent only when it changes.
    point: Vec<f64>,
    direction: Vec<f64>,
    reply: Vec<f64>,
    failure: Option<Error>,
    /// Whether every shard has given the Hessian products that it was asked for.
    pub(super) has_products: bool,
    pub(super) traffic: Traffic,
}

/// Turns a panic into an error, since the other ranks would wait for ever for one that unwinds.
pub(super) fn caught<R>(work: impl FnOnce() -> Result<R, Error>) -> Result<R, Error> {
    catch_unwind(AssertUnwindSafe(work)).unwrap_or_else(|panic| {
        let text = panic.downcast_ref::<String>().map(String::as_str).or(panic.downcast_ref::<&str>().copied());
        Err(Error::msg(format!("it panicked: {}", text.unwrap_or("with no message"))))
    })
}

impl<'a> Rank<'a> {
    pub(super) fn new(link: Link, loss: &'a dyn Loss, cancellation: &'a Cancellation) -> Self {
        let (point, direction, reply, traffic) = Default::default();
        Self { link, loss, cancellation, point, direction, reply, failure: None, has_products: true, traffic }
    }

    /// On the root, has every rank evaluate its shard. Returns the sum of the values, and writes that of the vectors.
    pub(super) fn ask(
        &mut self,
        request: Request,
        x: &[f64],
        direction: &[f64],
        out: &mut [f64],
    ) -> Result<f64, Error> {
        let is_new = !self.point.iter().map(|x| x.to_bits()).eq(x.iter().map(|x| x.to_bits()));
        sized(&mut self.point, x.len()).copy_from_slice(x);
        sized(&mut self.direction, direction.len()).copy_from_slice(direction);
        self.announce(request, is_new);
        self.evaluate(request, is_new);

        let numbers = usize::from(is_new) * x.len() + direction.len() + self.reply.len();
        self.traffic.calls += 1;
        self.traffic.bytes += (numbers * size_of::<f64>()) as u64;
        if self.reply[CANCELLED] > 0.0 {
            self.cancellation.cancel();
        }
        if self.reply[FAILED] > 0.0 {
            self.announce(Request::Cause, false);
            self.share_cause()?;
        }
        self.has_products &= self.reply[WITHOUT_PRODUCTS] == 0.0;
        out.copy_from_slice(&self.reply[VECTOR..]);
        Ok(self.reply[VALUE])
    }

    /// On the root, tells the other ranks what comes next.
    pub(super) fn announce(&self, request: Request, is_new_point: bool) {
        self.link.broadcast(&mut [request as u64, self.point.len() as u64, u64::from(is_new_point)]);
    }

    /// On any other rank, answers requests until the last.
    pub(super) fn serve(&mut self) {
        loop {
            let mut header = [0_u64; 3];
            self.link.broadcast(&mut header);
            match Request::ALL[header[0] as usize] {
                Request::End => return,
                Request::Cause => drop(self.share_cause()),
                request => {
                    sized(&mut self.point, header[1] as usize);
                    self.evaluate(request, header[2] != 0);
                }
            }
        }
    }

    fn evaluate(&mut self, request: Request, is_new_point: bool) {
        let Self { link, loss, point, direction, reply, .. } = self;
        if is_new_point {
            link.broadcast(point);
        }
        if request == Request::HessianProduct {
            link.broadcast(sized(direction, point.len()));
        }
        let len = if request == Request::Value { 0 } else { point.len() };
        let (head, out) = sized(reply, VECTOR + len).split_at_mut(VECTOR);
        head.fill(0.0);
        let outcome = caught(|| {
            match request {
                Request::Value => head[VALUE] = loss.value(point)?,
                Request::Gradient => loss.gradient_into(point, out)?,
                Request::ValueAndGradient => head[VALUE] = loss.value_and_gradient(point, out)?,
                _ => head[WITHOUT_PRODUCTS] = f64::from(!loss.hessian_product(point, direction, out)?),
            }
            Ok(())
        });
        (head[FAILED], head[CANCELLED]) = (f64::from(outcome.is_err()), f64::from(self.cancellation.is_cancelled()));
        self.failure = outcome.err();
        link.sum(reply);
    }

    fn share_cause(&mut self) -> Result<(), Error> {
        self.link.agree(self.failure.take().map_or(Ok(()), Err))
    }
}
