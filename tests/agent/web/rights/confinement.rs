//! To a caller who is confined to RETAIL, every answer is the same whether or not HARBOR exists.

use super::{
    probes::{Aim, HARBORS_IDS, Probe},
    *,
};
use std::collections::BTreeSet;

/// The routes that name no partner in this test, for any caller.
const WITHOUT_PARTNERS: &[&str] = &[
    "GET /healthz",
    "GET /api/traffic",
    "GET /api/partners/schema",
    "GET /api/profile",
    "GET /api/setup",
    "GET /api/session",
    "GET /api/login",
    "GET /api/servers",
    "GET /api/audit",
];

/// Takes out what changes with time alone, and the confined callers' own traces.
fn settle(value: &mut Value) {
    match value {
        // The periods move on with each hour.
        Value::Array(periods) if periods.first().is_some_and(|first| first["states"].is_object()) => {
            let counts = periods.iter().flat_map(|period| period["states"].as_object().unwrap().values());
            *value = json!(counts.filter_map(Value::as_u64).sum::<u64>());
        }
        Value::Array(items) => {
            items.retain(|item| !item["who"].as_str().is_some_and(|who| who.contains("token retail-")));
            items.iter_mut().for_each(settle);
        }
        Value::Object(fields) => {
            fields.remove("oldest_seconds");
            if fields.contains_key("created_by") {
                fields.remove("last_used");
            }
            // The bars move on with each hour.
            if let Some(Value::Array(bars)) = fields.get("traffic") {
                let sum = |kind| bars.iter().map(|bar| bar[kind].as_u64().unwrap()).sum::<u64>();
                fields["traffic"] = json!(["received", "sent", "failed"].map(sum));
            }
            fields.values_mut().for_each(settle);
        }
        // A refusal of evidence names the temporary folder in which it was tried.
        Value::String(text) => drop(text.drain(..text.find("/evidence-").unwrap_or(0))),
        _ => {}
    }
}

/// The status, the headers and the body.
fn observe(probe: &Probe, client: &Client) -> String {
    let mut probe = probe.clone();
    // The callers' own entries must not push others off the page.
    if probe.route.starts_with("GET /api/changes") {
        let plain = probe.line.trim_end_matches("?limit=1").to_owned();
        probe.line = format!("{plain}{}limit=1000", if plain.contains('?') { '&' } else { '?' });
    }
    let answer = probe.ask(client);

    let body = match serde_json::from_slice(&answer.body) {
        Ok(mut json) => {
            settle(&mut json);
            json.to_string()
        }
        Err(_) if answer.header("Content-Type") == "application/zip" => unzipped(&answer.body),
        Err(_) => {
            let text = answer.text();
            let is_steady =
                |line: &&str| !line.contains("queue_oldest_age_seconds{") && !line.contains("token retail-");
            Vec::from_iter(text.lines().filter(is_steady).collect::<BTreeSet<_>>()).join("\n")
        }
    };
    let answer = if answer.status() == 200 { answer.without("Content-Length") } else { answer }.without("Date");
    format!("{} {:?}\n{body}", answer.status(), answer.headers)
}

/// The content of all its files.
fn unzipped(bytes: &[u8]) -> String {
    let mut zip = zip::ZipArchive::new(std::io::Cursor::new(bytes)).unwrap();
    let mut all = Vec::new();
    for index in 0..zip.len() {
        std::io::Read::read_to_end(&mut zip.by_index(index).unwrap(), &mut all).unwrap();
    }
    String::from_utf8_lossy(&all).into_owned()
}

/// HARBOR's own agent offers a new certificate.
fn receive_an_offer(site: &Site) {
    let harbor = Home::new().configured(&format!(
        "addpair HARBOR ACME {} URL * * out
         addpair ACME HARBOR * * * inbox in
         importkey HARBOR ACME E -fCstranger.crt -fKstranger.key
         importkey HARBOR ACME E -fCissued.crt -fKissued.key
         importkey HARBOR ACME J -fCacme.crt
         start URL",
        site.agent.url()
    ));
    let harbor = harbor.start();
    harbor.wait_state(&harbor.ok("offerkey HARBOR ACME --force")["id"], "delivered");
    wait_until("the offer", || site.admin.get("/api/dashboard")["offers"] != json!([]));
}

fn bring_in_harbor(site: &Site) {
    site.add_harbor();
    // So that it gets no offer of ours, which would take an id.
    site.agent.ok("rollover ACME --partner=HARBOR --accepted");
    site.trade_with("HARBOR");
    receive_an_offer(site);

    // HARBOR's provider is RETAIL's too, and signs for both with one certificate.
    site.agent.ok("importkey ACME HARBOR J -fCretail.crt");
    assert_eq!(site.post_from("HARBOR", document("shared").signed("retail", "")).disposition(), "processed");

    // Anybody can write RETAIL into AS2-To.
    for sender in ["HARBOR", "ACME"] {
        let message = document("misaddressed").as2().with("AS2-From", sender).with("AS2-To", "RETAIL");
        site.agent.post(&message.with("Receipt-Delivery-Option", &site.far_end.url));
    }

    site.agent.write("harbor-outbox/.keep", "");
    for line in [
        "addroute HARBOR ACME filename *.pdf inbox/harbor/paper",
        "send http ACME HARBOR -fPharbor-outbox -tC1h",
        "addtoken harbor-clerk viewer --partners=HARBOR --expires=90d",
        "addtoken for-both viewer --partners=HARBOR,RETAIL",
        "adduser harbor-clerk viewer --partners=HARBOR",
        "set --profile-hosts=as2.harbor.test",
        "invite HARBOR",
    ] {
        site.agent.ok(line);
    }
    let ids: Vec<_> = site.agent.messages("").iter().map(|message| message["id"].as_u64().unwrap() as u32).collect();
    assert_eq!(ids[0], *HARBORS_IDS.end(), "{ids:?}");
}

fn tells_of_harbor(probe: &Probe, answer: &str) -> bool {
    let markers = ["harbor", "CN=stranger", "CN=issued", &fingerprint_of_harbor()[..16]].map(str::to_lowercase);
    // An answer may repeat the request's own words.
    let asked = format!("{} {}", probe.line, probe.body).to_lowercase();
    markers.iter().any(|marker| answer.to_lowercase().contains(marker) && !asked.contains(marker))
}

fn fingerprint_of_harbor() -> &'static str {
    static FINGERPRINT: std::sync::LazyLock<String> = std::sync::LazyLock::new(|| fingerprint("stranger"));
    &FINGERPRINT
}

/// Gives a removal something to remove, where an earlier probe has taken it or nothing has made it.
fn make_removable(site: &Site, route: &str) {
    let give_second_factor = "UPDATE web_user SET totp_seed = 'seed', totp_step = 0, recovery_codes = '[]' \
        WHERE name = 'harbor-clerk'";
    match route {
        "DELETE /api/partners/{from}/{to}" => drop(site.agent.ok("addpair HARBOR ACME * * * inbox in")),
        "DELETE /api/users/{name}/totp" => drop(site.agent.sql(give_second_factor)),
        _ => {}
    }
}

/// Each route must be able to fail this test, so for a caller who has all partners it must reach HARBOR.
fn assert_that_the_probes_reach_harbor(site: &Site, probes: &[Probe], owner: &Client, reads_before: Vec<String>) {
    let mut blunt: BTreeSet<_> = probes.iter().map(|probe| probe.route.as_str()).collect();

    for (probe, before) in probes.iter().filter(|probe| probe.is_read()).zip(reads_before) {
        let after = observe(probe, owner);
        let is_found = probe.aim == Aim::Others && after.starts_with("200");
        if after != before && (is_found || tells_of_harbor(probe, &after)) {
            blunt.remove(probe.route.as_str());
        }
    }
    for probe in probes.iter().filter(|probe| !probe.is_read()) {
        make_removable(site, &probe.route);
        if [200, 201, 202, 204, 409].contains(&probe.ask(owner).status()) {
            blunt.remove(probe.route.as_str());
        }
    }
    blunt.retain(|route| !WITHOUT_PARTNERS.contains(route));
    assert!(blunt.is_empty(), "these do not reach HARBOR even for an admin of all partners: {blunt:?}");
}

#[test]
fn no_role_learns_anything_of_another_partner_by_any_route() {
    let site = Site::new("addexpectation all-asn out * 856 --after=850 --within=1s");
    site.agent.ok("set --portal-url=https://portal.acme.test/");
    site.agent.ok("invite RETAIL");
    site.trade_with("RETAIL");
    site.agent.ok("set --key-secret=sesame");
    site.agent.ok("rollover ACME --activate=30d");
    let all_missed = |count: usize| site.admin.get("/api/missed")["missed"].as_array().unwrap().len() == count;
    wait_until("RETAIL's misses", || all_missed(4));

    let callers = ROLES.map(|role| (role, site.token(&format!("retail-{role} {role} --partners=RETAIL"))));
    let owner = site.user("owner", "admin");
    let probes = probes::all(&site);
    let asked: Vec<_> = probes.iter().filter(|probe| probe.aim != Aim::Sweep).collect();
    let answers_to = |client: &Client| asked.iter().map(|probe| observe(probe, client)).collect::<Vec<_>>();

    let owners_before = probes.iter().filter(|probe| probe.is_read()).map(|probe| observe(probe, &owner)).collect();
    let before = callers.each_ref().map(|(_, client)| answers_to(client));
    bring_in_harbor(&site);
    wait_until("HARBOR's misses", || all_missed(8));

    let harbor_as_it_is = || {
        let lists = ["messages?partner=HARBOR", "messages?partner=HARBOR&open=true", "missed?partner=HARBOR", "pairs"];
        (lists.map(|list| owner.get(&format!("/api/{list}"))), owner.get("/api/partners/ACME/HARBOR"))
    };
    let untouched = harbor_as_it_is();
    for ((role, client), before) in callers.iter().zip(before) {
        for ((probe, after), before) in asked.iter().zip(answers_to(client)).zip(before) {
            let line = &probe.line;
            assert_eq!(after, before, "{line} by a confined {role}");
            assert!(!tells_of_harbor(probe, &after), "{line} by a confined {role}: {after}");

            let needs_all_partners =
                ["/api/users/", "/api/tokens", "/api/setup", "/api/rollovers/"].iter().any(|path| line.contains(path));
            let refusals: &[_] = if *role == "admin" && !needs_all_partners { &["404"] } else { &["403", "404"] };
            assert!(probe.aim == Aim::Own || refusals.contains(&&after[..3]), "{line} by a confined {role}: {after}");
        }
    }
    for probe in probes.iter().filter(|probe| probe.aim == Aim::Sweep) {
        assert_eq!(probe.ask(&callers[0].1).status(), 204);
    }
    callers[0].1.ok("POST /api/redeliveries?since=1d", Value::Null);
    callers[0].1.ok("POST /api/expectations/all-asn/dismiss", Value::Null);
    assert_eq!(harbor_as_it_is(), untouched);

    assert_that_the_probes_reach_harbor(&site, &probes, &owner, owners_before);
}

#[test]
fn the_status_and_the_metrics_have_the_partners_part() {
    let site = Site::new("");
    site.add_harbor();
    site.trade_with("RETAIL");
    site.send("HARBOR", "invoice.edi");
    let viewer = site.token("vic viewer --partners=RETAIL");
    let scraper = site.token("prometheus metrics --partners=RETAIL");

    let status = viewer.get("/api/status");
    assert_eq!((&status["counts"]["pairs"], &status["counts"]["outbound_transactions"]), (&json!(2), &json!(1)));
    assert_eq!(status["held"], json!(["ACME -> RETAIL"]));
    assert_has(viewer.get("/api/keys"), r#""to":"*""#);

    wait_until("both deliveries to be counted", || {
        site.admin.send("GET /metrics", "").text().contains("\np2pagent_receipt_latency_seconds_count 2\n")
    });
    for line in [
        r#"messages_total{direction="out",state="failed",partner="RETAIL"} 2"#,
        r#"failures_total{direction="out",cause="refused_by_partner"} 1"#,
        r#"receipt_latency_seconds_bucket{le="+Inf"} 1"#,
        r#"queue_depth{kind="send"} 1"#,
        r#"missed_expectations{expectation="retail-asn",partner="RETAIL"} 2"#,
    ] {
        assert_has(scraper.send("GET /metrics", "").text(), &format!("\np2pagent_{line}\n"));
    }

    // The trouble of an inbox is only its partner's, and /healthz does not say whose it is.
    site.agent.ok("addpair HARBOR ACME * * * harbor-share in");
    site.agent.write("harbor-share", "a file");
    assert_eq!(site.post_from("HARBOR", document("an order")).status(), 503);
    let harbors = site.token("hal viewer --partners=HARBOR");
    wait_until("the trouble", || harbors.get("/api/status")["troubles"][0]["part"] == "inbox harbor-share");
    assert_eq!(viewer.get("/api/status")["troubles"], json!([]));
    assert_eq!(viewer.stranger().get("/healthz")["troubles"], json!([{ "part": "inbox", "impact": "partial" }]));
}

#[test]
fn our_own_name_opens_nothing() {
    let site = Site::new("adduser ann admin --partners=ACME --password=of-ann-123");
    site.send("RETAIL", "invoice.edi");
    assert_has(site.agent.fails("addtoken erp admin --partners=RETAIL,ACME"), "ACME is an AS2 name of ours");
    assert_has(site.agent.fails("adduser bob admin --partners=*"), "leave the list out");
    assert_has(site.agent.fails("adduser bob admin --partners=-"), "leave it out");
    assert_has(site.agent.fails("adduser bob admin --partners=RETAIL --partners=HARBOR"), "given twice");
    assert_has(&site.agent.ok("addtoken erp admin --partners=RETAL")["warnings"], "did you mean RETAIL?");

    let (_, ann) = site.admin.log_in("ann", "of-ann-123");
    for path in ["pairs", "keys", "partners", "messages", "documents", "report", "dashboard", "changes"] {
        assert!(!ann.get(&format!("/api/{path}")).to_string().contains("RETAIL"), "{path}");
    }
    assert_eq!(ann.send("PUT /api/pairs/ACME/RETAIL/hold", "").status(), 404);
    assert_eq!(ann.send("POST /api/messages?from=ACME&to=RETAIL", "a document").status(), 404);
}
