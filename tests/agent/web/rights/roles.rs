//! Each role against each route.

use super::*;
use std::collections::BTreeSet;

/// Who may use a route.
struct Allowed {
    roles: &'static str,
    needs_all_partners: bool,
    needs_login: bool,
}

/// This is written out apart from the agent's own table, which it checks.
fn allowed(route: &str) -> Allowed {
    let (method, path) = route.split_once(' ').unwrap();
    let subject = path.trim_start_matches("/api").trim_end_matches(".csv").split('/').nth(1).unwrap();
    let last = path.rsplit('/').next().unwrap();

    let roles = match (method, subject, last) {
        ("GET", "metrics" | "session", _) => "admin operator viewer auditor metrics",
        ("GET", "messages", "payload" | "evidence" | "documents") => "admin operator viewer",
        ("GET", "messages", "messages" | "messages.csv" | "{id}")
        | ("GET", "changes" | "dashboard" | "status" | "servers" | "keys" | "pairs" | "partners", _)
        | ("GET", "documents" | "orders" | "expectations" | "missed" | "report", _) => "admin operator viewer auditor",
        ("GET", "users" | "tokens" | "audit", _) => "admin auditor",
        ("GET", "certificates" | "rollovers" | "invitations" | "profile" | "queue" | "traffic", _) => {
            "admin operator viewer auditor"
        }
        (_, "setup" | "rollovers" | "invitations", _) => "admin",

        ("POST", "messages" | "message-actions" | "redeliveries", _)
        | ("DELETE", "dashboard", _)
        | (_, "pairs", "hold" | "doctor")
        | ("POST", "expectations", "dismiss") => "admin operator",
        (_, "pairs" | "partners" | "expectations" | "users" | "tokens", _) if method != "GET" => "admin",
        _ => panic!("say which roles may use {route}"),
    };
    let needs_login = (method != "GET" && ["users", "tokens"].contains(&subject)) || subject == "setup";
    let steers_rollover = method != "GET" && subject == "rollovers";
    Allowed { roles, needs_all_partners: needs_login || subject == "audit" || steers_rollover, needs_login }
}

struct Caller {
    client: Client,
    role: &'static str,
    is_confined: bool,
    is_token: bool,
}

fn callers(site: &Site) -> Vec<Caller> {
    let mut callers = vec![
        Caller { client: site.admin.clone(), role: "admin", is_confined: false, is_token: true },
        Caller { client: site.admin.bearing(VIEWER_TOKEN), role: "viewer", is_confined: false, is_token: true },
    ];
    for role in ROLES {
        for (name, option) in [(role.to_owned(), ""), (format!("retail-{role}"), "--partners=RETAIL")] {
            let is_confined = !option.is_empty();
            let token = site.token(&format!("{name} {role} {option}"));
            callers.push(Caller { client: token, role, is_confined, is_token: true });
            callers.push(Caller {
                client: site.user(&name, &format!("{role} {option}")),
                role,
                is_confined,
                is_token: false,
            });
        }
    }
    callers
}

#[test]
fn each_role_against_each_route() {
    let site = Site::new("");
    let description = site.admin.get("/api/openapi.json");
    let mut routes = BTreeSet::new();
    let mut probes = probes::all(&site);
    probes.retain(|probe| !probe.is_public && routes.insert(probe.route.clone()));
    assert!(probes.len() > 50, "{routes:?}");

    for Caller { client, role, is_confined, is_token } in callers(&site) {
        let session = client.get("/api/session");
        let partners = if is_confined { json!(["RETAIL"]) } else { Value::Null };
        assert_eq!((&session["role"], &session["partners"]), (&json!(role), &partners));

        for probe in &probes {
            let Allowed { roles, needs_all_partners, needs_login } = allowed(&probe.route);
            let is_barred = (needs_all_partners && is_confined) || (needs_login && is_token);
            let may = roles.split(' ').any(|other| other == role) && !is_barred;

            let (status, error) = verdict(&probe.ask(&client));
            let is_as_expected = if may { ![401, 403].contains(&status) && status < 500 } else { status == 403 };
            assert!(is_as_expected, "{} by {}: {status} {error}", probe.line, session["name"]);

            // A program can tell beforehand, by the description and the session.
            let (method, path) = probe.route.split_once(' ').unwrap();
            let operation = &description["paths"][path][method.to_lowercase()];
            if path != "/api/session" {
                assert_eq!(operation["x-roles"], json!(Vec::from_iter(roles.split(' '))), "{}", probe.route);
                assert_eq!(
                    session["rights"].as_array().unwrap().contains(&operation["x-right"]),
                    may,
                    "{}",
                    probe.route
                );
            }
        }
    }
}

#[test]
fn an_operator_sends_and_acts_for_its_partner() {
    let site = Site::new("");
    site.trade_with("RETAIL");
    let operator = site.token("erp operator --partners=RETAIL");

    operator.ok("DELETE /api/pairs/ACME/RETAIL/hold", Value::Null);
    let sent = operator.send("POST /api/messages?from=ACME&to=RETAIL", "a document");
    site.agent.wait_state(&serde_json::from_slice::<Value>(&sent.body).unwrap()["id"], "sent");
    assert_eq!(operator.send("GET /api/messages/8/payload", "").text(), "a document");

    for line in ["messages/1/redeliver", "messages/2/dismiss", "messages/3/resubmit", "expectations/retail-asn/dismiss"]
    {
        operator.ok(&format!("POST /api/{line}"), Value::Null);
    }
    assert_eq!(site.agent.names("inbox/retail").len(), 2);
}
