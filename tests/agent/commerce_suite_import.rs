//! `p2pagent import commerce-suite`.

use crate::support::*;
use std::{
    collections::BTreeMap,
    fs,
    os::unix::fs::PermissionsExt,
    path::{Path, PathBuf},
};

/// An empty home, as the target of an import.
fn new_home() -> Home {
    let home = Home::new();
    fs::remove_dir_all(home.path("pki")).unwrap();
    fs::remove_file(home.path("order.edi")).unwrap();
    home
}

/// A folder `P2PAgent` with ACME's key and RETAIL's certificate, spelled as on a Windows disk.
fn old_machine(configuration: impl AsRef<[u8]>) -> Home {
    let machine = new_home();
    machine.write("P2PAgent/P2PAGENT.CFG", configuration);
    for (name, original) in [("Acme.cer", "acme.crt"), ("Acme.PRV", "acme.key"), ("RETAIL.CER", "retail.crt")] {
        machine.write(&format!("P2PAgent/PKI/{name}"), fs::read(key(original)).unwrap());
    }
    machine
}

fn import(machine: &Home, home: &Home, more: &[&str]) -> Output {
    let out = format!("--out={}", home.path("").display());
    machine.run(&[&["import", "commerce-suite", "P2PAgent", &out], more].concat())
}

fn utf16(text: &str) -> Vec<u8> {
    format!("\u{feff}{}", text.replace('\n', "\r\n")).encode_utf16().flat_map(u16::to_le_bytes).collect()
}

fn contents(folder: &Path) -> BTreeMap<PathBuf, Vec<u8>> {
    let mut found = BTreeMap::new();
    for path in fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()) {
        if path.is_dir() {
            found.extend(contents(&path));
        }
        found.insert(path.clone(), fs::read(path).unwrap_or_default());
    }
    found
}

/// The report's first part.
fn obstacles(output: &Output) -> &str {
    output.stdout.split("\n\n").next().unwrap()
}

#[test]
fn a_windows_home_trades_as_it_did() {
    let home = new_home();
    let retail = Home::new().trading("RETAIL", "ACME", &home.url(), "").start();
    let machine = old_machine(utf16(&format!(
        r#"<xml>
# Café Acme's settings
<command>set -lpC:\iSoft\p2pagent\Log -of -oswo --workorder-interval=200ms</command>
<command>addpair ACME RETAIL {retail} {ours} ACME inbox -sC -e -r1</command>
<command>addpair RETAIL ACME {ours} * RETAIL "D:\EDI\In & Out\retail"</command>
<command>batch c:\isoft\p2pagent\keys.WO</command>
<command>start {ours}</command>
<command>send http ACME RETAIL -fPd:\edi\OUTBOX -fSedi -
tC1s -tE20990101000000</command>
</xml>
"#,
        retail = retail.url(),
        ours = home.url()
    )));
    machine.write(
        "P2PAgent/Keys.wo",
        "<command>importkey ACME RETAIL E -fCpki\\acme.cer\r\n -fKC:\\ISOFT\\P2PAGENT\\pki\\acme.prv</command>\r\n\
         <command>importkey ACME RETAIL J -fCretail.cer</command>\x1a",
    );
    machine.write("P2PAgent/WorkOrder/First.WO", b"<command>send http ACME RETAIL -fNCAF\xc9.txt</command>");
    machine.write("P2PAgent/Café.TXT", "from a waiting work order");
    machine.write("P2PAgent/test1.wo", r"<command>send http ACME RETAIL -fNd:\edi\test.txt --wait</command>");
    // A work order may send no file from a hidden folder, as those of `Home` are.
    let drive = tempfile::Builder::new().prefix("drive").tempdir().unwrap();
    let edi = drive.path().join("edi");
    fs::create_dir_all(edi.join("Outbox")).unwrap();
    fs::write(edi.join("Test.txt"), "from a batch file").unwrap();
    fs::write(edi.join("Outbox/ORDER.EDI"), "from the outbox").unwrap();

    let before = contents(&machine.path(""));
    let imported = import(&machine, &home, &[&format!(r"--map-path=d:\edi={}", edi.display())]);
    assert_eq!(imported.code, 1, "{}", imported.text);
    assert_has(obstacles(&imported), "Would stop or change traffic (1):\n  1 work order(s) wait in");
    assert_eq!(contents(&machine.path("")), before);
    assert!(imported.stdout.starts_with(&home.read("import-report.txt")));
    for part in [
        "P2PAGENT.CFG: it had UTF-16 and carriage returns",
        r"c:\isoft\p2pagent is taken for the old home",
        "Keys.wo:3: the file is in the PKI folder\n    - importkey ACME RETAIL J -fCretail.cer\n    + importkey ACME RETAIL J -fCPKI/RETAIL.CER",
    ] {
        assert_has(&imported.stdout, part);
    }
    assert_has(home.read("p2pagent.cfg"), "\n# Café Acme's settings\n");
    assert_eq!(fs::metadata(home.path("PKI/Acme.PRV")).unwrap().permissions().mode() & 0o077, 0);

    // The old product may have run it since.
    assert!(home.names("WorkOrder").is_empty());
    fs::rename(home.path("waiting-orders/First.WO"), home.path("WorkOrder/First.WO")).unwrap();

    let acme = home.start();
    acme.ok("batch test1.wo");
    acme.write("later.tmp", r"<command>send http ACME RETAIL -fND:\edi\TEST.txt</command>");
    fs::rename(acme.path("later.tmp"), acme.path("WorkOrder/later.wo")).unwrap();
    acme.wait_count("delivered", 4);
    let mut received: Vec<_> = retail.inbox().into_iter().map(|bytes| String::from_utf8(bytes).unwrap()).collect();
    received.sort();
    assert_eq!(received, ["from a batch file", "from a batch file", "from a waiting work order", "from the outbox"]);
    for message in retail.messages("") {
        assert_has(&message, "3des");
        assert_has(&message, "sha1");
    }

    retail.ok("send http RETAIL ACME -fNorder.edi -sC -e -r1 --wait");
    assert_eq!(fs::read(edi.join("In & Out/retail/order.edi")).unwrap(), ORDER);
    assert_eq!(acme.names("Log").len(), 1);
}

#[test]
fn the_report_leads_with_what_would_stop_traffic() {
    let machine = old_machine(
        r"<command>set -dwhunter2 -lpe:\logs</command>
          <command>addpair ACME RETAIL http://127.0.0.1:9/ * * \\files\edi\in</command>
          <command>importkey ACME RETAIL J -fCpki\gone.cer</command>
          <command>send http ACME RETAIL -fPoutbox -fE.sent -tC60s</command>
          <command>send http ACME RETAIL -fNtwin.txt -fNoutbox\a.edi</command>
          <command>set -zz</command>
          <command>set -npmq://QM/notices</command>
          <command>start http://192.0.2.77:4080/</command>",
    );
    for name in ["Outbox/a.edi", "Outbox/b.edi.sent", "Twin.txt", "TWIN.txt"] {
        machine.write(&format!("P2PAgent/{name}"), ORDER);
    }

    let home = new_home();
    let imported = import(&machine, &home, &[]);
    assert_eq!(imported.code, 1, "{}", imported.text);
    for part in [
        "Would stop or change traffic",
        r"P2PAGENT.CFG:1: e:\logs is not on this machine",
        r"'--map-path=\\files\edi=FOLDER'",
        "gone.cer",
        "1 file(s) wait in the outbox",
        "twin.txt may be TWIN.txt or Twin.txt",
        "unknown option -zz",
        "--broker=",
        "does not have the address 192.0.2.77",
    ] {
        assert_has(obstacles(&imported), part);
    }
    assert!(!imported.text.contains("hunter2"), "{}", imported.text);
    assert!(home.path("Outbox").is_dir() && home.names("Outbox").is_empty());
    assert_has(home.read("p2pagent.cfg"), "-dwhunter2 -lpunmapped/e/logs");
}

#[test]
fn nothing_is_written_into_the_old_home_or_over_a_file() {
    let machine = old_machine("set -lplog");
    std::os::unix::fs::symlink(machine.path("P2PAgent"), machine.path("link")).unwrap();
    let before = contents(&machine.path(""));

    let refusals = [
        ("--out=P2PAgent", "changes nothing in"),
        ("--out=link/new", "changes nothing in"),
        ("--out=new/../P2PAgent/new", "changes nothing in"),
        ("--out=new --cluster-secret-file=link/secret", "changes nothing in"),
        ("--out=new --map-path=c:isoft=/srv", "removed the backslashes"),
        ("--out=new --map-path=isoft=/srv", "must start with a drive"),
    ];
    for (options, complaint) in refusals {
        let arguments: Vec<_> =
            ["import", "commerce-suite", "P2PAgent"].into_iter().chain(options.split(' ')).collect();
        let refused = machine.run(&arguments);
        assert_ne!(refused.code, 0);
        assert_has(refused.text, complaint);
    }
    assert_has(machine.run(&["import", "commerce-suite", "P2PAgent/PKI", "--out=new"]).text, "has no p2pagent.cfg");
    assert_eq!(contents(&machine.path("")), before);

    let home = new_home();
    home.write("p2pagent.cfg", "mine");
    assert_has(import(&machine, &home, &[]).text, "overwrites nothing");
    assert_eq!(contents(&home.path("")).into_values().collect::<Vec<_>>(), [b"mine"]);
}

#[test]
fn a_remark_hides_no_more_and_no_less_than_before() {
    let one_line =
        r"<xml># pairs<command>addpair A B http://127.0.0.1:9/ * * in\b out</command>#<command>set -zz</command></xml>";
    let untagged = "# pairs\naddpair A B http://127.0.0.1:9/ * * in\\b out\n#set -zz";
    for configuration in [one_line, untagged] {
        let home = new_home();
        let imported = import(&old_machine(configuration), &home, &[]);
        assert_eq!(imported.code, 0, "{}", imported.text);
        assert_has(home.run(&["check"]).text, "6 command(s), 0 error(s)");
        assert_has(home.read("p2pagent.cfg"), "* * in/b out");
    }
}

#[test]
fn a_cluster_gets_the_lines_that_say_whom_it_trusts() {
    let imported = |configuration: &str, options: &[&str]| {
        let home = new_home();
        let output = import(&old_machine(configuration), &home, options);
        (home, output)
    };

    let (router, _) = imported("start rhttp://192.0.2.77:5080\nstart router", &[]);
    assert_has(router.read("p2pagent.cfg"), "set --trust-beacons=192.0.2.0/24");
    let (lister, _) = imported("set -gt\naddserver T1 1 T 127.0.0.1:1 127.0.0.1:2", &[]);
    assert_has(lister.read("p2pagent.cfg"), "set -ga-\n");
    let (_, alone) = imported("start p2p://0.0.0.0:3501", &[]);
    assert_has(obstacles(&alone), "--cluster-secret-file=FILE");

    let folder = new_home();
    let option = format!("--cluster-secret-file={}", folder.path("fleet.secret").display());
    let control = free_address();
    let (transport, output) = imported(&format!("start p2p://{control}"), &[&option]);
    assert_eq!(output.code, 0, "{}", output.text);
    let (admin, output) = imported(
        &format!("set -gt\naddserver T1 1 T {} p2p://{control}\nremoteserver T1", transport.url()),
        &[&option],
    );
    assert_eq!(output.code, 0, "{}", output.text);

    assert_eq!(admin.read("pki/cluster.secret").trim().len(), 64);
    assert_has(transport.read("p2pagent.cfg"), "set --cluster-secret=file:pki/cluster.secret");
    let _transport = transport.start();
    admin.start().ok("remoteserver T1");
}

#[test]
fn a_database_is_not_contacted() {
    let database = std::net::TcpListener::bind(free_address()).unwrap();
    let machine = old_machine(format!(
        "set -ddpostgres -dh{} -df\ndbconnect\ngetpairs -zz\nimportkey ACME RETAIL E -fCpki/acme.cer -fKpki/gone.prv",
        database.local_addr().unwrap()
    ));

    let imported = import(&machine, &new_home(), &[]);
    for part in ["P2PAGENT.CFG:3: unexpected word -zz", "gone.prv is not there", "--key-secret="] {
        assert_has(obstacles(&imported), part);
    }
    database.set_nonblocking(true).unwrap();
    assert_eq!(database.accept().unwrap_err().kind(), std::io::ErrorKind::WouldBlock);
}
