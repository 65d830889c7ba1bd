//! An order to send.

use super::PartnershipId;
use crate::language::Options;

#[derive(Debug, Clone, PartialEq)]
pub struct SendOrder {
    pub https: bool,
    pub names: PartnershipId,
    pub options: Options,
}
