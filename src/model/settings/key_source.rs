//! A private key as a setting's value. A token's library counts as a path, and its PIN as a secret.

use super::value::{Part, Value};
use crate::model::KeySource;

impl Value for KeySource {
    const NAMES_A_PATH: bool = true;

    fn parts(&mut self) -> Vec<Part<'_>> {
        match self {
            KeySource::File(path) => path.parts(),
            KeySource::Token(uri) => uri.module.parts().into_iter().chain(uri.pin.as_mut().map(Part::Secret)).collect(),
        }
    }
}
