//! Every principal against every operation.

use crate::{
    access::{Action, Principal, Proof, WebUser},
    base::fault::Cause,
    language::{self, Command, OptionWords, script::Statement},
    model::{Direction, Partnership, PartnershipId, Provenance, Role, Scope, settings::OrderRights},
    operations::{self, *},
    registry::{Change, Config, Registry},
};
use std::{collections::BTreeSet, net::Ipv4Addr, sync::Arc};

/// The columns, in their groups:
///
/// - the configuration, and the operator;
/// - a work order under `--order-rights=send`, `partners` and `all`;
/// - a web viewer, a web admin, and web admins who are confined to RETAIL and to another partner;
/// - a fleet's Admin.
///
/// A confined user who is allowed an operation on messages finds only their own; `confinement.rs` shows that.
const COMMANDS: &[(&str, &str)] = &[
    ("yy yyy yyyy -", "listdocuments"),
    ("yy yyy yyyy -", "showorder 4711"),
    ("yy yyy yyyy -", "listmessages"),
    ("yy yyy yyyy -", "showmessage 1"),
    ("yy yyy yyyy -", "listsends"),
    ("yy yyy yyyy -", "listpairs"),
    ("yy yyy yyyy -", "listroutes"),
    ("yy yyy yyyy -", "listkeys"),
    ("yy yyy yyyy -", "status"),
    ("yy yyy yy-- -", "listinbound"),
    ("yy yyy yy-- -", "listtransports"),
    ("yy yyy yyyy -", "listservers"),
    ("yy yyy yyyy -", "listchanges"),
    ("yy --y -yyy -", "listusers"),
    ("yy --y -yyy -", "listtokens"),
    ("yy --y -y-- -", "audit"),
    // Sends and messages.
    ("yy yyy ---- -", "send http ACME RETAIL -fNorder.edi"),
    ("yy yyy -yyy -", "resend 1"),
    ("yy yyy -yyy -", "resubmit 1"),
    ("yy yyy -yyy -", "cancel --state=queued"),
    ("yy --y ---- -", "cancel s1"),
    ("yy --y ---- -", "cancel d1"),
    ("yy -yy -yy- -", "hold ACME RETAIL"),
    ("yy -yy -yy- -", "release ACME RETAIL"),
    ("yy -yy ---- -", "importreceipt mdn.eml"),
    ("yy --- -yyy -", "dismiss 1"),
    ("yy --- -yyy -", "undismiss 1"),
    ("yy --- -yyy -", "replay 1"),
    ("yy --- -yyy -", "redeliver 1"),
    ("yy --- -yy- -", "doctor ACME RETAIL"),
    ("yy --- ---- -", "doctor sftp://acme@files.example/in"),
    ("yy --- ---- -", "doctor s3://edi/in"),
    ("yy --- ---- -", "evidence 1 one.zip"),
    // Partners.
    ("yy yyy yyyy -", "listpartners"),
    ("yy yyy yyyy -", "showpartner RETAIL"),
    ("yy -yy ---- -", "addpartner RETAIL --url=http://127.0.0.1:9/"),
    ("yy -yy -yy- -", "removepartner RETAIL"),
    ("yy yyy yyyy -", "exportpartners"),
    ("yy --- -yyy -", "importpartners partners.csv"),
    ("yy --- -y-- -", "setup ACME *"),
    ("yy --- ---- -", "showconfig"),
    ("yy yyy yyyy -", "showprofile"),
    ("yy --- -yy- -", "invite RETAIL --expires=3d"),
    ("yy yyy yyyy -", "listinvites"),
    ("yy --- -yy- -", "approve RETAIL"),
    ("yy --- -yy- -", "decline RETAIL"),
    ("yy --- -yy- -", "removeinvite RETAIL"),
    ("yy --- ---- -", "start portal://127.0.0.1:9/"),
    // Expectations and reports.
    ("yy --y -yy- -", "addexpectation orders in RETAIL 850 --every=4h"),
    ("yy --y -y-- -", "addexpectation orders in * 850 --every=4h"),
    ("yy --y -yyy -", "removeexpectation orders"),
    ("yy yyy yyyy -", "listexpectations"),
    ("yy yyy yyyy -", "listmissed"),
    ("yy --- -yyy -", "dismissmissed orders"),
    ("yy yyy yyyy -", "report"),
    // Pairs and routes.
    ("yy -yy ---- -", "addpair ACME RETAIL http://127.0.0.1:9/ * * *"),
    ("yy -yy ---- -", "removepair ACME RETAIL"),
    ("yy -yy ---- -", "insertpair ACME RETAIL http://127.0.0.1:9/ * * *"),
    ("yy -yy ---- -", "deletepair ACME RETAIL http"),
    ("yy -yy ---- -", "getpairs"),
    ("yy --y ---- -", "addroute RETAIL ACME filename *.pdf inbox/paper"),
    ("yy --y ---- -", "removeroute RETAIL ACME"),
    ("yy --- ---- -", "revert ACME RETAIL"),
    // Partners' certificates.
    ("yy -yy ---- -", "importkey ACME RETAIL J -fCretail.crt"),
    ("yy -yy ---- -", "removekey ACME RETAIL J"),
    ("yy -yy ---- -", "insertkey ACME RETAIL J retail.crt *"),
    ("yy -yy ---- -", "deletekey ACME RETAIL J n"),
    ("yy -yy ---- -", "getkeys"),
    ("yy -yy -yy- -", "acceptkey ACME RETAIL"),
    ("yy -yy -yy- -", "rejectkey ACME RETAIL"),
    // Our own keys.
    ("yy --y ---- -", "importkey ACME RETAIL E -fCacme.crt -fKacme.key"),
    ("yy --y ---- -", "importkey ACME RETAIL O -fCacme.crt -fKacme.key"),
    ("yy --y ---- -", "addkey ACME RETAIL E 2048 self CN=acme"),
    ("yy --y ---- -", "removekey ACME RETAIL E"),
    ("yy --y ---- -", "offerkey ACME RETAIL"),
    ("yy --y ---- -", "acceptkey ACME RETAIL --ours"),
    ("yy --y -y-- -", "rollover ACME --activate=30d"),
    ("yy --y ---- -", "rollover ACME --activate=30d -fCnext.crt -fKnext.key"),
    ("yy --y -y-- -", "rollover ACME --partner=RETAIL --accepted"),
    ("yy yyy yyyy -", "listrollover"),
    ("yy yyy yyyy -", "showrollover ACME"),
    ("yy --- ---- -", "addkey ACME RETAIL E 2048 acme CN=issued"),
    ("yy --- ---- -", "insertkey ACME RETAIL E acme.crt acme.key"),
    ("yy --- ---- -", "deletekey ACME RETAIL E n"),
    ("yy --- ---- -", "exportkey ACME RETAIL E acme.crt acme.key"),
    ("yy --- ---- -", "certrequest ACME RETAIL"),
    // The agent.
    ("yy --y ---- -", "set -m0"),
    ("yy --y ---- -", "set --charset=ibm037"),
    ("yy --- ---- -", "set --require=none"),
    ("yy --- ---- -", "set --order-rights=all"),
    ("yy --- ---- -", "set --send-root=anywhere"),
    ("yy --y ---- -", "start http://127.0.0.1:9/"),
    ("yy --y ---- -", "stop http://127.0.0.1:9/"),
    ("yy --y ---- -", "start beacon"),
    ("yy --y ---- -", "stop router"),
    ("yy --y ---- -", "reload"),
    ("yy --y ---- -", "shutdown"),
    ("yy --- ---- -", "backup copy"),
    ("yy --- ---- -", "rekey another-key"),
    ("yy --- ---- -", "start web://127.0.0.1:9/"),
    ("yy --- ---- -", "stop web://127.0.0.1:9/"),
    ("yy --- -y-- -", "adduser ann admin"),
    ("yy --- -y-- -", "removeuser ann"),
    ("yy --- -y-- -", "resettotp ann"),
    ("yy --- -y-- -", "addtoken erp operator --partners=RETAIL --expires=90d"),
    ("yy --- -y-- -", "removetoken erp"),
    // The cluster.
    ("yy --- ---- -", "dbconnect"),
    ("yy --- ---- -", "dbmigrate"),
    ("yy --- ---- -", "start p2p://"),
    ("yy --- ---- -", "start p2p://127.0.0.1:9"),
    ("yy --- ---- -", "stop p2p://127.0.0.1:9"),
    ("yy --- ---- -", "addserver dmz 0 T http://127.0.0.1:9/ p2p://127.0.0.1:10"),
    ("yy --- ---- -", "removeserver dmz"),
    ("yy --- ---- -", "insertserver dmz 0 T http://127.0.0.1:9/ p2p://127.0.0.1:10"),
    ("yy --- ---- -", "deleteserver dmz"),
    ("yy --- ---- -", "remotepair dmz ACME RETAIL http://127.0.0.1:9/ * * *"),
    ("yy --y ---- -", "getservers"),
    ("yy --y ---- -", "remoteserver dmz"),
    ("yy --y ---- -", "remotekey ACME RETAIL J"),
];

fn web(role: Role, partner: Option<&str>) -> Principal {
    let scope = partner.map_or(Scope::All, |partner| Scope::Partners(Arc::new(BTreeSet::from([partner.to_owned()]))));
    Principal::Web(WebUser {
        name: "ann".to_owned(),
        address: Ipv4Addr::LOCALHOST.into(),
        role,
        scope,
        proof: Proof::Login,
    })
}

struct Table {
    config: Arc<Config>,
    operations: BTreeSet<&'static str>,
    actions: Vec<Action>,
    differences: Vec<String>,
}

impl Table {
    fn row(&mut self, expected: &str, label: &str, name: &'static str, operation: &impl Operation) {
        let groups = [
            vec![Principal::Configuration, Principal::Operator],
            [OrderRights::Send, OrderRights::Partners, OrderRights::All].map(Principal::WorkOrder).to_vec(),
            vec![
                web(Role::Viewer, None),
                web(Role::Admin, None),
                web(Role::Admin, Some("RETAIL")),
                web(Role::Admin, Some("HARBOR")),
            ],
            vec![Principal::Admin],
        ];
        let verdict = |who: &Principal| match operation.demand().judge(who, &self.config) {
            Ok(_) => 'y',
            Err(_) => '-',
        };
        let found = groups.map(|group| group.iter().map(verdict).collect::<String>()).join(" ");

        if found != expected {
            self.differences.push(format!("{label}: expected {expected}, found {found}"));
        }
        self.operations.insert(name);
        self.actions.push(operation.demand().action);
    }

    fn command(&mut self, expected: &str, line: &str) {
        match language::parse(&Statement::from_line(line), &self.config.home) {
            Ok(Command::Perform(request)) => self.row(expected, line, request.name(), &*request),
            Ok(_) => panic!("{line} is no operation"),
            Err(mistake) => panic!("{line}: {}", mistake.fault),
        }
    }

    /// For an operation that no command stands for.
    fn call<O: Operation>(&mut self, expected: &str, operation: O) {
        let name = std::any::type_name::<O>().rsplit("::").next().unwrap();
        self.row(expected, name, name, &operation);
    }
}

#[test]
fn every_principal_against_every_operation() {
    let home = tempfile::tempdir().unwrap();
    let registry = Registry::new(home.path().to_owned(), &OptionWords);
    let pair = Partnership::new(PartnershipId::new("ACME", "RETAIL"), Direction::Out);
    let addition = registry.get().prepare(Change::AddPair(Box::new(pair))).unwrap();
    registry.apply(addition, &Provenance::Console).unwrap();
    let config = registry.get();
    let mut table = Table { config, operations: BTreeSet::new(), actions: Vec::new(), differences: Vec::new() };
    let names = PartnershipId::new("ACME", "RETAIL");
    let upload = SendUpload {
        names: names.clone(),
        file_name: None,
        subject: None,
        content_type: None,
        headers: Vec::new(),
        wait: None,
        announced_size: 0,
        content: Box::new(std::io::empty()),
    };

    for (expected, line) in COMMANDS {
        table.command(expected, line);
    }
    table.call("yy yyy yyyy -", ShowBacklog);
    table.call("yy yyy yyyy -", CountMessages(MessageFilter::default()));
    table.call("yy yyy yyyy -", CountTraffic { bounds: Vec::new() });
    table.call("yy yyy yyyy -", ShowQueue { partner: None, limit: 1 });
    table.call("yy yyy yyyy -", ReadMetrics);
    table.call("yy yyy yyyy -", ShowTraffic { hours_in_a_bar: 1 });
    table.call("yy yyy yyyy -", WatchKeys { limit: 1 });
    table.call("yy yyy yyyy -", SearchCertificates::default());
    let activation =
        ChangeActivation { names: names.clone(), fingerprint: String::new(), active_from: Default::default() };
    table.call("yy --- -yy- -", activation);
    table.call("yy yyy yyyy -", ShowCertificate { fingerprint: String::new() });
    table.call("yy --- yyyy -", ListDocuments(1.into()));
    table.call("yy --- yyyy -", DownloadDocument { message: 1.into(), number: 1 });
    table.call("yy --- yyyy -", DownloadEvidence(1.into()));
    table.call("yy --- -yy- -", upload);
    let partner = crate::model::PartnerId::receiver_of(&names);
    let change = ChangePartner::new(partner, Precondition::None, PartnerFields::default(), Vec::new(), String::new());
    table.call("yy --- -yy- -", change);
    table.call("yy --- -yy- -", EditPartners::new(vec![PartnerEdit::RemovePair(names)], String::new()));
    table.call(
        "yy -yy ---- -",
        TakeProfile { name: String::new(), profile: Err(Cause::BadParameter.because("it is not read")) },
    );
    table.call("-- --- ---- y", ObeyAdmin(Default::default()));

    assert!(table.differences.is_empty(), "{}", table.differences.join("\n"));
    let unjudged: Vec<_> = operations::NAMES.iter().filter(|name| !table.operations.contains(*name)).collect();
    assert!(unjudged.is_empty(), "the table lacks the operations {unjudged:?}");
    let unused: Vec<_> = Action::ALL.iter().filter(|action| !table.actions.contains(action)).collect();
    assert!(unused.is_empty(), "no row of the table asks for the actions {unused:?}");
}
