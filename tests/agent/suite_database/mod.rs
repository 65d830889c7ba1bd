//! Commerce Suite's own tables, made from the guide's listing: in MariaDB and PostgreSQL through their ODBC drivers,
//! and in PostgreSQL without ODBC.

/// Makes a test of each of these functions for each way to the tables.
macro_rules! on_each_database {
    ($($test:ident),* $(,)?) => {
        on_each_database!(@way mariadb, MariaDb, $($test),*);
        on_each_database!(@way postgres_odbc, PostgresOdbc, $($test),*);
        on_each_database!(@way postgres, Postgres, $($test),*);
    };
    (@way $module:ident, $way:ident, $($test:ident),*) => {
        mod $module {
            $(#[test]
            fn $test() {
                use crate::suite_database::databases::{NEEDED, Way};
                crate::support::needs!(Way::$way.is_there(), NEEDED);
                super::$test(Way::$way);
            })*
        }
    };
}

mod chapters;
mod connecting;
mod databases;
mod orders;
mod rows;

use crate::support::*;
use databases::Tables;

const SETTINGS: &str = "set --key-secret=0123456789abcdef --workorder-interval=100ms -nd";

/// ACME with the pairs and keys of its file, and these tables.
fn acme(tables: &Tables, partner_url: &str, more: &str) -> Home {
    let mut home = Home::new().trading("ACME", "RETAIL", partner_url, "");
    let own = home.read("p2pagent.cfg");
    let own = own.split_once("dbconnect\n").map_or(&*own, |(_, rest)| rest);

    home.write("p2pagent.cfg", format!("{SETTINGS}\n{}\ndbconnect\n{own}\n{more}\n", tables.settings()));
    home.database = None;
    home
}

fn count(agent: &Agent, list: &str) -> usize {
    agent.ok(list).as_array().unwrap().len()
}
