use crate::support::*;

#[test]
fn a_rejected_message_is_delivered_once_after_its_cause_is_fixed() {
    let agent = Agent::acme("*", "set --duplicate-window=1ms");
    let large = vec![b'x'; 400_000];
    let message = document(&large).signed("stranger", "").encrypted("acme", "-aes256").as2();
    agent.post(&message);
    assert_has(agent.fails("replay 1"), "still refused");
    assert_eq!((agent.messages("").len(), agent.names("error").len()), (1, 2));

    agent.ok("importkey ACME RETAIL J -fCstranger.crt");
    assert_eq!([(); 2].map(|()| agent.ok("replay 1")["is_new"].clone()), [true, false]);
    agent.ok("set --duplicate-window=1d");
    assert_eq!((agent.post(&message).disposition(), agent.inbox()), ("processed".into(), vec![large]));
    assert_has(agent.fails("replay 2"), "only a rejected one");
    agent.ok("audit");
}
