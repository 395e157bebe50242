//! Typed storage that a prox or a refinement keeps between calls, and that checkpoints carry.

use std::any::Any;
use std::fmt;

use argmin::core::Error;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Deserializer, Serialize, Serializer};
use serde_bytes::ByteBuf;

/// What one prox or refinement keeps between calls: a warm start, a random state, a workspace.
///
/// It belongs to the solver's state, so it is saved in checkpoints. Keep here whatever steers later calls, and mark
/// mere scratch space `#[serde(skip)]`. It is copied by `clone_from` before each step, so that a step which fails or is
/// stopped can be taken back.
///
/// ```
/// let mut memory = sdcam::Memory::default();
/// memory.get::<Vec<f64>>()?.push(1.5);
/// assert_eq!(memory.get::<Vec<f64>>()?, &[1.5]);
/// # Ok::<(), sdcam::Error>(())
/// ```
#[derive(Default)]
pub struct Memory {
    live: Option<Box<dyn Content>>,
    /// CBOR read from a checkpoint, kept until its owner names the type.
    stored: Vec<u8>,
}

trait Content: Any + Send + Sync {
    fn encode(&self) -> Result<Vec<u8>, Error>;
    fn duplicate(&self) -> Box<dyn Content>;
    /// Copies `source` in place, if it is of the same type.
    fn assign(&mut self, source: &dyn Any) -> bool;
}

impl<T: Clone + Serialize + Send + Sync + 'static> Content for T {
    fn encode(&self) -> Result<Vec<u8>, Error> {
        let mut bytes = Vec::new();
        ciborium::into_writer(self, &mut bytes)?;
        Ok(bytes)
    }

    fn duplicate(&self) -> Box<dyn Content> {
        Box::new(self.clone())
    }

    fn assign(&mut self, source: &dyn Any) -> bool {
        source.downcast_ref().map(|source| self.clone_from(source)).is_some()
    }
}

impl Memory {
    /// The value kept here. It starts as `T::default()`, and again whenever another type is asked for.
    ///
    /// A warm start can hand over the memory of a problem of another size, so check the dimensions of what you find.
    ///
    /// # Errors
    /// When a checkpoint supplied bytes that are not a `T`.
    pub fn get<T>(&mut self) -> Result<&mut T, Error>
    where
        T: Default + Clone + Serialize + DeserializeOwned + Send + Sync + 'static,
    {
        if !self.stored.is_empty() {
            let value: T = ciborium::from_reader(self.stored.as_slice())
                .map_err(|why| Error::msg(format!("the checkpoint's memory is of another kind: {why}")))?;
            *self = Self { live: Some(Box::new(value)), stored: Vec::new() };
        }
        self.live.take_if(|live| !(live.as_ref() as &dyn Any).is::<T>());
        let live: &mut dyn Any = self.live.get_or_insert_with(|| Box::new(T::default())).as_mut();
        Ok(live.downcast_mut().expect("a value of another type was just dropped"))
    }

    /// A copy for another problem, whose owner may be of another kind: only a value of known type is passed on.
    pub(crate) fn handed_on(&self) -> Self {
        Self { live: self.live.as_deref().map(Content::duplicate), stored: Vec::new() }
    }
}

impl Clone for Memory {
    fn clone(&self) -> Self {
        Self { stored: self.stored.clone(), ..self.handed_on() }
    }

    fn clone_from(&mut self, source: &Self) {
        self.stored.clone_from(&source.stored);
        if !self.live.as_deref_mut().zip(source.live.as_deref()).is_some_and(|(ours, theirs)| ours.assign(theirs)) {
            self.live = source.live.as_deref().map(Content::duplicate);
        }
    }
}

impl fmt::Debug for Memory {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Memory").finish_non_exhaustive()
    }
}

impl Serialize for Memory {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match self.live.as_deref() {
            Some(live) => serializer.serialize_bytes(&live.encode().map_err(serde::ser::Error::custom)?),
            None => serializer.serialize_bytes(&self.stored),
        }
    }
}

impl<'de> Deserialize<'de> for Memory {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Ok(Self { live: None, stored: ByteBuf::deserialize(deserializer)?.into_vec() })
    }
}
