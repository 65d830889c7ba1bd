//! Mail through a relay that refuses things.

use super::*;

struct Relay {
    agent: Agent,
    _server: Server,
}

impl Relay {
    /// `greetings` is a regular expression for the EHLO names that it takes.
    fn start(greetings: &str) -> Relay {
        let address = free_address();
        let settings = format!("set --smtp=smtp://{address}\naddpair RETAIL ACME * * * mailto:edi@acme.test in");
        let agent = Agent::acme("*", &settings);
        agent.write("relay/greetings", greetings);
        Relay { _server: Server::python("smtp_server.py", address, &[&agent.path("relay")]), agent }
    }

    fn mail(&self, name: &str) {
        let named = document(ORDER).with("Content-Disposition", &format!("attachment; filename={name}"));
        assert_eq!(self.agent.post(&named.as2()).disposition(), "processed");
    }

    /// Waits for a mail, and gives the name that its sender greeted with.
    #[track_caller]
    fn greeting_of(&self, name: &str) -> String {
        wait_for(name, || {
            let taken = self.agent.read("relay/taken");
            taken.lines().find_map(|line| Some(line.strip_prefix(name)?.trim().to_owned()))
        })
    }
}

#[test]
fn a_mail_that_is_refused_for_its_content_steps_aside() {
    needs!(Pyas2::is_installed(), "aiosmtpd");
    let relay = Relay::start(".*");
    for name in ["550.edi", "552.edi", "451.edi", "hangup.edi", "good.edi"] {
        relay.mail(name);
    }

    relay.greeting_of("good.edi");
    wait_until("the good one to be noted", || waiting(&relay.agent) == 4);
    assert_has(&relay.agent.ok("showmessage 1")["deliveries"], "(550): not this one");
}

#[test]
fn mails_keep_their_order_while_their_recipient_is_refused() {
    needs!(Pyas2::is_installed(), "aiosmtpd");
    let relay = Relay::start(".*");
    relay.agent.write("relay/recipients", "554 5.7.1 relaying is denied");
    relay.mail("first.edi");
    relay.mail("second.edi");
    let attempts = || relay.agent.sql("SELECT attempts FROM delivery ORDER BY id");
    wait_until("a second try", || !attempts().starts_with(['0', '1']));
    assert!(attempts().ends_with(" 0"));

    std::fs::remove_file(relay.agent.path("relay/recipients")).unwrap();
    relay.greeting_of("second.edi");
    assert!(relay.agent.read("relay/taken").starts_with("first.edi"));
}

#[test]
fn we_greet_with_our_name_then_our_address_or_as_we_are_told() {
    needs!(Pyas2::is_installed(), "aiosmtpd");
    let relay = Relay::start(r"[^\[].*");
    relay.mail("name.edi");
    let host = rustix::system::uname().nodename().to_string_lossy().to_lowercase();
    assert!(relay.greeting_of("name.edi").to_lowercase().starts_with(&host));

    relay.agent.write("relay/greetings", r"\[.*");
    relay.mail("address.edi");
    assert_has(relay.greeting_of("address.edi"), "[127.");

    relay.agent.write("relay/greetings", r"as2\.acme\.test");
    relay.mail("told.edi");
    assert_has(relay.agent.wait_log("is not welcome"), "--smtp-hello=");
    relay.agent.fails("set \"--smtp-hello=two words\"");
    relay.agent.ok("set --smtp-hello=as2.acme.test");
    assert_eq!(relay.greeting_of("told.edi"), "as2.acme.test");
}
