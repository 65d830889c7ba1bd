//! An order to send.

use super::PartnershipId;
use crate::model::settings::Overrides;

#[derive(Debug, Clone, PartialEq)]
pub struct SendOrder {
    pub https: bool,
    pub names: PartnershipId,
    pub overrides: Overrides,
}
