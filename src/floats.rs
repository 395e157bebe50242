//! Serde's view of a long `Vec<f64>` as little-endian bytes, which is exact and far quicker than a number at a time.

use serde::de::Error;
use serde::{Deserialize, Deserializer, Serializer};
use serde_bytes::ByteBuf;

pub(crate) fn serialize<S: Serializer>(values: &[f64], serializer: S) -> Result<S::Ok, S::Error> {
    if cfg!(target_endian = "little") {
        return serializer.serialize_bytes(bytemuck::cast_slice(values));
    }
    let words: Vec<[u8; 8]> = values.iter().map(|value| value.to_le_bytes()).collect();
    serializer.serialize_bytes(words.as_flattened())
}

pub(crate) fn deserialize<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Vec<f64>, D::Error> {
    let bytes = ByteBuf::deserialize(deserializer)?;
    bytes.chunks(8).map(|word| word.try_into().map(f64::from_le_bytes).map_err(D::Error::custom)).collect()
}
