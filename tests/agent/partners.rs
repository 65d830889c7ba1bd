//! `addpartner`, `listpartners`, `showpartner`, `removepartner` and `showconfig`.

use crate::support::*;
use serde_json::{Value, json};

const OUR_KEY: &str = "importkey ACME * E -fCacme.crt -fKacme.key";

fn names(agent: &Agent) -> Vec<String> {
    let partners = agent.ok("listpartners");
    partners.as_array().unwrap().iter().map(|partner| partner["name"].as_str().unwrap().to_owned()).collect()
}

fn listed(agent: &Agent, name: &str) -> Value {
    agent.ok("listpartners").as_array().unwrap().iter().find(|partner| partner["name"] == name).unwrap().clone()
}

/// A line of `showpartner`.
fn setting(partner: &Value, direction: &str, name: &str) -> Value {
    let settings = partner["settings"].as_array().unwrap();
    let found = settings.iter().find(|setting| setting["direction"] == direction && setting["name"] == name);
    found.unwrap_or_else(|| panic!("no {name} in {partner}")).clone()
}

fn from_nordic(key: &str) -> Message {
    document(ORDER).signed(key, "").as2().with("AS2-From", "NORDIC")
}

#[test]
fn a_partner_from_the_console_trades_both_ways_and_outlasts_a_restart() {
    let nordic = Partner::answering(200);
    let mut agent = Agent::acme("*", OUR_KEY);
    let options = "-sC --require=sign --user=acme --password=sesame \"--contact=Ann <ann@nordic.test>\"";
    agent.ok(&format!("addpartner NORDIC --url={} --cert=stranger.crt --inbox=inbox/nordic {options}", nordic.url));
    std::fs::remove_file(agent.path("pki/stranger.crt")).unwrap();
    assert_eq!(listed(&agent, "NORDIC")["last_sent"], Value::Null);

    agent.crash_and_restart();
    agent.ok("reload");
    agent.ok("send http ACME NORDIC -fNorder.edi --wait");
    assert_has(nordic.last().header("Content-Type"), "multipart/signed");
    assert_eq!(nordic.last().header("Authorization"), "Basic YWNtZTpzZXNhbWU=");
    assert_eq!(agent.post(&from_nordic("stranger")).disposition(), "processed");
    assert_has(agent.post(&from_nordic("retail")).disposition(), "authentication-failed");
    assert_eq!(agent.names("inbox/nordic").len(), 1);

    let row = listed(&agent, "NORDIC");
    assert_eq!(row["as"], "ACME");
    assert_eq!(row["url"], json!(nordic.url));
    assert_eq!(row["contact"], "Ann <ann@nordic.test>");
    assert!(row["last_sent"].is_string() && row["last_received"].is_string(), "{row}");
    assert!(!(agent.ok("showpartner NORDIC").to_string() + &agent.log()).contains("sesame"));
}

#[test]
fn a_saved_certificate_that_is_removed_stays_away() {
    let mut agent = Agent::acme("*", "");
    agent.ok("addpartner NORDIC --cert=stranger.crt --require=sign");
    agent.ok("addpartner NORDIC --cert=retail.crt --require=sign");
    let certificates = agent.ok("showpartner NORDIC")["certificates"].clone();
    agent.ok(&format!("removekey ACME NORDIC J --fingerprint={}", certificates[0]["fingerprint"].as_str().unwrap()));

    agent.crash_and_restart();
    assert_has(agent.post(&from_nordic("stranger")).disposition(), "authentication-failed");
    assert_eq!(agent.post(&from_nordic("retail")).disposition(), "processed");
}

#[test]
fn what_cannot_work_is_refused_and_leaves_nothing() {
    let agent = Agent::acme("*", OUR_KEY);
    for (line, complaint) in [
        ("addpartner NORDIC --cert=order.edi", "order.edi"),
        ("addpartner NORDIC --cert=acme.crt", "our own"),
        ("addpartner NORDIC -sC", "--url"),
        ("addpartner NORDIC --url=ftp://nordic.test/", "--url"),
        ("addpartner NORDIC --url=http://nordic.test/ --password=x", "--user"),
        ("addpartner * --as=ACME", "AS2 name"),
        ("addpartner ACME", "our own name"),
        ("showpartner RETAL", "RETAIL"),
        ("removepartner NORDIC", "no partner"),
    ] {
        assert_has(agent.fails(line), complaint);
    }
    assert_eq!(names(&agent), ["RETAIL"]);

    agent.ok("addpartner RETAIL --as=ACME-WEST");
    for line in ["addpartner NORDIC", "showpartner RETAIL", "removepartner RETAIL"] {
        assert_has(agent.fails(line), "--as=");
    }
    assert_eq!(agent.ok("showpartner RETAIL --as=ACME-WEST")["as"], "ACME-WEST");
}

#[test]
fn an_error_about_a_file_is_put_at_the_line_that_names_it() {
    let home = Home::new().configured("<command>importkey ACME * E\n-fCacme.crt\n-fKretail.crt\n--alias=x</command>");
    assert_has(home.run(&["check"]).text, "p2pagent.cfg:3");
}

#[test]
fn the_list_says_what_is_queued_and_who_is_failing() {
    let partner = Partner::new(|_, count| Message::default().response(if count == 0 { 404 } else { 200 }));
    let agent = Agent::acme(&partner.url, "set -n1");
    assert_eq!(listed(&agent, "RETAIL")["failing"], false);

    agent.send("");
    agent.ok("hold ACME RETAIL");
    agent.queue("");
    agent.queue("");
    let row = listed(&agent, "RETAIL");
    assert_eq!([&row["queued"], &row["failing"], &row["held"]], [&json!(2), &json!(true), &json!(true)]);

    agent.ok("release ACME RETAIL");
    agent.wait_count("sent", 2);
    let row = listed(&agent, "RETAIL");
    assert_eq!([&row["queued"], &row["failing"]], [&json!(0), &json!(false)]);
}

#[test]
fn each_setting_is_shown_with_where_it_came_from() {
    let configuration = "set -n7\nset -opworkorder\naddpair ACME RETAIL http://retail.test/ * * * out -sC\n";
    let agent = Home::new().configured(configuration).start();
    agent.ok("set --digest=sha512");
    agent.ok("insertpair RETAIL ACME * * * inbox in --require=sign");
    agent.ok("getpairs");
    agent.write("workorder/order.wo", "set --parallel=2");
    agent.wait_log("is done");

    let partner = agent.ok("showpartner RETAIL");
    for (direction, name, value, origin) in [
        ("out", "url", "http://retail.test/", "p2pagent.cfg:3"),
        ("out", "-sC", "on", "p2pagent.cfg:3"),
        ("out", "-n", "7", "p2pagent.cfg:1"),
        ("out", "--digest", "sha512", "the console"),
        ("out", "--parallel", "2", "a work order"),
        ("out", "--cipher", "aes256-cbc", "the default"),
        ("in", "--require", "sign", "a table"),
    ] {
        let line = setting(&partner, direction, name);
        assert_eq!([&line["value"], &line["origin"]], [value, origin], "{name}");
    }

    agent.write("p2pagent.cfg", format!("# a remark\n{configuration}"));
    agent.ok("reload");
    assert_eq!(setting(&agent.ok("showpartner RETAIL"), "out", "-sC")["origin"], "p2pagent.cfg:4");
    assert_has(agent.ctl("showpartner RETAIL").text, "p2pagent.cfg:2");
}

#[test]
fn removing_a_partner_leaves_no_queue_hold_or_certificate_behind() {
    let partner = Partner::answering(200);
    let mut agent = Agent::acme(&partner.url, "");
    agent.ok("hold ACME RETAIL");
    let id = agent.queue("");
    agent.ok("send http ACME RETAIL -fPoutbox -tC1s");
    agent.ok("insertpair ACME RETAIL https://retail.test/ * * * out");
    agent.ok("insertkey ACME RETAIL J stranger.crt *");

    let removed = agent.ok("removepartner RETAIL");
    assert_eq!(removed["cancelled"], 1);
    assert_eq!(removed["repeating_sends_ended"], 1);
    assert_eq!(removed["hold_released"], true);
    assert_eq!(removed["certificates_removed"], 1);
    agent.wait_state(&id, "cancelled");

    agent.crash_and_restart();
    agent.ok("getpairs");
    agent.ok("getkeys");
    assert!(names(&agent).is_empty());
    assert_eq!(agent.ok("listsends"), json!([]));
    assert!(agent.ok("listkeys").as_array().unwrap().iter().all(|key| key["has_key"] == true));
    assert_eq!(agent.post(&document(ORDER).addressed()).status(), 403);

    agent.ok(&format!("addpartner RETAIL --url={}", partner.url));
    assert_eq!(agent.send("")["state"], "sent");
    assert_eq!(partner.seen().len(), 1);
}

fn route_filters(agent: &Agent) -> Vec<String> {
    let routes = agent.ok("listroutes");
    routes.as_array().unwrap().iter().map(|route| route["filter"].as_str().unwrap().to_owned()).collect()
}

#[test]
fn removing_a_partner_leaves_none_of_its_routes() {
    let routes = "addroute RETAIL ACME filename file inbox/a\naddroute * ACME filename all inbox/b
        addroute RETAIL * filename any inbox/c";
    let mut agent = Agent::acme("*", routes);
    agent.ok("addroute RETAIL ACME filename console inbox/d");
    agent.sql("INSERT INTO p2proute VALUES ('RETAIL', 'ACME', 'filename', 'table', 'inbox/e', 1)");
    agent.ok("getpairs");

    assert_has(agent.ctl("removepartner RETAIL").text, "4 route(s) are removed");
    assert_eq!(route_filters(&agent), ["all"]);

    agent.crash_and_restart();
    agent.ok("getpairs");
    agent.write("p2pagent.cfg", agent.read("p2pagent.cfg") + "addroute * * filename later inbox/f\n");
    assert_has(agent.ctl("reload").text, "has removed a route");
    assert_eq!(route_filters(&agent), ["all", "later"]);

    agent.ok("revert RETAIL ACME");
    assert_eq!(route_filters(&agent), ["file", "all", "later"]);
}

#[test]
fn removing_a_partner_cancels_our_receipts_that_have_not_reached_it() {
    let partner = Partner::answering(503);
    let agent = Agent::acme(&partner.url, "set --resend-wait=1h");
    agent.post(&document(ORDER).as2().with("Receipt-Delivery-Option", &partner.url));
    partner.request(0);

    assert_has(agent.ctl("removepartner RETAIL").text, "1 receipt(s) of ours");
    assert_eq!(agent.ok("listsends"), json!([]));
    assert_has(agent.ok("showmessage 1"), "the partner was removed");
    agent.ok("audit");
}

/// All that is in the files of `pki/shown/`.
fn shown_secrets(agent: &Agent) -> String {
    let entries = std::fs::read_dir(agent.path("pki/shown")).unwrap();
    let files = entries.flat_map(|entry| files_in(&entry.unwrap().path()));
    files.chain(files_in(&agent.path("pki/shown"))).filter_map(|file| std::fs::read_to_string(file).ok()).collect()
}

#[test]
fn removing_a_partner_deletes_the_secrets_that_showconfig_wrote_for_it() {
    let mut agent = Agent::acme("*", "set --user=acme --password=of-all");
    agent.ok("addpartner SHOP --url=http://shop.test/ --user=acme --password=of-shop");
    for password in ["nordic-1", "nordic-2"] {
        let login = format!("--url=http://u:nordic-url@nordic.test/ --basic-auth=n:{password}");
        agent.ok(&format!("addpartner NORDIC --cert=stranger.crt {login}"));
        agent.ok("showconfig");
    }
    for secret in ["nordic-1", "nordic-2", "nordic-url", "CERTIFICATE"] {
        assert_has(shown_secrets(&agent), secret);
    }

    assert_has(agent.ctl("removepartner NORDIC").text, "4 file(s) that showconfig wrote");
    let left = shown_secrets(&agent);
    assert!(!left.contains("nordic") && !left.contains("CERTIFICATE"), "{left}");
    assert!(left.contains("of-shop") && left.contains("of-all"), "{left}");

    // A configuration that refers to such a file must still pass.
    agent.write("p2pagent.cfg", agent.ctl("showconfig").stdout);
    agent.crash_and_restart();
    assert_eq!(agent.ok("removepartner SHOP")["shown_files_kept"].as_array().unwrap().len(), 1);
    agent.ok("reload");
}

#[test]
fn a_removed_partner_that_was_never_in_the_file_can_be_put_there() {
    let mut agent = Agent::acme("*", "");
    agent.ok("addpartner NORDIC --cert=stranger.crt");
    agent.ok("removepartner NORDIC");
    agent.write("p2pagent.cfg", agent.read("p2pagent.cfg") + "addpartner NORDIC --cert=stranger.crt --require=sign\n");

    agent.crash_and_restart();
    assert_eq!(agent.post(&from_nordic("stranger")).disposition(), "processed");

    // A partner of the file's lasts only as long as its line.
    agent.write("p2pagent.cfg", agent.read("p2pagent.cfg").replace("addpartner", "# addpartner"));
    agent.ok("reload");
    assert_eq!(names(&agent), ["RETAIL"]);
}

fn profile(action: &str, name: &str, inside: &str) -> String {
    format!(
        "<partner-profile action=\"{action}\"><name>{name}</name><our-name>ACME</our-name>{inside}</partner-profile>"
    )
}

#[test]
fn forty_profiles_outlast_a_restart_with_no_further_line() {
    let mut agent = Agent::acme("*", &format!("set -opworkorder\n{OUR_KEY}"));
    let inside = format!("<url>http://shop.test/</url><certificate>{}</certificate>", agent.read("pki/stranger.crt"));
    for number in 0..40 {
        agent.write(&format!("workorder/{number}.wo"), profile("add", &format!("SHOP{number}"), &inside));
    }
    wait_until("the profiles", || std::fs::read_dir(agent.path("workorder")).unwrap().count() == 0);

    agent.crash_and_restart();
    assert_eq!(names(&agent).len(), 41);
    assert_eq!(agent.post(&from_nordic("stranger").with("AS2-From", "SHOP39")).disposition(), "processed");
    assert_eq!(setting(&agent.ok("showpartner SHOP7"), "out", "url")["origin"], "a profile");

    // Where the tables are read, they decide.
    agent.sql("UPDATE relationship SET url = 'http://moved.test/' WHERE receiver = 'SHOP1'");
    agent.sql("DELETE FROM relationship WHERE 'SHOP2' IN (sender, receiver)");
    agent.ok("getpairs");
    assert_eq!(listed(&agent, "SHOP1")["url"], "http://moved.test/");
    assert_eq!(names(&agent).len(), 40);
}

#[test]
fn a_work_order_adds_a_partner_with_no_more_rights_than_its_own() {
    let nordic = Partner::answering(200);
    let mut agent = Agent::acme("*", "set -opworkorder --user=acme --password=sesame --require=sign");
    for (index, options) in ["--inbox=/tmp", "--on-receive=/bin/true", "--require=none", "-fPpki"].iter().enumerate() {
        agent.write("workorder/bad.wo", format!("addpartner NORDIC --url={} {options}", nordic.url));
        wait_until("the refusal", || agent.names("error").len() == 2 * (index + 1));
    }
    assert_eq!(names(&agent), ["RETAIL"]);

    agent.write("workorder/good.wo", format!("addpartner NORDIC --url={}", nordic.url));
    agent.wait_log("good.wo is done");
    agent.crash_and_restart();
    agent.ok("send http ACME NORDIC -fNorder.edi --wait");
    assert_eq!(nordic.last().header("Authorization"), "");

    agent.write("workorder/remove.wo", "removepartner RETAIL");
    agent.wait_log("remove.wo is done");
    agent.crash_and_restart();
    assert_eq!(names(&agent), ["NORDIC"]);
}

#[test]
fn every_node_learns_of_a_partner_and_of_its_removal() {
    needs!(Postgres::is_installed(), "PostgreSQL");
    let database = Postgres::start().database();
    let configuration = format!("{}{OUR_KEY}\nset -opworkorder\nstart URL", database.connect());
    let one = Home::new().configured(&configuration).start();
    let other = Home::new().configured(&configuration).start();

    one.ok("addpartner NORDIC --cert=stranger.crt --require=sign");
    one.write("workorder/shop.wo", profile("add", "SHOP", "<url>http://shop.test/</url>"));
    wait_until("the other node to follow", || names(&other) == ["NORDIC", "SHOP"]);
    assert_eq!(other.post(&from_nordic("stranger")).disposition(), "processed");

    other.ok("removepartner NORDIC");
    other.ok("removepartner SHOP");
    wait_until("the first node to follow", || names(&one).is_empty());
    assert_eq!(one.ok("listkeys").as_array().unwrap().len(), 1);
}

#[test]
fn showconfig_prints_a_configuration_that_gives_the_same_again() {
    let partner = Partner::answering(200);
    let more = "set -n3 -e- --password=file:secret.txt --user=acme --keep=36h --max-size=2MiB
        addroute RETAIL ACME filename \"*.{x12,edi}\" \"inbox/edi files\"
        addpair ACME \"Big <&> \"\"Co\"\"\" https://u:hunter2@big.test/ * big * out -r --password=hunter2 \"--header=X-A: b\"
        send http ACME RETAIL -fPoutbox -tC1m -fS*.edi";
    let home = Home::new().trading("ACME", "RETAIL", &partner.url, more);
    home.write("secret.txt", "sesame");
    let mut agent = home.start();
    agent.ok(
        "addpartner NORDIC --url=http://nordic.test/ --cert=stranger.crt --require=sign -r1 --basic-auth=n:hunter2",
    );
    agent.ok("importkey ACME * E -fCacme.crt -fKacme.key");
    agent.ok("set --tls-min=1.3 --allow-from=127.0.0.0/8");

    let first = agent.ctl("showconfig").stdout;
    assert!(!first.contains("hunter2") && !first.contains("sesame") && !first.contains("PRIVATE"), "{first}");
    assert_has(&first, "--password=file:secret.txt");
    assert_eq!(agent.ok("showconfig")["configuration"].as_str().unwrap().trim_end(), first.trim_end());

    agent.write("shown.cfg", &first);
    let checked = agent.run(&["check", "-f", "shown.cfg"]);
    assert_eq!(checked.code, 0, "{}\n{first}", checked.text);

    let connect = agent.database.as_ref().map_or_else(String::new, Database::connect);
    assert_eq!(first.contains("dbconnect"), !connect.is_empty());
    agent.sql("DELETE FROM web_edit");
    agent.write("p2pagent.cfg", &first);
    agent.crash_and_restart();
    assert_eq!(agent.ctl("showconfig").stdout, first);
    assert_eq!(
        agent.post(&from_nordic("stranger").with("Authorization", "Basic bjpodW50ZXIy")).disposition(),
        "processed"
    );
    assert_eq!(agent.send("")["state"], "sent");
    assert_eq!(partner.last().header("Authorization"), "Basic YWNtZTpzZXNhbWU=");
}

#[test]
fn showconfig_gives_no_login_to_a_pair_that_had_none() {
    let partner = Partner::answering(200);
    let mut agent = Agent::acme("*", "set -opworkorder --user=acme --password=sesame");
    agent.write("workorder/move.wo", format!("addpair ACME RETAIL {} * * * out", partner.url));
    agent.wait_log("is done");

    agent.write("p2pagent.cfg", agent.ctl("showconfig").stdout);
    agent.crash_and_restart();
    agent.send("");
    assert_eq!(partner.last().header("Authorization"), "");
}

#[test]
fn an_inbox_or_a_time_that_cannot_be_meant_is_refused() {
    let agent = Agent::acme("http://127.0.0.1:9/", "set -opworkorder");
    agent.write("a-file", "");

    for (line, complaint) in [
        ("addpartner NEW --inbox=workorder", "would run as commands"),
        ("addpartner NEW --inbox=state", "its own state or keys"),
        ("addpartner NEW --inbox=a-file/in", "a-file is not a folder"),
        ("set --keep-files=30", "give it a unit"),
        ("set --retry-for=3", "give it a unit"),
        ("hold ACME RETAIL --until=2027", "give it a unit"),
        ("addpartner NEW --keep=30", "give it a unit"),
        ("addpair ACME NEW * * * * --keep=30", "give it a unit"),
        ("set --send-root=pki,missing", "there is no folder missing"),
        ("set --send-root=a-file", "there is no folder a-file"),
        ("set --pause=00:00-23:59", "no time for sending"),
        ("set --pause=mon00:00-sun23:59", "no time for sending"),
        ("set --pause=06:00-18:00 --pause=18:00-06:00", "no time for sending"),
        ("addpartner NEW --url=http://a.test/ --pause=mon00:00-fri00:00,thu00:00-mon00:00", "no time for sending"),
        ("addpartner NEW --url=http://a.test/ --url=http://b.test/", "--url is given twice"),
        ("addpartner NEW --cert=retail.crt --cert=stranger.crt", "--cert is given twice"),
        ("addpartner NEW --contact=Ann --contact=Bob", "--contact is given twice"),
        ("hold ACME RETAIL --until=1h --until=2h", "--until is given twice"),
    ] {
        assert_has(agent.fails(line), complaint);
    }
    agent.ok("addpartner NEW --inbox=inbox/new --url=http://a.test/ --header=A:1 --header=B:2 --keep=30d");
    agent.ok("set --keep=7776000 -n3 -n4 --pause=sun00:00-24:00,00:00-23:00 --send-root=pki");

    agent.write("p2pagent.cfg", "set --send-root=missing");
    let checked = agent.run(&["check"]);
    assert_ne!(checked.code, 0);
    assert_has(checked.text, "there is no folder missing");
}

#[test]
fn no_work_order_takes_a_partners_own_keep_away() {
    let partner = "addpartner NORDIC --url=http://nordic.test/ --keep=3650d";
    let agent = Agent::acme("*", &format!("set -opworkorder\n{OUR_KEY}\n{partner}"));
    let orders = [
        profile("edit", "NORDIC", "<url>http://other.test/</url>"),
        profile("delete", "NORDIC", ""),
        "addpartner NORDIC --url=http://other.test/".to_owned(),
        "removepartner NORDIC".to_owned(),
        "addpair ACME NORDIC http://other.test/ * * * out".to_owned(),
        "removepair NORDIC ACME".to_owned(),
        "insertpair ACME NORDIC http://other.test/ * * * out".to_owned(),
    ];

    for (number, order) in orders.iter().enumerate() {
        agent.write(&format!("workorder/{number}.wo"), order);
        wait_until(order, || agent.log().matches("would lose its --keep of 3650d").count() > number);
        wait_until("the order to leave", || agent.names("workorder").is_empty());
    }
    let nordic = agent.ok("showpartner NORDIC");
    assert_eq!(listed(&agent, "NORDIC")["url"], "http://nordic.test/");
    assert_eq!(setting(&nordic, "in", "--keep")["value"], "3650d");
}

#[test]
fn no_work_order_takes_a_partners_own_revocation_rule_away() {
    let partner = "addpartner BANK --url=http://bank.test/ --revocation=reject";
    let agent = Agent::acme("*", &format!("set -opworkorder --revocation=warn\n{OUR_KEY}\n{partner}"));
    let orders = [
        profile("edit", "BANK", "<url>http://other.test/</url>"),
        "addpartner BANK --url=http://other.test/".to_owned(),
        "addpair BANK ACME * * * inbox in".to_owned(),
    ];

    for (number, order) in orders.iter().enumerate() {
        agent.write(&format!("workorder/{number}.wo"), order);
        wait_until("the refusal", || agent.log().matches("would lose its --revocation=reject").count() > number);
        wait_until("the order to leave", || agent.names("workorder").is_empty());
    }
    let bank = agent.ok("showpartner BANK");
    assert_eq!(listed(&agent, "BANK")["url"], "http://bank.test/");
    assert_eq!(setting(&bank, "in", "--revocation")["value"], "reject");
}

#[test]
fn replacing_a_partner_says_what_it_has_lost() {
    let agent = Agent::acme("*", OUR_KEY);
    let whole = "addpartner NORDIC --url=http://nordic.test/ --inbox=inbox/nordic --allow-from=127.0.0.0/8";
    for _ in 0..2 {
        assert!(!agent.ctl(whole).text.contains("no longer has"));
    }

    let answer = agent.ctl("addpartner NORDIC --contact=Bob").text;
    assert_has(answer, "NORDIC is replaced as a whole, and no longer has --allow-from --inbox --url");
}

#[test]
fn a_partner_whose_tls_files_are_missing_is_refused() {
    let agent = Agent::acme("*", OUR_KEY);
    for option in ["--tls-cert", "--tls-ca"] {
        assert_has(agent.fails(&format!("addpartner NORDIC --url=https://nordic.test/ {option}=nope.pem")), "nope.pem");
    }
    assert_eq!(names(&agent), ["RETAIL"]);
}

#[test]
fn a_reload_names_the_sends_that_have_lost_their_partner() {
    let line = "addpartner NORDIC --url=http://nordic.test/";
    let agent = Agent::acme("*", &format!("{OUR_KEY}\n{line}"));
    agent.ok("hold ACME NORDIC");
    agent.ok("send http ACME NORDIC -fNorder.edi");
    assert!(!agent.ctl("reload").text.contains("still wait"));

    agent.write("p2pagent.cfg", agent.read("p2pagent.cfg").replace(line, ""));
    assert_has(agent.ctl("reload").text, "sends still wait for ACME -> NORDIC, which is no pair now");
}

#[test]
fn a_time_or_a_date_that_cannot_be_meant_is_pointed_out() {
    let agent = Agent::acme("*", "set --duplicate-window=7");
    assert_has(
        agent.run(&["check"]).text,
        "--duplicate-window=7 means 7 seconds; for days, write --duplicate-window=7d",
    );
    assert_has(agent.ctl("set --keep=30").text, "--keep=30 means 30 seconds");
    assert!(!agent.ctl("set --keep=30d").text.contains("seconds"));
    assert_has(agent.ctl("set --confirm-clock=2020-01-01").text, "counts only with today's date");
}

#[test]
fn each_edi_setting_that_does_nothing_is_named_once() {
    let agent = Agent::acme("*", OUR_KEY);
    let options = "--edi-check=off --edi-id=ZZ:NORDIC --edi-usage=test --control-start=500";
    let answer = agent.ctl(&format!("addpartner NORDIC --url=http://nordic.test/ {options}")).text;

    for option in ["--edi-id", "--edi-usage", "--control-start"] {
        assert_eq!(answer.matches(&format!("{option} does nothing")).count(), 1, "{answer}");
    }
}
