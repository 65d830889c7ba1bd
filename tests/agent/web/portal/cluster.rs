//! Invitations in a ledger that several nodes share.

use super::*;
use crate::support::{Database, Postgres, needs};

fn node(first_lines: &str) -> Site {
    let portal = free_address();
    let console = free_address();
    let home = Home::new().configured(&format!(
        "{first_lines}
         importkey ACME * E -fCacme.crt -fKacme.key
         set --api-token={TOKEN}
         start web://{console}/
         start portal://{portal}/
         start URL"
    ));
    let admin = Client { address: console, headers: Message::default() }.bearing(TOKEN);
    Site { agent: home.start(), admin, portal }
}

#[test]
fn a_link_moves_into_the_shared_ledger_and_any_node_serves_each_step() {
    needs!(Postgres::is_installed(), "PostgreSQL");
    let database = Database::new();
    let server = nordics_server();

    let first = node(&database.settings());
    let secret = first.secret_for("NORDIC");
    first.agent.ok("dbmigrate");
    let second = node(&database.connect());

    second.visitor(&secret).ok("POST /api/entry", entry("NORDIC", &server.url, "stranger"));
    first.agent.ok("approve NORDIC");
    let text = test_text(&second.visitor(&secret));

    assert_eq!(second.post_from_nordic(sealed(text, "stranger")).disposition(), "processed");
    assert_eq!(run_our_test(&first, &first.visitor(&secret))["outcome"], "passed_test");
    second.visitor(&secret).ok("POST /api/finish", json!({}));
    assert_eq!(first.visitor(&secret).send("GET /api/page", "").status(), 404);
    assert_eq!(second.admin.get("/api/invitations?search=nord&stage=approved")["total"], 1);
}
