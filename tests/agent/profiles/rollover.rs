use super::*;

type Step<'a> = &'a dyn Fn(&Agent, &Agent);

/// 1,000 documents go each way, with both kinds of receipt, while `steps` run.
fn in_traffic(more: &str, steps: &[Step]) {
    let each_way = crate::support::load(1000);
    let (acme, retail) = Agent::both(&format!("set -sC -e -r1 -n1 --require=sign,encrypt {more}"));
    let sides = [(&acme, "ACME RETAIL"), (&retail, "RETAIL ACME")];
    for (agent, pair) in sides {
        agent.ok(&format!("send http {pair} -fPoutbox/0 -tC1s"));
        agent.ok(&format!("send http {pair} -fPoutbox/1 -tC1s --async"));
    }
    let share = each_way / (steps.len() + 1);
    let mut written = 0;
    let mut flow = |until: usize| {
        (written..until).for_each(|n| {
            sides.iter().for_each(|(agent, _)| agent.write(&format!("outbox/{}/{n}.edi", n % 2), n.to_string()))
        });
        wait_until("traffic", || retail.names("inbox").len() >= written + (until - written) / 4);
        written = until;
    };
    for (index, step) in steps.iter().enumerate() {
        flow((index + 1) * share);
        step(&acme, &retail);
    }
    let is_drained = |agent: &Agent| {
        agent.names("outbox/0").is_empty()
            && agent.names("outbox/1").is_empty()
            && agent.ok("status")["counts"]["outbound_transactions"] == 0
    };
    wait_until("what the old keys sealed", || is_drained(&acme) && is_drained(&retail));
    let last_uses = |agent: &Agent| {
        ["E", "J"].map(|usage| {
            keys(agent, usage)
                .iter()
                .map(|key| key["last_used"].as_str().unwrap_or_default().to_owned())
                .collect::<Vec<_>>()
        })
    };
    let before = [&acme, &retail].map(last_uses);
    flow(each_way);
    wait_until("the rest", || is_drained(&acme) && is_drained(&retail));
    for ((agent, _), before) in sides.into_iter().zip(before) {
        assert_eq!(
            agent.messages("").iter().find(|message| message["state"] != "delivered" && message["state"] != "received"),
            None
        );
        assert_eq!(agent.inbox().len(), each_way);
        for (before, after) in before.iter().zip(last_uses(agent)) {
            assert!(
                !after[0].is_empty() && after[0] == before[0] && after[1] > before[1],
                "old and new were used at {before:?}, and then {after:?}"
            );
        }
    }
}

#[test]
fn both_partners_change_keys_by_hand_and_nothing_fails() {
    let both = |acme: &Agent, retail: &Agent, work: &dyn Fn(&Agent, &Agent, &str)| {
        work(acme, retail, "ACME RETAIL");
        work(retail, acme, "RETAIL ACME");
    };
    let make = |own: &Agent, _: &Agent, pair: &str| {
        own.ok(&format!("addkey {pair} E 2048 self CN=next --activate=never"));
        own.ok(&format!("exportkey {pair} E next.crt next.key"));
        assert_eq!(states(own, "E"), ["active", "pending"]);
    };
    let import = |own: &Agent, other: &Agent, pair: &str| {
        drop(own.ok(&format!("importkey {pair} J -fC{}", other.path("next.crt").display())))
    };
    let activate = |own: &Agent, _: &Agent, pair: &str| {
        own.ok(&format!("importkey {pair} E -fCnext.crt --activate=50ms"));
        wait_until("its date", || states(own, "E") == ["active", "active"]);
    };
    in_traffic("", &[&|a, r| both(a, r, &make), &|a, r| both(a, r, &import), &|a, r| both(a, r, &activate)]);
}

#[test]
fn both_partners_change_keys_by_cem_and_nothing_fails() {
    let offer = |acme: &Agent, retail: &Agent| {
        for (agent, pair) in [(acme, "ACME RETAIL"), (retail, "RETAIL ACME")] {
            wait_for_features(agent, "1.2", "CEM");
            agent.ok(&format!("offerkey {pair}"));
        }
    };
    let settled = |acme: &Agent, retail: &Agent| {
        wait_until("both answers", || [acme, retail].iter().all(|agent| states(agent, "E") == ["active", "active"]))
    };
    in_traffic("--cem=accept", &[&offer, &settled]);
}

#[test]
fn an_expiring_key_is_warned_of_and_renewed_once() {
    let (home, partner) = (Home::new(), Partner::answering(200));
    openssl(
        &format!(
            "req -x509 -key acme.key -subj /O=Acme,Inc./CN=acme -days 5 -out {}",
            home.path("pki/acme.crt").display()
        ),
        b"",
    );
    let mut agent = home.trading("ACME", "RETAIL", &partner.url, "").start();
    agent.wait_log("expires within 7 day(s)");
    agent.write("p2pagent.cfg", agent.read("p2pagent.cfg") + "set --renew-before=30d");
    agent.ok("reload");
    agent.wait_log("key pair generated to succeed");
    agent.crash_and_restart();
    agent.wait_log("its successor is waiting");
    let [old, new] = &keys(&agent, "E")[..] else { panic!("one successor") };
    assert_eq!([&new["subject"], &new["state"]], ["CN=acme,O=Acme\\,Inc.", "pending"]);
    assert_eq!(new["active_from"].as_str().unwrap().replace(".000", ""), old["not_after"]);
    assert_eq!(agent.send("-sC")["state"], "sent");
    assert_eq!(agent.ok("showmessage 1")["signed_with"], old["fingerprint"]);
    assert_eq!(agent.ok("offerkey ACME RETAIL --force")["fingerprints"][0], new["fingerprint"]);
}

#[test]
fn a_cas_answer_is_imported_with_its_chain_after_a_restart() {
    let partner = Partner::answering(200);
    let mut agent = Agent::acme(&partner.url, "");
    agent.ok("certrequest ACME RETAIL acme.csr --new --for=O=Acme;CN=from-ca");
    agent.crash_and_restart();
    let issued =
        openssl("x509 -req -CA ca.crt -CAkey ca.key -set_serial 9 -days 30", agent.read("acme.csr").as_bytes());
    agent.write("answer.pem", [agent.read("pki/ca.crt").as_bytes(), &issued].concat());
    let is_verified_by_the_ca = |request: Message| {
        agent.write("content", request.parts().remove(0));
        let certificates = openssl("pkcs7 -inform DER -print_certs -noout", &request.signature_der());
        openssl(
            &format!("cms -verify -binary -inform DER -CAfile ca.crt -content {}", agent.path("content").display()),
            &request.signature_der(),
        );
        String::from_utf8(certificates).unwrap().matches("subject=").count() == 2
    };
    for command in ["importkey ACME RETAIL E -fCanswer.pem", "addkey ACME RETAIL E 2048 ca.crt CN=made-here"] {
        agent.ok(command);
        agent.send("-sC");
        assert!(is_verified_by_the_ca(partner.last()), "{command}");
    }
    assert_eq!(keys(&agent, "E")[1]["subject"], "CN=from-ca,O=Acme");
}

#[test]
fn a_listener_takes_a_changed_tls_certificate_by_itself() {
    let address = free_address();
    let agent = Agent::acme(
        &format!("https://{address}/"),
        &format!(
            "addpair ACME RETAIL https://{address}/ * * inbox\nstart https://{address}/ --tls-cert=pki/tls.crt --tls-key=pki/tls.key"
        ),
    );
    let is_trusted_as = |name: &str| agent.send(&format!("-n1 --tls-ca={}", key(name).display()))["state"] == "sent";
    assert_eq!(["tls.crt", "ec.crt"].map(is_trusted_as), [true, false]);
    ["crt", "key"]
        .iter()
        .for_each(|kind| agent.write(&format!("pki/tls.{kind}"), agent.read(&format!("pki/ec.{kind}"))));
    agent.wait_log("has taken its changed TLS files");
    assert_eq!(["tls.crt", "ec.crt"].map(is_trusted_as), [false, true]);
}
