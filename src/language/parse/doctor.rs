//! `doctor`, for a pair, an SFTP address or a bucket.

use super::{Outcome, Words};
use crate::{
    language::{
        Arguments,
        options::{self, Spec},
        script::Mistake,
    },
    model::{S3Address, SftpAddress, settings::Overrides},
    operations::{Diagnose, DiagnoseAddress, DiagnoseBucket, Request},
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

        if self.peek().is_some_and(|word| word.to_ascii_lowercase().starts_with("s3://")) {
            let address = self.take("the address", S3Address::parse)?;
            return Ok(DiagnoseBucket { address, tries_writing: self.sends_tests("a bucket")? }.into());
        }

        let names = self.names()?;
        Ok(Diagnose { names, sends_tests: self.sends_tests("a pair")? }.into())
    }

    /// Reads the options where `--send` is the only one that applies.
    fn sends_tests(&mut self, tested: &str) -> Outcome<bool> {
        let given = self.read_options(DoctorOptions::add)?;
        if given.overrides.iter().next().is_some() {
            let complaint =
                format!("{tested} is tested with its own settings; these options are for an sftp:// address");
            return Err(Mistake::at(self.at - 1, complaint));
        }
        Ok(given.sends_tests())
    }
}
