//! Why a command ended without a result.

use std::process::ExitCode;

use sdcam::Error;

use crate::text::printable;

/// An error of the binary. The message is complete, and is printed as it is.
#[derive(Debug, thiserror::Error)]
pub enum Failure {
    /// Bad input or options: something that the user can mend.
    #[error("{0}")]
    Input(String),
    /// Anything else, such as a full disk.
    #[error("{0}")]
    Other(String),
}

/// The library refuses only what the user gave it.
impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        let text = match error.downcast_ref() {
            Some(sdcam::argmin::core::ArgminError::InvalidParameter { text }) => text.clone(),
            _ => error.to_string(),
        };
        Self::Input(printable(&text))
    }
}

impl Failure {
    /// The exit status: 2 for bad input or options, 1 for anything else.
    pub fn exit_code(&self) -> ExitCode {
        ExitCode::from(match self {
            Self::Input(_) => 2,
            Self::Other(_) => 1,
        })
    }
}
