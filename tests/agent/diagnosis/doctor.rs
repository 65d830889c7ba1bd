use crate::support::*;

/// The step that fails, and its cure.
fn diagnose(agent: &Agent, pair: &str, options: &str) -> String {
    agent.ok("removepair ACME RETAIL");
    agent.ok(&format!("addpair ACME RETAIL {pair}"));
    let output = agent.run(&["ctl", "--json", &format!("doctor ACME RETAIL {options}")]);
    let report: serde_json::Value = serde_json::from_str(&output.stdout).unwrap();
    assert_eq!(output.code == 0, report["ok"] == true);
    report["summary"].as_str().unwrap_or_else(|| panic!("{report}")).to_owned()
}

#[test]
fn it_names_what_is_wrong_on_the_way() {
    let (agent, retail, gate) =
        (Agent::acme("*", "set -tr300ms"), Home::new().trading("RETAIL", "ACME", "*", "").start(), Gate::default());
    let tls = |name: &str| {
        retail.ok(&format!("start https://127.0.0.1:0/ --tls-cert={name}.crt --tls-key={name}.key"))["url"]
            .as_str()
            .unwrap()
            .to_owned()
    };
    let (issued, servers) = (tls("issued"), [gate.partner(), Partner::answering(401), Partner::answering(404)]);
    let cases = [
        // The label is too long for DNS, so no query leaves this machine.
        (format!("http://{}.invalid/", "x".repeat(70)), "", "fails at DNS. No such host"),
        (format!("http://{}/", free_address()), "", "fails at TCP. Nothing listens"),
        (servers[0].url.clone(), "", "fails at HTTP. The server takes the connection and stays silent"),
        (issued.clone(), "", "fails at TLS. We do not trust"),
        (tls("expired"), "--tls-ca=expired.crt", "fails at TLS. The partner's TLS certificate has expired"),
        (
            issued.replace("127.0.0.1", "localhost"),
            "--tls-ca=ca.crt",
            "fails at TLS. The partner's TLS certificate is for another name",
        ),
        (servers[1].url.clone(), "", "fails at HTTP. The partner wants a login"),
        (servers[2].url.clone(), "", "fails at HTTP. The server has nothing at that path"),
        (issued, "--tls-ca=ca.crt", "The server can be reached"),
    ];
    for (url, options, wanted) in cases {
        assert_has(diagnose(&agent, &format!("{url} * * * out {options}"), ""), wanted);
    }
    gate.open();
    assert!(retail.messages("").is_empty());
}

#[test]
fn with_send_it_names_what_is_wrong_in_the_exchange() {
    let (acme, retail) = Agent::both("set --require=sign,encrypt");
    let page = Partner::new(|_, _| Message::new("text/html", "<html>Welcome</html>").response(200));
    assert_has(
        diagnose(&acme, &format!("{} * * * out", page.url), "--send"),
        "fails at test 2-receipt. A web page came in place of a receipt",
    );

    let check = |wanted: &str| assert_has(diagnose(&acme, &format!("{} * * * out", retail.url()), "--send"), wanted);
    check("The exchange works");
    assert_eq!(retail.inbox().len(), 2);
    for (agent, names, right, wanted) in [
        (&acme, "ACME RETAIL", "retail", "The certificate that we hold for the partner is not the one"),
        (&retail, "RETAIL ACME", "acme", "The partner holds another certificate for us"),
    ] {
        let import = |name: &str| {
            [format!("removekey {names} J"), format!("importkey {names} J -fC{name}.crt")]
                .iter()
                .for_each(|line| drop(agent.ok(line)))
        };
        import("stranger");
        check(wanted);
        import(right);
    }
    retail.ok("removepair ACME RETAIL");
    check("does not know this pair of AS2 names");
}
