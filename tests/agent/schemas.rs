//! The two stores have scripts of their own, which must keep in step with each other and with what was released.

use crate::support::*;
use std::process::Command;

fn started_on(database: &Database) -> Agent {
    Home::new().configured(&database.connect()).start()
}

/// Everything about the tables that a statement could notice, a line for each column, index, constraint and sequence.
fn catalog(database: &Database) -> Vec<String> {
    let queries = [
        "SELECT concat_ws(' ', relname, attnum, attname, format_type(atttypid, atttypmod), attcollation::regcollation,
            attnotnull, attidentity, attstorage, pg_get_expr(adbin, adrelid))
        FROM pg_attribute JOIN pg_class ON pg_class.oid = attrelid LEFT JOIN pg_attrdef ON (adrelid, adnum) = (attrelid, attnum)
        WHERE relnamespace = 'public'::regnamespace AND relkind = 'r' AND attnum > 0",
        "SELECT indexdef FROM pg_indexes WHERE schemaname = 'public'",
        "SELECT conname || ' ' || pg_get_constraintdef(oid) FROM pg_constraint WHERE connamespace = 'public'::regnamespace",
        "SELECT concat_ws(' ', sequencename, data_type, start_value, increment_by, cache_size) FROM pg_sequences",
    ];
    queries.iter().flat_map(|query| lines(&database.sql(&ended_lines(query)))).collect()
}

/// The query on one line, with its rows sorted and each ending in a semicolon.
fn ended_lines(query: &str) -> String {
    format!("WITH lines(line) AS ({}) SELECT line || ';' FROM lines ORDER BY line", query.replace('\n', " "))
}

fn lines(answer: &str) -> Vec<String> {
    assert!(answer.ends_with(';'), "{answer}");
    answer.split_terminator(';').map(|line| line.trim().to_owned()).collect()
}

#[track_caller]
fn assert_same(left: &[String], right: &[String]) {
    let only_left: Vec<_> = left.iter().filter(|line| !right.contains(line)).collect();
    let only_right: Vec<_> = right.iter().filter(|line| !left.contains(line)).collect();
    assert!(only_left.is_empty() && only_right.is_empty(), "{only_left:#?}\nagainst\n{only_right:#?}");
}

#[test]
fn a_new_postgres_ledger_has_the_schema_of_a_migrated_one() {
    needs!(Postgres::is_installed() && has_program("xz"), "PostgreSQL and xz");
    let released = Database::new();
    let dump = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/releases/1/postgres.sql.xz");
    let url = format!("postgresql://p2pagent:sesame@{}/{}", released.server.address, released.name);
    let script = r#"xz --decompress --stdout "$0" | psql -Xq -v ON_ERROR_STOP=1 "$1""#;
    assert!(Command::new("sh").args(["-c", script, dump, &url]).output().unwrap().status.success());
    let format_1 = catalog(&released);

    let new = Database::new();
    let _agents = [started_on(&released), started_on(&new)];
    assert_ne!(catalog(&released), format_1);
    assert_same(&catalog(&released), &catalog(&new));
}

#[test]
fn both_stores_have_the_same_columns_and_indexes() {
    needs!(Postgres::is_installed(), "PostgreSQL");
    let database = Database::new();
    let agent = started_on(&database);
    let in_sqlite = |query| lines(&agent.sql(&ended_lines(query)));
    let in_postgres = |query| lines(&database.sql(&ended_lines(query)));

    let sqlite_columns =
        "SELECT concat_ws(' ', t.name, cid + 1, c.name, lower(c.type), \"notnull\" OR pk, dflt_value IS NOT NULL)
        FROM sqlite_schema AS t, pragma_table_info(t.name) AS c WHERE t.type = 'table' AND t.name NOT LIKE 'sqlite%'";
    let postgres_columns =
        "SELECT concat_ws(' ', table_name, rank() OVER (PARTITION BY table_name ORDER BY ordinal_position),
            column_name, CASE data_type WHEN 'bigint' THEN 'integer' WHEN 'bytea' THEN 'blob' ELSE data_type END,
            (is_nullable = 'NO')::int, (column_default IS NOT NULL)::int)
        FROM information_schema.columns WHERE table_schema = 'public' AND table_name <> 'format'";
    assert_same(&in_sqlite(sqlite_columns), &in_postgres(postgres_columns));

    let sqlite_indexes = "SELECT name FROM sqlite_schema WHERE type = 'index' AND sql IS NOT NULL";
    let postgres_indexes = "SELECT indexname::text FROM pg_indexes WHERE schemaname = 'public'
        AND indexname NOT IN (SELECT conname FROM pg_constraint)";
    assert_same(&in_sqlite(sqlite_indexes), &in_postgres(postgres_indexes));
}
