use super::*;

fn profile(action: &str, inside: &str) -> String {
    format!(
        "<?xml version=\"1.0\"?>\n<!-- a shop -->\n<partner-profile action=\"{action}\"><name>Big &amp; Co</name><our-name>ACME</our-name>{inside}</partner-profile>"
    )
}

/// Gives its notice.
fn run_order(agent: &Agent, text: &str) -> serde_json::Value {
    agent.write("orders/p.wo", text);
    // Until the hidden folder has gone too, a crash would run it again.
    wait_until("the order", || std::fs::read_dir(agent.path("orders")).unwrap().count() == 0);
    let name = agent.names("notice").into_iter().rfind(|name| name.contains("partner-profile")).unwrap();
    serde_json::from_str(&agent.read(&format!("notice/{name}"))).unwrap()
}

#[test]
fn a_profile_adds_edits_and_deletes_a_partner_and_outlasts_a_restart() {
    let web = Partner::new(|_, _| {
        Message::new("application/pkix-cert", openssl("x509 -in stranger.crt -outform DER", b"")).response(200)
    });
    let mut agent =
        Agent::acme("*", "set -oporders -nf -nd\nimportkey ACME * E -fCacme.crt -fKacme.key\ngetpairs\ngetkeys");
    let pairs =
        "<url>http://shop.test/as2</url><inbox>inbox/shop</inbox><receive-options>--require=sign</receive-options>";
    let signed_by = |agent: &Agent, key: &str| {
        agent.post(&document(ORDER).signed(key, "").as2().with("AS2-From", "\"Big & Co\"")).disposition()
    };

    let adding = profile(
        "add",
        &format!("{pairs}<certificate>{}</certificate>", agent.read("pki/retail.crt").replace('\n', "\n    ")),
    );
    assert_eq!(run_order(&agent, &adding)["state"], "done");
    agent.crash_and_restart();
    assert_eq!((signed_by(&agent, "retail"), agent.names("inbox/shop").len()), ("processed".into(), 1));

    let editing = profile("edit", &format!("{pairs}<certificate-url>{}</certificate-url>", web.url));
    assert_has(&run_order(&agent, &editing)["error"], "--profile-hosts");
    assert!(web.seen().is_empty());
    agent.ok(&format!("set --profile-hosts={}", web.address));
    assert_eq!((&run_order(&agent, &editing)["state"], &web.last().head[..8]), (&"done".into(), "GET /as2"));
    assert_eq!(
        [signed_by(&agent, "retail"), signed_by(&agent, "stranger")],
        ["processed/error: authentication-failed", "processed"]
    );

    for (bad, said) in [
        (profile("add", "<url>http://other.test/</url>"), "exists"),
        (profile("edit", "<url>http://a/</url><inbox>/etc</inbox>"), "may not make"),
        (profile("edit", "<url>http://a/</url><inbox>mailto:a@b.test</inbox>"), "may not make"),
        (
            profile("edit", "<url>http://a/</url><receive-options>--on-receive=/bin/sh</receive-options>"),
            "may not use --on-receive",
        ),
        (profile("edit", "<url>http://a/</url><certificate>none</certificate>"), "certificate"),
        (profile("edit", "<uri>http://a/</uri>"), "<uri> is no part"),
        (profile("delete", "").repeat(2), "several profiles"),
    ] {
        assert_has(&run_order(&agent, &bad)["error"], said);
    }
    assert_eq!(signed_by(&agent, "stranger"), "processed");
    assert_eq!(run_order(&agent, &profile("delete", ""))["state"], "done");
    let counts = "SELECT (SELECT count(*) FROM relationship), (SELECT count(*) FROM certkey), (SELECT count(*) FROM notice WHERE message = 0)";
    assert_eq!((agent.sql(counts), agent.ok("listpairs").as_array().unwrap().len()), ("0|0|11".into(), 2));
}
