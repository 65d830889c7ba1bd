//! The database driver that `-dd` names.

use serde::{Deserialize, Serialize};

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(from = "String", into = "String")]
pub enum Driver {
    Postgres,
    Sqlite,
    /// An ODBC driver, by all or part of its name. It leads to Commerce Suite's tables, and the ledger stays embedded.
    Odbc(String),
}

impl super::value::Value for Driver {}

impl From<String> for Driver {
    fn from(name: String) -> Driver {
        match &*name.to_ascii_lowercase() {
            "postgres" | "postgresql" => Driver::Postgres,
            "sqlite" => Driver::Sqlite,
            _ => Driver::Odbc(name),
        }
    }
}

impl Driver {
    /// As operators write it.
    pub fn choice_name(&self) -> &str {
        match self {
            Driver::Postgres => "postgres",
            Driver::Sqlite => "sqlite",
            Driver::Odbc(name) => name,
        }
    }
}

impl From<Driver> for String {
    fn from(driver: Driver) -> String {
        driver.choice_name().to_owned()
    }
}
