//! Where a value of the configuration came from.

use serde::{Deserialize, Serialize};
use std::{fmt, sync::Arc};

#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Provenance {
    /// Nobody has given it.
    #[default]
    Default,
    /// The configuration file, or one that it runs with `batch`. The path is as operators know it.
    File {
        path: Arc<str>,
        line: usize,
    },
    /// One of the tables that other programs may write too.
    Table,
    Admin,
    /// The console, `ctl` or the process's arguments.
    Console,
    WorkOrder,
    Profile,
    /// The API, and with it the web console.
    Web,
}

impl Provenance {
    /// Whether whoever gave it is trusted with the agent's secrets.
    pub fn is_operator(&self) -> bool {
        match self {
            Provenance::File { .. } | Provenance::Table | Provenance::Admin | Provenance::Console => true,
            Provenance::Default | Provenance::WorkOrder | Provenance::Profile | Provenance::Web => false,
        }
    }

    /// Whether the tables have it too, so that reading them again decides whether it stays.
    pub fn is_in_tables(&self) -> bool {
        matches!(self, Provenance::Table | Provenance::Profile)
    }
}

impl fmt::Display for Provenance {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(match self {
            Provenance::File { path, line } => return write!(f, "{path}:{line}"),
            Provenance::Default => "the default",
            Provenance::Table => "a table",
            Provenance::Admin => "an Admin",
            Provenance::Console => "the console",
            Provenance::WorkOrder => "a work order",
            Provenance::Profile => "a profile",
            Provenance::Web => "the API",
        })
    }
}
