//! What a link opens, and when it stops.

use super::*;
use std::io::{BufRead, Write};

const ROUTES: [&str; 6] = [
    "GET /api/page",
    "POST /api/entry",
    "POST /api/test",
    "POST /api/offer",
    "POST /api/installed",
    "POST /api/finish",
];

/// All that each route answers, but for the date. Each visitor gets an address of its own, to stay within its rate.
fn answers(visitor: &Client, number: usize) -> Vec<String> {
    let visitor = visitor.with("X-Forwarded-For", &format!("192.0.2.{number}"));
    let observe = |line: &str| {
        let answer = visitor.json(line, entry("NORDIC", "http://x.example/", "stranger")).without("Date");
        format!("{} {:?} {}", answer.status(), answer.headers, answer.text())
    };
    ROUTES.into_iter().map(observe).collect()
}

#[test]
fn an_expired_used_up_or_guessed_link_shows_nothing() {
    let site = Site::new("set --trusted-proxy=127.0.0.0/8");
    let server = nordics_server();

    let expired = site.invite("LATE --expires=1s");
    let withdrawn = site.invite("GONE");
    site.agent.ok("removeinvite GONE");
    let replaced = site.invite("TWICE");
    let replacement = site.invite("TWICE");
    let of_removed_partner = site.invite("RETAIL");
    site.agent.ok("removepartner RETAIL");
    site.agent.ok("addpartner RETAIL --as=ACME");

    let used_up = site.onboard(&server.url);
    assert_eq!(used_up.json("POST /api/finish", json!({})).status(), 409);
    site.post_from_nordic(sealed(test_text(&used_up), "stranger"));
    assert_eq!(run_our_test(&site, &used_up)["outcome"], "passed_test");
    let lasting = site.visitor(used_up.ok("POST /api/finish", json!({}))["secret"].as_str().unwrap());
    wait_until("the link to expire", || site.invitation("LATE")["expired"] == true);

    let guessed = answers(&site.visitor(&"5".repeat(40)), 0);
    for answer in &guessed {
        assert_eq!(answer, &guessed[0]);
        assert!(answer.starts_with("404 "));
        assert!(!answer.contains("ACME"));
    }
    let others = [expired, withdrawn, replaced, of_removed_partner, used_up, site.visitor(TOKEN), lasting.stranger()];
    for (number, visitor) in others.iter().enumerate() {
        assert_eq!(answers(visitor, number + 1), guessed, "visitor {number}");
    }

    assert_eq!(replacement.get("/api/page")["name"], "TWICE");
    assert_eq!(partnered(&lasting)["as2_name"], "NORDIC");
    assert_eq!(lasting.json("POST /api/finish", json!({})).status(), 409);
    let year = |time: &Value| time.as_str().unwrap()[..4].to_owned();
    assert!(year(&site.invitation("NORDIC")["expires"]) > year(&site.invitation("NORDIC")["created"]));
}

#[test]
fn a_link_outlasts_a_crash_and_its_secret_is_kept_nowhere() {
    let mut site = Site::new("set -m9 -lplog -lf");
    let secret = site.secret_for("NORDIC");
    let by_api = site.admin.ok("POST /api/invitations", json!({ "name": "BALTIC", "expires": "3d" }));
    let other_secret = by_api["url"].as_str().unwrap().split_once('#').unwrap().1;
    site.visitor(&secret).ok("POST /api/entry", entry("NORDIC", &nowhere(), "stranger"));

    site.agent.crash_and_restart();
    assert_eq!(site.visitor(&secret).get("/api/page")["state"], "waiting");
    assert_eq!(site.visitor(other_secret).get("/api/page")["state"], "open");

    let mut kept =
        site.agent.log() + &site.agent.ok("listchanges").to_string() + &site.agent.ok("listinvites").to_string();
    for folder in ["state", "log"] {
        site.agent.names(folder).iter().for_each(|name| kept += &site.agent.read(&format!("{folder}/{name}")));
    }
    assert_has(&kept, "enter details at the portal");
    assert!(!kept.contains(&secret) && !kept.contains(other_secret));
}

#[test]
fn a_link_opens_nothing_of_the_console_or_of_another_partner() {
    let site = Site::new("");
    let secret = site.secret_for("NORDIC");
    let nordic = site.visitor(&secret);
    nordic.ok("POST /api/entry", entry("NORDIC", &nowhere(), "stranger"));
    site.agent.ok("approve NORDIC");
    site.agent.post(&sealed("an order", "forged").as2());

    assert!(!nordic.get("/api/page").to_string().to_lowercase().contains("retail"));
    assert_eq!(site.admin.bearing(&secret).send("GET /api/profile", "").status(), 401);
    for path in ["/api/messages", "/api/openapi.json", "/healthz", "/metrics", "/assets/app.js", "/assets/api.js"] {
        assert_eq!(site.visitor(TOKEN).send(&format!("GET {path}"), "").status(), 404, "{path}");
    }

    let page = nordic.stranger().send("GET /", "");
    assert_eq!(page.header("Referrer-Policy"), "no-referrer");
    assert_has(page.header("Content-Security-Policy"), "default-src 'none'");
    assert!(!page.text().contains("ACME"));
}

#[test]
fn a_client_that_guesses_is_slowed_down_and_others_are_not() {
    let site = Site::new("set --trusted-proxy=127.0.0.0/8");
    let guesser = site.visitor("guess").with("X-Forwarded-For", "192.0.2.1");

    let statuses: Vec<_> = (0..200).map(|_| guesser.send("GET /api/page", "").status()).collect();
    let answered = statuses.iter().filter(|status| **status == 404).count();
    assert!((20..100).contains(&answered), "{answered} guesses were answered");
    assert_eq!(statuses.iter().filter(|status| **status == 429).count(), 200 - answered);

    let nordic = site.invite("NORDIC").with("X-Forwarded-For", "192.0.2.2");
    assert_eq!(nordic.json("POST /api/entry", json!({ "contact": "x".repeat(70_000) })).status(), 413);
    nordic.ok("POST /api/entry", entry("NORDIC", &nowhere(), "stranger"));
    assert_eq!(site.invitation("NORDIC")["entered_from"], "192.0.2.2");
}

#[test]
fn a_request_that_is_under_way_does_not_outlive_its_link() {
    let site = Site::new("");
    let secret = site.secret_for("NORDIC");
    let body = entry("NORDIC", &nowhere(), "stranger").to_string();
    let head = format!(
        "POST /api/entry HTTP/1.1\r\nHost: {}\r\nAuthorization: Bearer {secret}\r\nExpect: 100-continue\r\n\
         Content-Type: application/json\r\nContent-Length: {}\r\n\r\n",
        site.portal,
        body.len()
    );

    // The body is asked for once the link has been judged.
    let mut stream = Message::connect(site.portal);
    stream.get_mut().write_all(head.as_bytes()).unwrap();
    let interim: Vec<_> = (&mut stream).lines().map(Result::unwrap).take_while(|line| !line.is_empty()).collect();
    assert_has(&interim[0], "100 Continue");

    site.invite("NORDIC");
    stream.get_mut().write_all(body.as_bytes()).unwrap();
    assert_eq!(Message::read(&mut stream).unwrap().status(), 409);
    assert_eq!(site.invitation("NORDIC")["state"], "open");
}
