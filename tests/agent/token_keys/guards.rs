//! What may name a token, and what becomes of its key and its PIN in the other commands.

use super::*;

#[test]
fn listings_name_the_key_and_nothing_copies_it() {
    needs!(is_installed(), "SoftHSM");
    let hsm = Hsm::new();
    hsm.generate("acme", "rsa:2048");
    let agent = hsm.start(hsm.home("acme", "http://127.0.0.1:9/", "set --key-secret=env:PATH"));

    assert_eq!(agent.ok("listkeys")[0]["token"], "pkcs11:token=edi%20keys;object=acme");
    agent.ok("exportkey ACME RETAIL E ours.crt *");
    assert_has(agent.fails("exportkey ACME RETAIL E both.crt both.key"), "cannot leave its token");
    assert_has(agent.fails("certrequest ACME RETAIL --new"), "and so must its successor be");
    assert_has(agent.fails("offerkey ACME RETAIL --force"), "and so must its successor be");

    let copy = Home::new();
    copy.write("p2pagent.cfg", agent.ctl("showconfig").stdout);
    assert_has(copy.read("p2pagent.cfg"), "-fKpkcs11:token=edi%20keys;object=acme?module-path=");
    assert_has(hsm.check(&copy), " 0 error(s)");
    hsm.take_away();
    assert_has(hsm.check(&copy), "error: our private key is unavailable");
    hsm.bring_back();

    agent.ok("set -df");
    let refusal = wait_for("the token", || {
        Some(agent.fails(&hsm.import("acme", "OTHER"))).filter(|said| !said.contains("unavailable"))
    });
    assert_has(refusal, "the database cannot hold it");
}

#[test]
fn a_successor_on_the_token_is_offered_and_outlasts_a_restart() {
    needs!(is_installed(), "SoftHSM");
    let hsm = Hsm::new();
    let present = hsm.generate("acme", "rsa:2048");
    let next = hsm.generate("next", "rsa:2048");
    let retail = Home::new();
    let more = format!("{} --activate=never", hsm.import("next", "RETAIL"));
    let mut acme = hsm.start(hsm.home("acme", &retail.url(), &more));
    fs::copy(format!("{present}.crt"), retail.path("pki/acme.crt")).unwrap();
    let retail = retail.trading("RETAIL", "ACME", &acme.url(), "set --cem=accept").start();

    acme.ok("offerkey ACME RETAIL --force");
    let is_active = |key: &serde_json::Value| key["subject"] == "CN=next" && key["state"] == "active";
    wait_until("the offer to be accepted", || acme.ok("listkeys").as_array().unwrap().iter().any(is_active));
    drop(retail);

    acme.crash_and_restart();
    assert_eq!(acme.post(&order_for(&next, "")).verified(&next).disposition(), "processed");
}

#[test]
fn a_pin_that_is_written_out_is_not_logged_listed_or_stored() {
    needs!(is_installed(), "SoftHSM");
    let hsm = Hsm::new();
    let certificate = hsm.generate("acme", "rsa:2048");
    let uri = format!("{}&pin-value={PIN}", hsm.uri_without_pin("acme"));
    let tls = format!("--tls-cert={certificate}.crt --tls-key={uri}");
    let agent = hsm.start(Home::new().trading("ACME", "RETAIL", "http://127.0.0.1:9/", "set -tr9"));

    agent.ok(&format!("importkey ACME RETAIL E -fC{certificate}.crt -fK{uri}"));
    agent.ok(&format!("addpair ACME SHOP https://127.0.0.1:9/ * * * out {tls}"));
    agent.ok(&format!("start https://{}/ {tls}", free_address()));
    assert_eq!(agent.post(&order_for(&certificate, "")).disposition(), "processed");

    let mut said = agent.fails(&format!("importkey ACME RETAIL E -fC{certificate}.crt -fK{uri}&x=y"));
    for stores in [
        "showconfig".to_owned(),
        format!("send http ACME RETAIL -fNorder.edi {tls}"),
        format!("addpartner MART --url=https://127.0.0.1:9/ {tls}"),
        format!("insertpair ACME MART https://127.0.0.1:9/ * * * out {tls}"),
    ] {
        let refusal = agent.fails(&stores);
        assert_has(&refusal, "a PIN is never stored");
        said += &refusal;
    }
    for listing in ["listkeys", "listpairs", "showpartner SHOP", "listinbound", "listchanges", "status"] {
        said += &agent.ok(listing).to_string();
    }
    assert!(!said.contains(PIN), "{said}");

    let search = Command::new("grep").args(["-rlD", "skip", PIN]).arg(agent.path("")).output().unwrap();
    assert_eq!(String::from_utf8_lossy(&search.stdout), "");
}

#[test]
fn only_an_operator_may_have_a_library_loaded() {
    let uri = "pkcs11:object=a?module-path=/no/such/library.so";
    let tls = format!("--tls-cert=tls.crt --tls-key={uri}");
    let agent = Agent::acme("http://127.0.0.1:9/", "set -opworkorder -oswo");

    for (number, (command, complaint)) in [
        (format!("importkey ACME RETAIL E -fCacme.crt -fK{uri}"), "may not name a token"),
        (format!("remotekey ACME RETAIL E -fCacme.crt -fK{uri}"), "may not name a token"),
        (format!("addpair ACME SHOP https://127.0.0.1:9/ * * * out --tls-key={uri}"), "may not use --tls-key"),
        (format!("send http ACME RETAIL -fNorder.edi --tls-key={uri}"), "may not use --tls-key"),
    ]
    .into_iter()
    .enumerate()
    {
        agent.write(&format!("workorder/{number}.wo"), command);
        agent.wait_log(&format!("{number}.wo failed"));
        assert_has(agent.wait_log(&format!("{number}.wo:1")), complaint);
    }

    agent.ok(&format!("insertpair ACME SHOP https://127.0.0.1:9/ * * * out {tls}"));
    agent.ok("getpairs");
    agent.sql("UPDATE relationship SET privileged = 0");
    assert_has(agent.ctl("getpairs").text, "only a privileged row may name a token");

    let missing = agent.fails(&format!("importkey ACME RETAIL E -fCacme.crt -fK{uri}"));
    assert_has(missing, "cannot load the library /no/such/library.so");
}
