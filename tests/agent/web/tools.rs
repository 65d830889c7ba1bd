use super::*;
use crate::support::{ORDER, Partner, assert_has, document, has_program, needs, peers_bin};
use std::{fs::File, path::Path, process::Command};

pub const PROJECT: &str = env!("CARGO_MANIFEST_DIR");

#[track_caller]
pub fn succeeds(command: &mut Command) -> String {
    let output =
        command.env("NO_PROXY", "*").env("no_proxy", "*").env("PYTHONDONTWRITEBYTECODE", "1").output().unwrap();
    let text = String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into_owned();
    assert!(output.status.success(), "{command:?}:\n{text}");
    text
}

#[test]
fn promtool_accepts_the_metrics_and_the_rules() {
    let promtool = Path::new(PROJECT).join("target/prometheus/usr/bin/promtool");
    needs!(promtool.exists(), "promtool");
    let retail = Home::new().trading("RETAIL", "ACME", "*", "").start();
    let (agent, admin) = console(&retail.url(), "addpair \"a\"\"b\\\" ACME * * * inbox in");
    agent.ok("addexpectation orders in * 850 --every=1h");
    agent.ok("addtoken erp operator --expires=90d");
    agent.send("-sC -r1");
    agent.post(&document(ORDER).addressed().with("AS2-From", r#""a\"b\\""#));
    agent.post(&document(ORDER).addressed().with("AS2-From", "stranger"));
    agent.ok("hold ACME RETAIL");
    agent.queue("");
    let metrics = admin.bearing(VIEWER_TOKEN).send("GET /metrics", "").text();
    for line in [
        r#"messages_total{direction="out",state="delivered",partner="RETAIL"} 1"#,
        r#"messages_total{direction="in",state="received",partner="a\"b\\"} 1"#,
        r#"messages_total{direction="in",state="rejected",partner="(other)"} 1"#,
        r#"failures_total{direction="in",cause="unknown_pair"} 1"#,
        r#"queue_depth{kind="send"} 1"#,
        "receipt_latency_seconds_count 1",
    ] {
        assert_has(&metrics, &format!("\np2pagent_{line}\n"));
    }
    agent.write("metrics.txt", &metrics);
    succeeds(Command::new(&promtool).args(["check", "metrics"]).stdin(File::open(agent.path("metrics.txt")).unwrap()));
    let rules = Path::new(PROJECT).join("config/alerts.yml");
    succeeds(Command::new(&promtool).args(["check", "rules"]).arg(&rules));
    for word in std::fs::read_to_string(rules)
        .unwrap()
        .split(|c: char| !c.is_alphanumeric() && c != '_')
        .filter(|word| word.starts_with("p2pagent_"))
    {
        assert_has(&metrics, &format!("\n{word}"));
    }
}

/// `P2PAGENT_EXAMPLES` asks for a longer run.
#[test]
fn schemathesis_finds_no_fault_in_the_api() {
    needs!(peers_bin("schemathesis").exists(), "Schemathesis");
    let partner = Partner::new(|_, count| Message::default().response(if count == 1 { 400 } else { 200 }));
    let (agent, admin) = console(&partner.url, "");
    (0..2).for_each(|_| drop(agent.send("-sC")));
    ["retail", "stranger"].iter().for_each(|signer| drop(agent.post(&document(ORDER).signed(signer, "").as2())));
    // Each request that could make the agent connect is for RETAIL, whose URL nothing changes.
    agent.write(
        "schemathesis.toml",
        r#"[[operations]]
        include-path-regex = "doctor|hold|keys$"
        parameters = { "path.from" = "ACME", "path.to" = "RETAIL" }
        [[operations]]
        include-name = "POST /api/messages"
        parameters = { "query.from" = "ACME", "query.to" = "RETAIL" }
        [[operations]]
        include-path = ["/api/pairs/{from}/{to}", "/api/partners/{from}/{to}"]
        parameters = { "path.from" = "NOBODY", "path.to" = "NOWHERE" }"#,
    );
    let checks = "not_a_server_error,status_code_conformance,content_type_conformance,response_schema_conformance,response_headers_conformance";
    let examples = std::env::var("P2PAGENT_EXAMPLES").unwrap_or_else(|_| "10".to_owned());
    let mut run = Command::new(peers_bin("schemathesis"));
    run.current_dir(agent.path("")).args(["run", &format!("http://{}/api/openapi.json", admin.address), "--no-color"]);
    run.args([
        "-H",
        &format!("Authorization: Bearer {TOKEN}"),
        "--checks",
        checks,
        "--phases",
        "coverage,fuzzing",
        "--seed",
        "4130",
    ]);
    println!("{}", succeeds(run.args(["--max-examples", &examples, "--suppress-health-check", "all"])));
    assert_has(agent.log(), "doctor ACME RETAIL");
    assert!(agent.messages("").iter().all(|message| message["direction"] == "in" || message["to"] == "RETAIL"));
}

/// The screenshots are left in `target/tmp/screenshots`.
#[test]
fn an_operator_works_in_chromium() {
    needs!(peers_bin("playwright").exists() && has_program("chromium"), "Playwright and Chromium");
    let home = Home::new();
    let more = "addpair ACME NORDIC * * * inbox in --require=sign,encrypt\nimportkey NORDIC ACME E -fCstranger.crt -fKstranger.key\nimportkey NORDIC ACME J -fCacme.crt";
    let partners = Home::new().trading("RETAIL", "ACME", &home.url(), more).start();
    let users = "adduser ann admin --password=of-ann-123\nadduser vic viewer --password=of-vic-123";
    let (agent, admin) = console_in(home, &partners.url(), &format!("{users}\nimportkey ACME RETAIL J -fCforged.crt"));
    assert_eq!(agent.send("-sC -e -r1")["state"], "failed");
    let script = "<img src=x onerror=document.title='owned'><script>document.title='owned'";
    let hostile =
        Message::new("text/html", script).with("Content-Disposition", &format!("attachment; filename=\"{script}\""));
    agent.post(&hostile.addressed().with("Subject", script));
    agent.post(&document(ORDER).addressed().with("AS2-From", "<b>bold</b>"));

    let mut browser = Command::new(peers_bin("python"));
    browser
        .arg(format!("{PROJECT}/tests/browser/console.py"))
        .args([format!("http://{}/", admin.address), partners.url()]);
    succeeds(browser.arg(agent.path("pki")).arg(Path::new(env!("CARGO_TARGET_TMPDIR")).join("screenshots")));
    assert_eq!(
        (partners.names("inbox"), agent.messages("--state=delivered").len()),
        (vec!["order.edi".into(), "po-9917.edi".into()], 2)
    );
}
