//! Algorithms, their names, and the choice of a key, against `openssl` and Bouncy Castle.

mod bouncy_castle;
mod envelopes;
mod key_choice;
mod signatures;
mod spellings;

use crate::support::*;

/// Posts a message that holds the order. It must be processed, and the order is taken out of the inbox.
#[track_caller]
fn assert_delivers(agent: &Agent, message: Message) -> Message {
    let answer = agent.post(&message);
    assert_eq!(answer.disposition(), "processed", "{}", agent.ctl("listmessages --limit=1").text);
    assert_eq!(agent.inbox(), [ORDER]);

    std::fs::remove_file(&files_in(&agent.path("inbox"))[0]).unwrap();
    answer
}

/// Posts a message, which must be refused with this error. Gives the line of the log that says why.
#[track_caller]
fn refusal(agent: &Agent, message: Message, error: &str) -> String {
    let message = message.as2();
    assert_eq!(agent.post(&message).disposition(), format!("processed/error: {error}"));
    assert!(agent.inbox().is_empty());

    agent.wait_log(message.header("Message-ID"))
}

fn asking_for(message: Message, micalg: &str) -> Message {
    let options =
        format!("signed-receipt-protocol=required, pkcs7-signature; signed-receipt-micalg=required, {micalg}");
    message.as2().with("Disposition-Notification-Options", &options)
}

/// Makes `NAME.crt` and `NAME.key` in the PKI folder. Gives their path without the ending, by which
/// `openssl` and Bouncy Castle find them.
fn make_key(home: &Home, name: &str, kind: &str) -> String {
    let stem = home.path("pki").join(name).display().to_string();
    openssl(
        &format!("req -x509 -nodes -days 400 -newkey {kind} -keyout {stem}.key -out {stem}.crt -subj /CN={name}"),
        b"",
    );
    stem
}

/// What the partner gets when the order is sent with these options.
#[track_caller]
fn send(agent: &Agent, partner: &Partner, options: &str) -> Message {
    assert_eq!(agent.send(options)["state"], "sent", "{options}");
    partner.last()
}
