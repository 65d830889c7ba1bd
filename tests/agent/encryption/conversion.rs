//! A home that gets its first storage key when it already holds documents.

use super::*;

const MARKERS: [&str; 5] = [
    "marker-received-small",
    "marker-received-large",
    "marker-queued-small",
    "marker-queued-large",
    "marker-for-a-queue",
];

fn convert(turn_on: impl Fn(&mut Agent)) {
    let partner = Partner::answering(200);
    let for_a_queue =
        format!("set --broker=QM=amqp://{}/queues/\naddpair QUEUE ACME * * * mq://QM/IN in", free_address());
    let (mut agent, api) = acme(&partner.url, &for_a_queue);
    let queued = [marked(MARKERS[2], SMALL), marked(MARKERS[3], LARGE)];

    receive(&agent, &marked(MARKERS[0], SMALL));
    let large = document(marked(MARKERS[1], LARGE)).as2().with("ETag", "\"kept-for-a-repeat\"");
    let first_receipt = agent.post(&large);
    agent.post(&document(marked(MARKERS[4], SMALL)).as2().with("AS2-From", "QUEUE"));
    agent.ok("hold ACME RETAIL");
    queued.iter().for_each(|content| drop(queue(&agent, content, "")));

    let payloads = api.payloads(&agent);
    Kept::by(&agent).assert_shows(&MARKERS);
    assert_eq!(agent.ok("status")["storage"]["encrypted"], false);

    turn_on(&mut agent);
    assert_eq!(agent.ok("status")["storage"]["encrypted"], true);
    wait_for_conversion(&agent);
    Kept::by(&agent).assert_hides(&MARKERS);

    agent.crash_and_restart();
    agent.ok("audit");
    assert!(api.payloads(&agent) == payloads);
    assert_eq!(agent.post(&large).body, first_receipt.body);
    assert_eq!(agent.inbox().len(), 2);

    agent.ok("release ACME RETAIL");
    agent.wait_count("sent", 2);
    assert!(sorted(partner.seen().into_iter().map(|seen| seen.request.body).collect()) == sorted(queued.to_vec()));
}

#[test]
fn a_home_is_converted_when_it_starts_with_a_key() {
    convert(|agent| {
        add_to_configuration(agent, WITH_KEY);
        agent.crash_and_restart();
    });
}

#[test]
fn a_home_is_converted_when_a_reload_brings_a_key() {
    convert(|agent| {
        add_to_configuration(agent, WITH_KEY);
        agent.ok("reload");
    });
}

#[test]
fn a_damaged_copy_does_not_hold_up_the_others() {
    let (agent, _) = acme("*", "");
    MARKERS[..3].iter().for_each(|marker| receive(&agent, &marked(marker, SMALL)));
    agent.sql("UPDATE archive SET body = headers WHERE message = 2");

    agent.ok(WITH_KEY);
    wait_until("the conversion", || agent.ok("status")["storage"]["conversion"] == "done");
    assert_eq!(agent.ok("status")["storage"]["unconverted"], 1);
    assert_has(agent.fails("audit"), "message 2: the stored copy");
    Kept::by(&agent).assert_hides(&MARKERS);
}
