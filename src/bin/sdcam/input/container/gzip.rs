//! Files in gzip.

use std::io::{self, Read};

use flate2::bufread::GzDecoder;

use crate::failure::Failure;
use crate::input::origin::{MAX_BYTES, Origin};

pub(super) const MAGIC: &[u8] = b"\x1F\x8B";

/// So much is unpacked on trust. The rest is measured first, so that a file past the limit takes no more memory.
const TRUSTED_BYTES: u64 = 1 << 27;

pub(super) fn unpack(packed: &[u8], origin: &Origin) -> Result<Vec<u8>, Failure> {
    let damaged = |error: io::Error| origin.error(format!("the gzip data are damaged or cut short: {error}"));
    let (mut decoder, mut bytes) = (Members(GzDecoder::new(packed)), Vec::new());
    decoder.by_ref().take(TRUSTED_BYTES).read_to_end(&mut bytes).map_err(damaged)?;
    let rest = io::copy(&mut decoder.take(MAX_BYTES + 1 - TRUSTED_BYTES), &mut io::sink()).map_err(damaged)?;
    if rest > 0 {
        origin.check_unpacked(TRUSTED_BYTES + rest)?;
        bytes.clear();
        bytes.reserve((TRUSTED_BYTES + rest) as usize);
        Members(GzDecoder::new(packed)).read_to_end(&mut bytes).map_err(damaged)?;
    }
    Ok(bytes)
}

/// The members of a file in turn, up to any zeros with which a tape or an archive has filled its last block.
struct Members<'a>(GzDecoder<&'a [u8]>);

impl Read for Members<'_> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        loop {
            let (count, rest) = (self.0.read(out)?, *self.0.get_ref());
            let next = (count == 0 && !out.is_empty()).then(|| rest.iter().position(|byte| *byte != 0)).flatten();
            let Some(next) = next else { return Ok(count) };
            self.0 = GzDecoder::new(&rest[next..]);
        }
    }
}
