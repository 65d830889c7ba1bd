//! Requests for every route of `/api/openapi.json`. A route or a parameter that is not known here fails the tests.

use super::*;

/// The ids that a partner's messages get.
const RETAILS_IDS: std::ops::RangeInclusive<u32> = 1..=7;
pub const HARBORS_IDS: std::ops::RangeInclusive<u32> = 8..=18;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Aim {
    /// It reads RETAIL's things, or reads all that the caller has.
    Own,
    /// It names something of HARBOR's.
    Others,
    /// It changes all that the caller has.
    Sweep,
}

#[derive(Clone, Debug)]
pub struct Probe {
    /// As the description has it, such as `GET /api/messages/{id}`.
    pub route: String,
    pub line: String,
    pub body: Value,
    pub aim: Aim,
    pub is_public: bool,
}

impl Probe {
    pub fn ask(&self, client: &Client) -> Message {
        match &self.body {
            Value::Null => client.send(&self.line, ""),
            Value::String(document) => client.send(&self.line, document),
            body => client.json(&self.line, body.clone()),
        }
    }

    pub fn is_read(&self) -> bool {
        self.route.starts_with("GET ")
    }
}

/// The values of a parameter in a path.
fn in_path(route: &str, name: &str, aim: Aim) -> Vec<String> {
    let texts = |texts: &[&str]| texts.iter().map(ToString::to_string).collect();
    match (name, aim) {
        ("{id}", Aim::Own) => RETAILS_IDS.map(|id| id.to_string()).collect(),
        ("{id}", _) => HARBORS_IDS.map(|id| id.to_string()).collect(),
        ("{from}/{to}", Aim::Own) => texts(&["ACME/RETAIL"]),
        ("{from}/{to}", _) => texts(&["ACME/HARBOR", "HARBOR/ACME", "RETAIL/HARBOR", "HARBOR/RETAIL"]),
        ("{fingerprint}", Aim::Own) => vec![fingerprint("retail"), fingerprint("acme")],
        ("{fingerprint}", _) => vec![fingerprint("stranger"), fingerprint("issued")],
        ("{number}", Aim::Own) => texts(&["4711", "RETAIL-PO"]),
        ("{number}", _) => texts(&["HARBOR-PO"]),
        ("{name}", _) if route.contains("/expectations/") => texts(&["harbor-asn"]),
        ("{name}", _) if route.contains("/users/") || route.contains("/tokens/") => texts(&["harbor-clerk"]),
        ("{name}", _) if route.contains("/rollovers/") => texts(&["ACME"]),
        ("{partner}", _) => texts(&["HARBOR"]),
        ("{kind}", _) => texts(&["failed", "unconfirmed", "rejected"]),
        _ => panic!("give values for {name} of {route}"),
    }
}

/// The values of a parameter in the query of a GET, which would find HARBOR's things.
fn in_query(route: &str, name: &str) -> &'static [&'static str] {
    match name {
        "partner" | "from" | "to" | "as" => &["HARBOR", "HARBOUR", "RETAIL", "ACME"],
        "search" => &["harbor", "4711", "edi", "HTTP"],
        "expectation" => &["harbor-asn", "harbor-as", "all-asn"],
        "number" | "order" => &["4711", "HARBOR-PO"],
        "state" if route == "GET /api/rollovers" => &["old"],
        "kind" if route == "GET /api/certificates" => &["ours", "partners"],
        "moved" => &["false"],
        "skip" => &["1"],
        "state" => &["failed", "rejected", "queued"],
        "cursor" if route == "GET /api/partners" => &["41434d45-41", "41434d45-484152424f52"],
        "cursor" if route == "GET /api/documents" => &["9.1"],
        "cursor" | "message" => &["8", "12"],
        "by" => &["partner", "day", "direction,type"],
        "kind" => &["change", "refusal"],
        "stage" => &["approved"],
        "ack" => &["rejected"],
        "type" => &["850"],
        "direction" => &["in"],
        "face" => &["console"],
        "who" => &["harbor-clerk"],
        "since" => &["2020-01-01"],
        "until" => &["2999-01-01"],
        "zone" => &["UTC"],
        "attention" | "count" | "open" | "all" => &["true"],
        "limit" | "days" | "document" => &["1"],
        _ => panic!("give values for {name} of {route}"),
    }
}

/// The query and the body of a change that would be good, if HARBOR were the caller's.
fn change(route: &str, site: &Site) -> (&'static str, Value) {
    let pair = json!({ "url": site.far_end.url, "options": "-n1" });
    match route {
        "POST /api/messages" => ("?from=ACME&to=HARBOR", json!("a document")),
        "POST /api/message-actions" => ("", json!({ "action": "dismiss", "ids": HARBORS_IDS.collect::<Vec<_>>() })),
        "POST /api/redeliveries" => ("?partner=HARBOR", Value::Null),
        "PUT /api/pairs/{from}/{to}" => ("", pair),
        "PATCH /api/partners/{from}/{to}" => ("", json!({ "send": pair })),
        "POST /api/partners.csv" => ("", json!("name,as,contact\nHARBOR,ACME,Ann")),
        "POST /api/setup" => ("", json!({ "url": "https://as2.acme.test/" })),
        "POST /api/partners" => ("", json!({ "name": "HARBOR", "as": "ACME" })),
        "POST /api/pairs/{from}/{to}/keys" => ("", json!({ "certificate": site.agent.read("pki/ec.crt") })),
        "POST /api/pairs/{from}/{to}/offers/{fingerprint}" => ("", json!({ "accept": false })),
        "PUT /api/expectations/{name}" => {
            ("", json!({ "direction": "out", "partner": "HARBOR", "type": "856", "after": "850", "within": "2s" }))
        }
        "POST /api/invitations" => ("", json!({ "name": "HARBOR", "as": "ACME" })),
        "POST /api/invitations/{from}/{to}/approve" => {
            ("", json!({ "as2_name": "HARBOR", "url": site.far_end.url, "fingerprint": fingerprint("stranger") }))
        }
        "POST /api/invitations/{from}/{to}/decline" => ("", json!({})),
        "PUT /api/pairs/{from}/{to}/keys/{fingerprint}/activation"
        | "POST /api/rollovers/{name}"
        | "PATCH /api/rollovers/{name}"
        | "PATCH /api/rollovers/{name}/partners/{partner}" => ("", json!({ "activate": "now" })),
        "PUT /api/users/{name}" => ("", json!({ "role": "viewer" })),
        "POST /api/tokens" => ("", json!({ "name": "harbor-clerk", "role": "viewer" })),
        _ if route.contains('{') => ("", Value::Null),
        _ => panic!("give a query or a body that aims {route} at HARBOR"),
    }
}

fn lines(route: &str, aim: Aim) -> Vec<String> {
    let mut lines = vec![route.to_owned()];
    while let Some(start) = lines[0].find('{') {
        let rest = &lines[0][start..];
        let name = if rest.starts_with("{from}/{to}") { "{from}/{to}" } else { &rest[..=rest.find('}').unwrap()] };
        let values = in_path(route, name, aim);
        lines = lines.iter().flat_map(|line| values.iter().map(move |value| line.replacen(name, value, 1))).collect();
    }
    lines
}

fn of_route(route: String, operation: &Value, site: &Site) -> Vec<Probe> {
    let is_public = operation["security"] == json!([]);
    let probe = |line: String, body: Value, aim| Probe { route: route.clone(), line, body, aim, is_public };

    if !route.starts_with("GET ") {
        let (query, body) = change(&route, site);
        assert_eq!(body.is_null(), operation["requestBody"].is_null(), "the body of {route}");
        let aim = if route.contains("{kind}") { Aim::Sweep } else { Aim::Others };
        return lines(&route, aim).into_iter().map(|line| probe(line + query, body.clone(), aim)).collect();
    }

    let mut own = lines(&route, Aim::Own);
    let plain = own[0].clone();
    for parameter in operation["parameters"].as_array().into_iter().flatten().filter(|it| it["in"] == "query") {
        let name = parameter["name"].as_str().unwrap();
        own.extend(in_query(&route, name).iter().map(|value| format!("{plain}?{name}={value}")));
    }
    let others = match &*route {
        "GET /api/rollovers/{name}/letter" => vec![format!("{plain}?partner=HARBOR")],
        _ if route.contains('{') => lines(&route, Aim::Others),
        _ => Vec::new(),
    };

    let own = own.into_iter().map(|line| probe(line, Value::Null, Aim::Own));
    own.chain(others.into_iter().map(|line| probe(line, Value::Null, Aim::Others))).collect()
}

/// All but those for logging in and out. Removals come last, and that of a thing's part before that of the thing.
pub fn all(site: &Site) -> Vec<Probe> {
    let mut probes = Vec::new();
    for (path, operations) in site.admin.get("/api/openapi.json")["paths"].as_object().unwrap() {
        for (method, operation) in operations.as_object().unwrap() {
            let is_about_logins = path == "/api/session" || path.starts_with("/api/login");
            if method == "get" || !is_about_logins {
                probes.extend(of_route(format!("{} {path}", method.to_uppercase()), operation, site));
            }
        }
    }

    probes.sort_by_key(|probe| {
        let is_removal = probe.route.starts_with("DELETE ");
        // Later probes make HARBOR one of our own names, which cannot be invited.
        let can_wait = probe.route != "POST /api/invitations";
        (can_wait, is_removal, probe.route == "DELETE /api/partners/{from}/{to}", std::cmp::Reverse(probe.route.len()))
    });
    probes
}
