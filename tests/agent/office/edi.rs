use super::*;
use std::path::PathBuf;

#[test]
fn the_corpus_is_found_by_control_number_and_routed_by_type() {
    needs!(corpus().is_dir(), "the corpus");
    let files = [
        ("staedi/x12/simple810.edi", "000000020", "810"),
        ("staedi/x12/invoice810_po850_dual.edi", "000000020", "850"),
        ("staedi/x12/simple997.edi", "508121953", "997"),
        ("staedi/x12/simple997-multiple-interchanges.edi", "000000003", "997"),
        ("staedi/x12/simple999.edi", "2870001", "999"),
        ("staedi/x12/simple_with_binary_segment.edi", "508121953", "000"),
        ("staedi/x12/ts210_80char.edi", "000026003", "210"),
        ("staedi/x12/ts214_ellipses_segterm.edi", "757760001", "214"),
        ("libas2/sample_edi.edi", "000043501", "940"),
        ("staedi/edifact/invoic_d93a_una.edi", "9908021557", "INVOIC"),
        ("staedi/edifact/invoic_d97b.edi", "00000000000778", "INVOIC"),
        ("staedi/edifact/invoic_d97b_una.edi", "00000000000117", "INVOIC"),
        ("staedi/edifact/wrapped_invoic_d97b_una.edi", "00000000000778", "INVOIC"),
        ("staedi/edifact/orders-with-group.edi", "2722166169492", "ORDERS"),
        ("mako/contrl_action_4.edi", "9900357000004", "CONTRL"),
    ];
    let types = ["850", "810", "997", "999", "000", "210", "214", "940", "invoic", "orders", "contrl"];
    let agent = Agent::acme(
        "*",
        &types.map(|kind| format!("addroute * ACME edi-type {kind} by/{}\n", kind.to_uppercase())).concat(),
    );
    for (file, control, kind) in files {
        let bytes = std::fs::read(corpus().join(file)).unwrap();
        assert_eq!(agent.post(&document(&bytes).as2()).disposition(), "processed");
        let (newest, found) = (agent.messages("").remove(0), agent.messages(&format!("--search={control}")));
        assert_eq!(found.first(), Some(&newest), "{file}");
        let path = PathBuf::from(newest["files"][0].as_str().unwrap());
        assert_eq!(
            (path.parent().unwrap(), std::fs::read(&path).unwrap()),
            (&*agent.path(&format!("by/{kind}")), bytes)
        );
    }
    for unreadable in
        [std::fs::read(corpus().join("staedi/tradacoms/order.edi")).unwrap(), b"ISA*00*cut".to_vec(), b"UNA".to_vec()]
    {
        assert_eq!(agent.post(&document(unreadable).as2()).disposition(), "processed");
    }
    assert_eq!(agent.inbox().len(), 3);
}

#[test]
fn routes_pick_by_name_type_and_subject_also_across_file_systems_and_restarts() {
    let elsewhere = tempfile::tempdir_in("/dev/shm").unwrap();
    let mut agent = Agent::acme("*", "getpairs\nset -df");
    agent.ok(&format!("addroute RETAIL ACME filename *.PDF {}", elsewhere.path().display()));
    for line in [
        "addroute RETAIL ACME content-type */xml xml",
        "addroute RETAIL * subject *urgent* urgent",
        "addroute OTHER ACME subject * other",
    ] {
        agent.ok(line);
    }
    agent.crash_and_restart();
    let large = document(vec![b'p'; 300_000]).with("Content-Disposition", "attachment; filename=a.pdf");
    for message in [large, document("<a/>").with("Content-Type", "text/xml"), document(ORDER)] {
        agent.post(&message.as2().with("Subject", "Very URGENT"));
    }
    agent.ok("removeroute RETAIL * subject *urgent*");
    agent.post(&document(ORDER).as2().with("Subject", "urgent"));
    assert_eq!(std::fs::read(elsewhere.path().join("a.pdf")).unwrap().len(), 300_000);
    assert_eq!(["xml", "urgent", "inbox", "other"].map(|folder| agent.names(folder).len()), [1, 1, 1, 0]);
    assert_eq!(
        (agent.ok("listroutes").as_array().unwrap().len(), agent.sql("SELECT count(*) FROM p2proute")),
        (3, "3".into())
    );
    agent.ok("audit");
}

fn x12(function: &str, control: u32, body: &str) -> String {
    format!(
        "ISA*00*          *00*          *ZZ*A              *ZZ*B              *260101*1200*U*00401*{control:09}*0*P*>~GS*{function}*A*B*20260101*1200*{control}*X*004010~{body}"
    )
}

#[test]
fn acknowledgements_are_matched_and_the_rejected_and_overdue_reported() {
    let partner = Partner::answering(200);
    let agent = Agent::acme(&partner.url, "set --alert=alerts\naddpair OTHER ACME * * * inbox in");
    let send = |text: String, options: &str| {
        agent.write("order.edi", text);
        agent.send(options)["id"].clone()
    };
    let [accepted, rejected] = [1, 2].map(|control| send(x12("PO", control, "ST*850*1~"), "--ack-wait=1h"));
    let edifact = send("UNB+UNOA:3+A+B+260101:1200+X7'UNH+1+ORDERS:D:96A'".to_owned(), "");
    let overdue = send(x12("PO", 3, "ST*850*1~"), "--ack-wait=100ms");
    send(x12("FA", 4, "ST*997*1~"), "--ack-wait=100ms");

    agent.post(&document(x12("FA", 8, "ST*997*1~AK1*PO*3~AK9*A~")).as2().with("AS2-From", "OTHER"));
    agent.post(&document(x12("FA", 9, "ST*997*1~AK1*PO*0001~AK9*A*1*1*1~ST*999*2~AK1*PO*2~AK9*R*1*1*0~")).as2());
    agent.post(&document("UNB+UNOA:3+B+A+260101:1200+1'UNH+1+CONTRL:D:3'UCI+X7+A+B+7'").as2());
    wait_until("the alerts", || agent.names("alerts").len() == 2);
    let ids = |state: &str| {
        agent.messages(&format!("--ack={state}")).iter().map(|message| message["id"].clone()).collect::<Vec<_>>()
    };
    assert_eq!(
        ["accepted", "rejected", "overdue", "awaited"].map(ids),
        [vec![edifact, accepted], vec![rejected], vec![overdue], vec![]]
    );
    let alerts: String = agent.names("alerts").iter().map(|name| agent.read(&format!("alerts/{name}"))).collect();
    for part in ["RETAIL rejected PO group 2 (code R)", "has come for PO group 3"] {
        assert_has(&alerts, part);
    }
}

#[test]
fn ebcdic_is_converted_both_ways_and_a_failed_file_comes_back_as_it_was() {
    let (text, partner) =
        (x12("PO", 5, "ST*850*1~N1*[é]~"), Partner::new(|_, count| Message::default().response([200, 400][count])));
    let agent = Agent::acme(&partner.url, "set --charset=ibm1047");
    agent.write("text", &text);
    let iconv = |to: &str| {
        std::process::Command::new("iconv")
            .args(["-f", "utf8", "-t", to])
            .arg(agent.path("text"))
            .output()
            .unwrap()
            .stdout
    };
    let (ebcdic, wire) = (iconv("ibm1047"), iconv("latin1"));
    agent.post(&document(&wire).as2());
    agent.write("order.edi", &ebcdic);
    assert_eq!(agent.send("")["edi"]["types"][0], "850");
    assert_eq!(
        (agent.inbox(), partner.last().header("Content-Type"), partner.last().body),
        (vec![ebcdic.clone()], "application/edi-x12", wire)
    );
    agent.send("");
    wait_until("the kept file", || std::fs::read(agent.path("error/order.edi")).is_ok_and(|kept| kept == ebcdic));
}

#[test]
fn a_mistyped_location_is_no_folder() {
    let agent = Agent::acme("*", "");
    assert_has(agent.fails("set --alert=ops@example.com"), "did you mean mailto:");
    assert_has(agent.fails("addpair A B * * * mq:/QM/IN in"), "did you mean mq://");
}
