//! The types of settings' values, and the parts of them that depend on the machine.

use crate::{
    model::{Location, Login, Rate, ReportInterval, Secret, Window, Zone},
    protocol::{as2::open::Requirement, edi::PartyId},
};
use serde::{Deserialize, Serialize};
use std::{path::PathBuf, time::Duration};
use url::Url;

/// One more HTTP header.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Header {
    pub name: String,
    pub value: String,
}

/// Where a queue manager is.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Broker {
    pub manager: String,
    pub url: Url,
}

/// What is called when something has happened to a message.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Hook {
    Program(PathBuf),
    Webhook(Url),
}

/// A part of a value that is stored in another form than it is used in.
pub(super) enum Part<'a> {
    Path(&'a mut PathBuf),
    Secret(&'a mut Secret),
}

pub(super) trait Value {
    const NAMES_A_PATH: bool = false;

    fn parts(&mut self) -> Vec<Part<'_>> {
        Vec::new()
    }
}

impl Value for bool {}
impl Value for u16 {}
impl Value for u64 {}
impl Value for String {}
impl Value for Duration {}
impl Value for jiff::Timestamp {}
impl Value for ipnet::IpNet {}
impl Value for Url {}
impl Value for Requirement {}
impl Value for PartyId {}
impl Value for Header {}
impl Value for crate::model::ssh::HostKey {}
impl Value for crate::model::sso::GroupRole {}
impl Value for Broker {}
impl Value for Rate {}
impl Value for ReportInterval {}
impl Value for Window {}
impl Value for Zone {}
impl Value for crate::model::RemoteAddress {}
impl Value for crate::model::template::NamePattern {}

impl Value for PathBuf {
    const NAMES_A_PATH: bool = true;

    fn parts(&mut self) -> Vec<Part<'_>> {
        vec![Part::Path(self)]
    }
}

impl Value for Location {
    const NAMES_A_PATH: bool = true;

    fn parts(&mut self) -> Vec<Part<'_>> {
        match self {
            Location::Folder(folder) => folder.parts(),
            _ => Vec::new(),
        }
    }
}

impl Value for Hook {
    const NAMES_A_PATH: bool = true;

    fn parts(&mut self) -> Vec<Part<'_>> {
        match self {
            Hook::Program(program) => program.parts(),
            Hook::Webhook(_) => Vec::new(),
        }
    }
}

impl Value for Secret {
    fn parts(&mut self) -> Vec<Part<'_>> {
        vec![Part::Secret(self)]
    }
}

impl Value for Login {
    fn parts(&mut self) -> Vec<Part<'_>> {
        self.secret.parts()
    }
}

impl<T: Value> Value for Vec<T> {
    fn parts(&mut self) -> Vec<Part<'_>> {
        self.iter_mut().flat_map(Value::parts).collect()
    }
}

#[derive(Serialize, Deserialize)]
#[serde(remote = "Requirement", deny_unknown_fields)]
struct RequirementFields {
    signed: bool,
    encrypted: bool,
}

impl Serialize for Requirement {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        RequirementFields::serialize(self, serializer)
    }
}

impl<'de> Deserialize<'de> for Requirement {
    fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        RequirementFields::deserialize(deserializer)
    }
}
