//! The codes of the guide's appendix F. Each is looked up there by its name.

use super::*;

#[track_caller]
fn code(name: &str) -> u64 {
    let row = Guide::get().text.lines().find(|line| line.contains(&format!(" {name}\t"))).unwrap();
    row.split('/').next().unwrap().parse().unwrap()
}

fn in_text(name: &str) -> String {
    format!("(error {})", code(name))
}

#[test]
fn a_receipt_that_times_out_is_told_from_an_answer_that_does() {
    needs!(Guide::is_there(), "Commerce Suite's guide");
    let gate = Gate::default();
    let agent = Agent::acme(&gate.partner().url, "set -tr200ms -n1");

    assert_eq!(agent.send("-r")["error_code"], code("AS2_ERR_NORCPT"));
    assert_eq!(agent.send("")["error_code"], code("SOCKET_ERR_READFAIL"));
    assert_eq!(agent.send("-r --async")["error_code"], code("SOCKET_ERR_READFAIL"));
    gate.open();
}

#[test]
fn a_queue_that_takes_or_gives_nothing_has_codes_of_its_own() {
    needs!(Guide::is_there(), "Commerce Suite's guide");
    let more =
        format!("set --broker=QM=amqp://{} -opmq://QM/ORDERS\naddpair RETAIL ACME * * * mq://QM/IN in", free_address());
    let agent = Agent::acme("*", &more);

    assert_eq!(agent.post(&document(ORDER).as2()).status(), 200);
    assert_has(agent.wait_log(&in_text("IAPI_ERR_EDSADD")), "mq://QM/IN");
    assert_has(agent.wait_log(&in_text("IAPI_ERR_EDSEXTRACT")), "mq://QM/ORDERS");
}

#[test]
fn a_missing_file_an_unknown_host_and_a_home_in_use_have_theirs() {
    needs!(Guide::is_there(), "Commerce Suite's guide");
    let Some(network) = Network::new() else { return missing("network namespaces") };
    let agent = network.inside(|| Agent::acme("http://as2.retail.invalid/", "set -n1"));

    assert_eq!(agent.send("")["error_code"], code("AS2_ERR_BADURL"));
    assert_has(agent.fails("send http ACME RETAIL -fNnone.edi"), &in_text("FILE_ERR_OPENBROWSEFAIL"));
    assert_has(network.inside(|| agent.run(&["-e"])).text, &in_text("IAPI_ERR_LOCKFAIL"));
}

#[test]
fn a_plain_post_for_an_https_pair_is_refused_where_protocols_must_match() {
    needs!(Guide::is_there(), "Commerce Suite's guide");
    let agent = Agent::acme("*", "addpair SHOP ACME https://127.0.0.1:4443/ * * inbox in");
    let post_of = |sender: &str| agent.post(&document(ORDER).addressed().with("AS2-From", sender)).status();
    assert_eq!(post_of("SHOP"), 200);

    agent.ok("set --match-protocol");
    assert_eq!([post_of("SHOP"), post_of("RETAIL")], [403, 200]);
    let refused = &agent.messages("--state=rejected")[0];
    assert_eq!(refused["error_code"], code("AS2_ERR_BADFROMTO"));
    assert_has(&refused["error"], "for https only, and this message came by http (--match-protocol)");
    assert_eq!(agent.inbox().len(), 2);

    agent.ok("addpair SHOP ACME https://127.0.0.1:4443/ * * inbox in --basic-auth=shop:sesame");
    assert_eq!(post_of("SHOP"), 401);

    agent.ok("addpair SHOP ACME http://127.0.0.1:4080/ * * inbox in");
    assert_eq!(post_of("SHOP"), 200);
}
