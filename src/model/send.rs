//! An order to send.

use super::PartnershipId;
use crate::model::{address::Scheme, settings::Overrides};

#[derive(Debug, Clone, PartialEq)]
pub struct SendOrder {
    pub scheme: Scheme,
    pub names: PartnershipId,
    pub overrides: Overrides,
}
