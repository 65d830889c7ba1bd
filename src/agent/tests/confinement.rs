//! A principal that is confined to RETAIL gets nothing of HARBOR, from any query.

use crate::{
    access::{Principal, Proof, WebUser},
    agent::Agent,
    base::{fault::Cause, workers::Threads},
    language::script::Statement,
    model::{Role, Scope, State},
    operations::*,
};
use serde::Serialize;
use std::{collections::BTreeSet, net::Ipv4Addr, sync::Arc};

const RETAILS_FAILED: i64 = 1;
const HARBORS_FAILED: i64 = 3;
const HARBORS_QUEUED: i64 = 4;

/// An agent whose traffic never starts. Each partner has a pair, a route, a key, a hold, a repeating send,
/// a failed message and a queued one.
struct Site {
    agent: Arc<Agent>,
    _threads: Threads,
    _home: tempfile::TempDir,
}

fn order_for(partner: &str) -> String {
    format!("UNB+UNOA:3+ACME+{partner}+260101:1200+1'UNH+1+ORDERS:D:96A'BGM+220+4711'UNT+3+1'UNZ+1+1'")
}

impl Site {
    fn new() -> Site {
        let home = tempfile::tempdir().unwrap();
        let mut configuration = String::new();
        for partner in ["RETAIL", "HARBOR"] {
            std::fs::write(home.path().join(format!("{partner}.edi")), order_for(partner)).unwrap();
            std::fs::create_dir(home.path().join(format!("to-{partner}"))).unwrap();
            configuration += &format!(
                "addpair ACME {partner} http://127.0.0.1:9/ * * * out
                 addpair {partner} ACME * * * inbox in
                 addroute {partner} ACME filename *.pdf inbox/{partner}
                 addkey ACME {partner} E 2048 self CN=for-{partner}
                 hold ACME {partner}
                 send http ACME {partner} -fN{partner}.edi
                 send http ACME {partner} -fN{partner}.edi
                 send http ACME {partner} -fPto-{partner} -tC1h\n"
            );
        }
        let file = home.path().join("p2pagent.cfg");
        std::fs::write(&file, configuration).unwrap();

        let threads = Threads::new().unwrap();
        let agent = Agent::open(&file, &[], &threads).unwrap();
        agent.start_up(&[], &|reply| assert_eq!(reply.error, None)).unwrap();
        for id in [RETAILS_FAILED, HARBORS_FAILED] {
            let fail = move |db: &crate::store::ledger::Db| {
                let mut message = db.messages().get(id)?.unwrap();
                message.state = State::Failed;
                db.jobs().end_all_of(id)?;
                db.messages().update(&mut message)
            };
            agent.foundation.store.ledger.write(fail).wait().unwrap();
        }
        Site { agent, _threads: threads, _home: home }
    }

    fn confined() -> Caller<'static> {
        let scope = Scope::Partners(Arc::new(BTreeSet::from(["RETAIL".to_owned()])));
        let user = WebUser {
            name: "ann".to_owned(),
            address: Ipv4Addr::LOCALHOST.into(),
            role: Role::Admin,
            scope,
            proof: Proof::Login,
        };
        Caller::new(Principal::Web(user))
    }

    fn ask<O: Operation>(&self, operation: O) -> O::Output {
        self.agent.operations.perform(&Site::confined(), operation).unwrap()
    }

    fn refusal(&self, operation: impl Operation) -> Cause {
        self.agent.operations.perform(&Site::confined(), operation).err().expect("a refusal").cause
    }

    fn run(&self, line: &str, caller: &Caller) -> crate::language::Reply {
        self.agent.interpreter.run(&Statement::from_line(line), caller)
    }
}

#[track_caller]
fn assert_only_retail(answer: impl Serialize) {
    let text = serde_json::to_string(&answer).unwrap();
    assert!(text.contains("RETAIL") && !text.contains("HARBOR"), "{text}");
}

#[test]
fn lists_and_counts_have_only_the_partner() {
    let site = Site::new();
    let operator = Caller::new(Principal::Operator);

    for line in ["listmessages", "listmessages --search=.edi", "listsends", "listpairs", "listroutes", "listkeys"] {
        assert!(site.run(line, &operator).data.to_string().contains("HARBOR"), "{line}");
        assert_only_retail(site.run(line, &Site::confined()).data);
    }
    for line in ["listmessages --to=HARBOR", "listmessages --search=HARBOR"] {
        assert_eq!(site.run(line, &operator).data.as_array().unwrap().len(), 2);
        assert_eq!(site.run(line, &Site::confined()).data, serde_json::json!([]));
    }
    for line in ["listinbound", "listtransports", "audit"] {
        let reply = site.run(line, &Site::confined());
        assert_eq!(reply.data["code"], Cause::Forbidden.code(), "{line}");
    }

    let backlog = site.ask(ShowBacklog).unwrap();
    assert_eq!((backlog.attention[0].count, backlog.queues[0].depth), (1, 1));
    assert_only_retail(backlog);
    let traffic = site.ask(ShowTraffic { hours_in_a_bar: 1 });
    assert_eq!(traffic.iter().map(|bar| bar.sent + bar.failed).sum::<u64>(), 2);
    assert_only_retail(site.ask(WatchKeys { limit: 10 }).in_use);
}

#[test]
fn documents_and_orders_are_only_the_partners() {
    let site = Site::new();
    let operator = Caller::new(Principal::Operator);

    for line in ["listdocuments", "listdocuments --order=4711", "showorder 4711"] {
        assert!(site.run(line, &operator).data.to_string().contains("HARBOR"), "{line}");
        assert_only_retail(site.run(line, &Site::confined()).data);
    }
    assert_eq!(site.run("listdocuments --partner=HARBOR", &Site::confined()).data["code"], Cause::NotFound.code());
    assert_eq!(site.run("showorder 4711 --partner=HARBOR", &Site::confined()).data["code"], Cause::NotFound.code());
}

#[test]
fn expectations_misses_and_totals_are_only_the_partners() {
    let site = Site::new();
    let operator = Caller::new(Principal::Operator);
    for words in ["ours in RETAIL", "theirs in HARBOR", "all in *"] {
        assert_eq!(site.run(&format!("addexpectation {words} 850 --every=1h"), &operator).error, None);
    }
    for id in [RETAILS_FAILED, HARBORS_FAILED] {
        let deliver = move |db: &crate::store::ledger::Db| {
            let message = crate::model::Message { state: State::Delivered, ..db.messages().get(id)?.unwrap() };
            db.movements().note_end_of_send(&message, message.created)
        };
        site.agent.foundation.store.ledger.write(deliver).wait().unwrap();
    }
    for hours in [0, 2] {
        let now = jiff::Timestamp::now() + jiff::SignedDuration::from_hours(hours);
        site.agent.operations.expectations.bookkeeper.round(now).unwrap();
    }

    for line in ["listexpectations", "listmissed", "report"] {
        assert!(site.run(line, &operator).data.to_string().contains("HARBOR"), "{line}");
        assert_only_retail(site.run(line, &Site::confined()).data);
    }
    for line in [
        "removeexpectation theirs",
        "removeexpectation all",
        "dismissmissed theirs",
        "addexpectation all in RETAIL 850 --every=1h",
    ] {
        assert!(site.run(line, &Site::confined()).error.is_some(), "{line}");
    }
    assert_eq!(site.run("dismissmissed all", &Site::confined()).data["dismissed"], 1);
    assert_eq!(site.run("removeexpectation ours", &Site::confined()).error, None);
}

#[test]
fn what_is_another_partners_does_not_exist() {
    let site = Site::new();
    let operator = Caller::new(Principal::Operator);
    let theirs = site.agent.operations.perform(&operator, ShowMessage(HARBORS_FAILED.into())).unwrap().message;
    let keys = site.agent.operations.perform(&operator, ListKeys).unwrap();
    let certificate_for = |partner: &str| ShowCertificate {
        fingerprint: keys.iter().find(|key| key.to == partner).unwrap().fingerprint.clone(),
    };

    assert_only_retail(site.ask(ShowMessage(RETAILS_FAILED.into())));
    assert_eq!(site.ask(DownloadDocument { message: RETAILS_FAILED.into(), number: 1 }).name, "RETAIL.edi");
    assert!(site.ask(certificate_for("RETAIL")).contains("BEGIN CERTIFICATE"));

    assert_eq!(site.refusal(certificate_for("HARBOR")), Cause::NotFound);
    for name in [MessageName::from(theirs.id), MessageName(theirs.message_id)] {
        assert_eq!(site.refusal(ShowMessage(name.clone())), Cause::NotFound);
        assert_eq!(site.refusal(ListDocuments(name.clone())), Cause::NotFound);
        assert_eq!(site.refusal(DownloadDocument { message: name.clone(), number: 1 }), Cause::NotFound);
        assert_eq!(site.refusal(DownloadEvidence(name.clone())), Cause::NotFound);
        for verb in ["resend", "resubmit", "cancel", "dismiss", "replay", "redeliver"] {
            let reply = site.run(&format!("{verb} {name}"), &Site::confined());
            assert_eq!(reply.data["error"], format!("there is no message {name}"), "{verb}");
        }
    }
}

#[test]
fn a_filter_acts_only_on_the_partner() {
    let site = Site::new();
    let ids = |line: &str| site.run(line, &Site::confined()).data["ids"].clone();

    assert_eq!(ids("dismiss --state=failed"), serde_json::json!([1]));
    assert_eq!(ids("resend --state=failed"), serde_json::json!([1]));
    assert_eq!(ids("cancel --state=queued"), serde_json::json!([1, 2]));

    let state_of =
        |id: i64| site.run(&format!("showmessage {id}"), &Caller::new(Principal::Operator)).data["state"].clone();
    assert_eq!([state_of(HARBORS_FAILED), state_of(HARBORS_QUEUED)], ["failed", "queued"]);
}
