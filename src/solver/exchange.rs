use super::{Run, record::Record};
use argmin::core::Error;
pub(super) fn step(_: Run<'_>, _: &mut Record) -> Result<bool, Error> {
    Ok(true)
}
