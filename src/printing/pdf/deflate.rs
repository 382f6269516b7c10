//! The compression of a PDF's streams.

use std::io::Write;

use flate2::{Compression, write::ZlibEncoder};

use crate::model::Result;

pub fn deflated(bytes: &[u8]) -> Result<Vec<u8>> {
    let mut encoder = ZlibEncoder::new(Vec::new(), Compression::default());
    encoder.write_all(bytes)?;
    Ok(encoder.finish()?)
}
