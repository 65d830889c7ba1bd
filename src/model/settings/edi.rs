//! What a pair's settings expect of an EDI envelope, in each direction.

use super::EdiSettings;
use crate::protocol::edi::Expected;

impl EdiSettings {
    pub fn expected_of_partner(&self) -> Expected {
        Expected { senders: self.partner_ids.clone(), receivers: self.own_ids.clone(), usage: self.usage }
    }

    pub fn expected_of_us(&self) -> Expected {
        Expected { senders: self.own_ids.clone(), receivers: self.partner_ids.clone(), usage: self.usage }
    }
}
