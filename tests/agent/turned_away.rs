//! A partner that we do not let in, and a token server that does not let us in.

use crate::support::*;

fn order() -> Message {
    document(ORDER).as2()
}

fn login(user_and_password: &str) -> String {
    format!("Basic {}", openssl::base64::encode_block(user_and_password.as_bytes()))
}

#[test]
fn a_partner_at_a_new_address_leaves_a_row_and_an_alert() {
    let hook = Partner::answering(200);
    let agent = Agent::acme("*", &format!("set --allow-from=192.0.2.0/24 --alert=alerts --on-failure={}", hook.url));
    let message = order();
    for request in [&order().with("AS2-From", "STRANGER"), &message, &message] {
        assert_eq!(agent.post(request).status(), 403);
    }

    let alert = wait_for("an alert", || agent.names("alerts").pop());
    assert_has(agent.read(&format!("alerts/{alert}")), "RETAIL -> ACME, from 127.");
    let [row] = &agent.messages("")[..] else { panic!("one row, for the partner's one message") };
    assert_eq!([&row["state"], &row["message_id"]], ["rejected", message.header("Message-ID")]);
    assert_has(&row["error"], "is not in --allow-from");
    assert!(hook.seen().is_empty() && agent.names("error").is_empty());

    agent.ok("set --allow-from=127.0.0.0/8");
    assert_eq!(agent.post(&message).disposition(), "processed");
    assert_eq!(agent.inbox(), [ORDER]);
    agent.ok("audit");
}

#[test]
fn a_listener_that_bars_a_partner_we_only_send_to_leaves_a_bounded_number_of_rows() {
    let configuration =
        "addpair ACME RETAIL URL * * * out\naddpair HARBOR ACME * * * inbox in\nstart URL --allow-from=192.0.2.1";
    let agent = Home::new().configured(configuration).start();
    for _ in 0..50 {
        assert_eq!(agent.post(&order()).status(), 403);
    }
    agent.post(&order().with("AS2-From", "HARBOR"));

    agent.wait_count("rejected", 21);
    assert_eq!(agent.messages("--from=HARBOR").len(), 1);
}

#[test]
fn a_barred_client_that_tries_without_its_login_and_then_with_it_leaves_no_more_rows_at_each_retry() {
    let agent = Agent::acme("*", "set --allow-from=192.0.2.1");
    let message = order();
    for _ in 0..30 {
        agent.post(&message);
        agent.post(&message.clone().with("Authorization", &login("retail:hunter2")));
    }
    let last = order();
    agent.post(&last);

    let is_last = |row: &serde_json::Value| row["message_id"] == last.header("Message-ID");
    wait_until("the last row", || agent.messages("").iter().any(is_last));
    wait_until("the rows before it", || agent.messages("").len() >= 3);
    assert_eq!(agent.messages("").len(), 3);
}

#[test]
fn a_wrong_or_missing_login_leaves_a_row_but_an_answered_challenge_does_not() {
    let agent = Agent::acme("*", "set --basic-auth=retail:hunter2");
    let challenged = order();
    assert_eq!(agent.post(&challenged).status(), 401);
    assert_eq!(agent.post(&challenged.with("Authorization", &login("retail:hunter2"))).status(), 200);
    let mistaken = order();
    assert_eq!(agent.post(&mistaken).status(), 401);
    assert_eq!(agent.post(&mistaken.with("Authorization", &login("retail:hunter3"))).status(), 401);
    assert_eq!(agent.post(&order()).status(), 401);

    wait_until("the row for no login", || !agent.messages("--search=demands").is_empty());
    let rejected = agent.messages("--state=rejected");
    assert_eq!(rejected.len(), 2);
    assert_has(&rejected[1]["error"], "user or password is wrong");
}

fn oauth(url: &str) -> Agent {
    let login = format!("set -n1 --oauth-url={url} --oauth-client-id=acme --oauth-client-secret=s3:cr&t");
    Agent::acme(&Partner::answering(200).url, &login)
}

#[test]
fn a_refused_scope_is_reported_as_that() {
    needs!(Pyas2::is_installed(), "oauthlib");
    let address = free_address();
    let _server = Server::python("oauth_server.py", address, &[]);
    let agent = oauth(&format!("http://{address}/"));
    assert_has(&agent.send("--oauth-scope=everything")["error"], "invalid_scope");
}

#[test]
fn a_token_server_is_quoted_whichever_way_it_takes_the_credentials() {
    let unknown = r#"{"error": "invalid_client"}"#;
    let no_scope = r#"{"error": "invalid_scope", "error_description": "s3:cr&t lacks\nthe scope as2"}"#;
    let cases = [
        ([no_scope, unknown], r#"error "invalid_scope": "*** lacks\nthe scope as2""#),
        ([unknown, no_scope], r#"error "invalid_scope""#),
        ([unknown, r#"{"error": "invalid_request"}"#], r#"error "invalid_client""#),
        (["Tenant is suspended"; 2], r#"HTTP 400, "Tenant is suspended""#),
    ];
    for (answers, wanted) in cases {
        let server = Partner::new(move |_, count| Message::new("application/json", answers[count]).response(400));
        assert_has(oauth(&server.url).send("")["error"].as_str().unwrap(), wanted);
    }
}

#[test]
fn a_token_server_that_echoes_our_request_does_not_put_the_secret_on_record() {
    let server = Partner::new(|request, _| {
        let echo = format!("Bad request: {}", request.header("Authorization"));
        Message::new("text/plain", echo).response(400)
    });
    assert_has(oauth(&server.url).send("")["error"].as_str().unwrap(), r#""Bad request: ***""#);
}
