//! `doctor`, for a pair or for an SFTP address.

use super::{Outcome, Words};
use crate::{
    language::{
        Arguments,
        options::{self, Spec},
        script::Mistake,
    },
    model::{SftpAddress, settings::Overrides},
    operations::{Diagnose, DiagnoseAddress, Request},
};
use std::path::Path;

#[derive(Default)]
struct DoctorOptions {
    arguments: Arguments,
    overrides: Overrides,
}

impl DoctorOptions {
    fn add(&mut self, word: &str, scope: u64, home: &Path) -> Result<(), String> {
        match Spec::find(word, scope) {
            Some((spec, _)) if spec.key().is_none() => options::add_argument(&mut self.arguments, word, scope, home),
            _ => options::add(&mut self.overrides, word, scope, home),
        }
    }

    fn sends_tests(&self) -> bool {
        self.arguments.sends_tests == Some(true)
    }
}

impl Words<'_> {
    pub(super) fn doctor(&mut self) -> Outcome<Request> {
        if self.peek().is_some_and(|word| word.to_ascii_lowercase().starts_with("sftp://")) {
            let address = self.take("the address", SftpAddress::parse)?;
            let given = self.read_options(DoctorOptions::add)?;
            let tries_writing = given.sends_tests();
            return Ok(
                DiagnoseAddress { address, overrides: self.with_secrets(given.overrides)?, tries_writing }.into()
            );
        }

        let names = self.names()?;
        let given = self.read_options(DoctorOptions::add)?;
        if given.overrides.iter().next().is_some() {
            let complaint =
                "a pair is tested with its own login and host key; these options are for an sftp:// address";
            return Err(Mistake::at(self.at - 1, complaint));
        }
        Ok(Diagnose { names, sends_tests: given.sends_tests() }.into())
    }
}
