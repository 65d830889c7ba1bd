//! TLS, logins, proxies and addresses.

use crate::support::*;
use std::process::Command;

/// ACME sending by https to a RETAIL that listens with `options`.
fn over_tls(options: &str) -> (Agent, Agent, String) {
    let retail = Home::new().trading("RETAIL", "ACME", "*", "").start();
    let url = retail.ok(&format!("start https://127.0.0.1:0/ {options}"))["url"].as_str().unwrap().to_owned();
    (Agent::acme(&url, "set -n1 -sC -r1"), retail, url)
}

#[test]
fn tls_is_verified_by_a_ca_and_the_host_name() {
    let (acme, retail, url) = over_tls("--tls-cert=issued.crt --tls-key=issued.key");
    assert_has(&acme.send("")["error"], "--tls-ca");
    assert_has(&acme.send("--tls-ca=tls.crt")["error"], "certificate verify failed");
    assert_eq!(acme.send("--tls-ca=ca.crt")["state"], "delivered");
    acme.ok(&format!("addpair ACME RETAIL {} * * * out", url.replace("127.0.0.1", "localhost")));
    assert_has(&acme.send("--tls-ca=ca.crt")["error"], "hostname mismatch");
    assert_eq!(retail.inbox().len(), 1);
}

#[test]
fn a_listener_can_demand_a_client_certificate() {
    let (acme, retail, _) = over_tls("--tls-cert=tls.crt --tls-key=tls.key --tls-client-ca=ca.crt");
    for without in ["", "--tls-cert=stranger.crt --tls-key=stranger.key"] {
        assert_ne!(acme.send(&format!("--tls-ca=tls.crt {without}"))["state"], "delivered");
    }
    assert_eq!(acme.send("--tls-ca=tls.crt --tls-cert=issued.crt --tls-key=issued.key")["state"], "delivered");
    assert_eq!(retail.inbox().len(), 1);
}

#[test]
fn openssl_can_post_over_tls_1_2_and_1_3() {
    let agent = Agent::acme("*", "");
    agent.ok("start https://127.0.0.1:0/ --tls-cert=issued.crt --tls-key=issued.key");
    let address = agent.ok("listinbound")[1]["address"].as_str().unwrap().to_owned();
    for version in ["-tls1_2", "-tls1_3"] {
        let request = document(ORDER).as2().with("Connection", "close").request();
        let answer = openssl(
            &format!("s_client -quiet {version} -verify_return_error -CAfile ca.crt -connect {address}"),
            &request,
        );
        assert_eq!(Message::from_entity(&answer).disposition(), "processed");
    }
}

#[test]
fn send_https_never_uses_a_plain_url() {
    let agent = Agent::acme(&Partner::answering(200).url, "");
    assert_has(agent.fails("send https ACME RETAIL -fNorder.edi"), "never uses a plain one");
}

#[test]
fn basic_authentication_works_both_ways_and_is_never_shown() {
    let (acme, retail) = Agent::both("set -m6 -npnotice -n1");
    retail.ok("set --basic-auth=acme:hunter2");
    acme.write("secret.txt", "hunter2\n");
    assert_has(&acme.send("")["error"], "401");
    assert_has(&acme.send("--user=acme --password=hunter22")["error"], "401");
    assert_eq!(acme.send("--user=acme --password=hunter2")["state"], "sent");
    assert_eq!(acme.send("--user=acme --password=file:secret.txt")["state"], "sent");
    assert_eq!(retail.inbox().len(), 2);
    for agent in [&acme, &retail] {
        let notices = agent.names("notice").into_iter().map(|name| agent.read(&format!("notice/{name}")));
        let answers = ["status", "listpairs", "showmessage 2"].map(|command| agent.ctl(command).text);
        assert!(!notices.chain(answers).chain([agent.log()]).collect::<String>().contains("hunter2"));
    }
}

#[test]
fn allow_from_restricts_pairs_and_listeners() {
    let agent = Agent::acme("*", "addpair RETAIL ACME * * * inbox in --allow-from=192.0.2.0/24");
    assert_eq!(agent.post(&document(ORDER).as2()).status(), 403);
    agent.wait_log("is not in --allow-from");
    agent.ok("addpair RETAIL ACME * * * inbox in --allow-from=192.0.2.0/24,127.0.0.0/8");
    let closed = free_address();
    agent.ok(&format!("start {closed} --allow-from=192.0.2.1"));
    assert_eq!(Message::exchange(closed, &document(ORDER).as2().request()).status(), 403);
    assert_eq!(agent.post(&document(ORDER).as2()).status(), 200);
    agent.ok(&format!("stop {closed}"));
    assert!(std::net::TcpStream::connect(closed).is_err());
    assert_eq!(agent.inbox().len(), 1);
}

#[test]
fn ipv6_works_both_ways() {
    needs!(std::net::TcpListener::bind("[::1]:0").is_ok(), "IPv6 on loopback");
    let retail = Home::new().trading("RETAIL", "ACME", "*", "set --allow-from=::1").start();
    let url = retail.ok("start http://[::1]:0/")["url"].as_str().unwrap().to_owned();
    assert_eq!(Agent::acme(&url, "").send("-sC -r1")["state"], "delivered");
    assert_has(&retail.messages("")[0]["address"], "[::1]:");
}

#[test]
fn an_oauth_token_is_fetched_kept_and_renewed() {
    needs!(Pyas2::is_installed(), "oauthlib");
    let address = free_address();
    let _server = Server::python("oauth_server.py", address, &[]);
    let partner = Partner::new(|_, count| Message::default().response(if count == 2 { 401 } else { 200 }));
    let login = format!("set -n1 --oauth-url=http://{address}/ --oauth-client-id=acme --oauth-scope=as2");
    let agent = Agent::acme(&partner.url, &login);
    for _ in 0..3 {
        assert_eq!(agent.send("--oauth-client-secret=s3:cr&t")["state"], "sent");
    }
    let tokens: Vec<_> = partner.seen().iter().map(|seen| seen.request.header("Authorization").to_owned()).collect();
    assert_eq!(tokens, ["Bearer token-1", "Bearer token-1", "Bearer token-1", "Bearer token-2"]);
    assert_has(&agent.send("--oauth-client-secret=wrong")["error"], "invalid_client");
}

#[test]
fn http_and_https_go_through_a_proxy() {
    needs!(peers_bin("proxy").exists(), "proxy.py");
    let (address, (acme, retail, _)) = (free_address(), over_tls("--tls-cert=tls.crt --tls-key=tls.key"));
    let mut command = Command::new(peers_bin("proxy"));
    command.args(["--hostname", &address.ip().to_string(), "--port", &address.port().to_string()]);
    command.args("--basic-auth me:pw --num-acceptors 1 --num-workers 1 --log-level e".split(' '));
    let _proxy = Server::start(command.env("HOME", acme.path("")), address);
    assert_has(&acme.send(&format!("--tls-ca=tls.crt --proxy=me:no@{address}"))["error"], "407");
    assert_eq!(acme.send(&format!("--tls-ca=tls.crt --proxy=me:pw@{address}"))["state"], "delivered");
    acme.ok(&format!("addpair ACME RETAIL {} * * * out", retail.url()));
    assert_has(&acme.send(&format!("--proxy={address}"))["error"], "407");
    assert_eq!(acme.send(&format!("--proxy=me:pw@{address}"))["state"], "delivered");
}
