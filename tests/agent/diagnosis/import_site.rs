//! A site of six partners moves in from OpenAS2, and its partners and its back office see what they saw before.
//!
//! The expected values follow from OpenAS2's classes `AS2SenderModule`, `MessageBuilderModule`,
//! `DirectoryPollingModule`, `MessageFileModule` and those of the package `params`.

use crate::{office::templates::tree, support::*};
use regex::Regex;
use std::{net::SocketAddr, process::Command};

const CONFIG: &str = include_str!("openas2_site/config.xml");
const PARTNERSHIPS: &str = include_str!("openas2_site/partnerships.xml");
const PROPERTIES: &str = include_str!("openas2_site/openas2.properties");

fn run_in(home: &Home, program: &str, words: &str) {
    let output = Command::new(program).args(words.split(' ')).current_dir(home.path("")).output().unwrap();
    assert!(output.status.success(), "{program} {words}: {output:?}");
}

/// Ours in PKCS#12 with the partners' one certificate, and those for HTTPS in JKS.
fn write_key_stores(home: &Home) {
    let bundle = |name: &str, file: &str| {
        let words = format!("-in pki/{name}.crt -inkey pki/{name}.key -name {name} -passout pass:secret1");
        run_in(home, "openssl", &format!("pkcs12 -export {words} -out {file}"));
    };
    bundle("acme", "site/config/as2.p12 -certfile pki/retail.crt -caname partners");
    bundle("issued", "issued.p12");

    let from = "-srckeystore issued.p12 -srcstorepass secret1";
    let to = "-destkeystore site/config/https.jks -deststoretype JKS -deststorepass secret2 -destkeypass secret2";
    run_in(home, "keytool", &format!("-importkeystore -noprompt {from} {to}"));
    let to = "-keystore site/config/trust.jks -storetype JKS -storepass secret3";
    run_in(home, "keytool", &format!("-importcert -noprompt -alias harbor -file pki/tls.crt {to}"));
}

struct Site {
    agent: Agent,
    /// It stands for the five partners that take plain HTTP.
    partners: Partner,
    /// It demands our client certificate, and has a certificate that only the trust store knows.
    harbor: Agent,
    secure_address: SocketAddr,
}

impl Site {
    fn move_in() -> Site {
        let home = Home::new();
        let partners = Partner::answering(200);
        let secure_address = free_address();
        let harbor = Home::new();
        let harbor_address = harbor.address;

        let fill = |text: &str| {
            text.replace("@PARTNERS@", &partners.address.to_string())
                .replace("@HARBOR@", &harbor_address.to_string())
                .replace("@HOST@", &home.address.ip().to_string())
                .replace("@PORT@", &home.address.port().to_string())
                .replace("@SECURE_HOST@", &secure_address.ip().to_string())
                .replace("@SECURE_PORT@", &secure_address.port().to_string())
        };
        home.write("site/config/config.xml", fill(CONFIG));
        home.write("site/config/partnerships.xml", fill(PARTNERSHIPS));
        home.write("site/config/openas2.properties", fill(PROPERTIES));
        home.write("site/bin/start-openas2.sh", "#!/bin/sh");
        for folder in ["to-retail", "to-harbor", "to-summit", "to-delta", "to-mill", "toAny", "paused"] {
            std::fs::create_dir_all(home.path("data/out").join(folder)).unwrap();
        }
        write_key_stores(&home);

        let mut import = Command::new(&*BINARY);
        import.args(["import", "openas2", "site"]).current_dir(home.path("")).env("AS2_DATA", home.path("data"));
        let output = import.output().unwrap();
        let report = String::from_utf8_lossy(&output.stdout);
        assert!(report.starts_with("Nothing was found that would stop or change traffic."), "{report}{output:?}");
        assert!(output.status.success(), "{report}");

        let harbor = harbor.configured(&format!(
            "addpair ACME HARBOR * * * inbox in --require=sign,encrypt
             addpair HARBOR ACME https://{secure_address}/ * * * out -sC -e -r1 --tls-ca=pki/issued.crt
             importkey HARBOR ACME E -fCretail.crt -fKretail.key
             importkey HARBOR ACME J -fCacme.crt
             start https://{harbor_address}/ --tls-cert=pki/tls.crt --tls-key=pki/tls.key --tls-client-ca=pki/ca.crt"
        ));
        Site { harbor: harbor.start(), agent: home.start(), partners, secure_address }
    }

    fn hand_over(&self, path: &str) {
        self.agent.write("handed-over", path);
        std::fs::rename(self.agent.path("handed-over"), self.agent.path("data/out").join(path)).unwrap();
    }

    /// What the partner gets for a file, which holds its own path.
    fn send(&self, path: &str) -> Message {
        let before = self.partners.seen().len();
        self.hand_over(path);
        self.partners.request(before)
    }

    /// Waits until the files below a folder of `data/` are these. `YEAR` and `MONTH` are digits.
    #[track_caller]
    fn assert_files(&self, folder: &str, patterns: &[&str]) {
        let files = || tree(&self.agent.path("data").join(folder));
        wait_until(folder, || files().len() >= patterns.len());

        let year = jiff::ZonedDateTime::now().strftime("%Y").to_string();
        let pattern = patterns.join("\n").replace("YEAR", &year).replace("MONTH", "[01][0-9]");
        let files = files().join("\n");
        assert!(Regex::new(&format!("^{pattern}$")).unwrap().is_match(&files), "{folder} has:\n{files}");
    }

    fn receive(&self, from: &str, message: Message) {
        assert_eq!(self.agent.post(&message.with("AS2-From", from)).disposition(), "processed");
    }
}

fn target(request: &Message) -> &str {
    request.head.split(' ').nth(1).unwrap()
}

#[track_caller]
fn assert_headers(message: &Message, expected: &[(&str, &str)]) {
    for (name, value) in expected {
        assert_eq!(message.header(name), *value, "{name} in:\n{}", message.head);
    }
}

/// Variables in the URL and the subject, headers inside the envelope and in HTTP, excluded files, and a sent folder.
fn retail(site: &Site) {
    for left in ["to-retail/draft-7.edi", "to-retail/old.bak"] {
        site.hand_over(left);
    }
    let request = site.send("to-retail/PO1234.edi");
    assert_eq!(target(&request), "/retail/PO/PO1234.edi?number=1234");

    let written_url = "/retail/$msg.attributes.P-Kind$/$msg.attributes.filename$?number=$msg.attributes.P-Number$";
    assert_headers(
        &request,
        &[
            ("AS2-From", "ACME"),
            ("AS2-To", "RETAIL"),
            ("Subject", "PO1234.edi from Acme to Retail"),
            ("From", "edi@acme.test"),
            ("Recipient-Address", &format!("http://{}{written_url}", site.partners.address)),
            ("X-Plant", "12"),
            ("X-Line", "{to}"),
        ],
    );
    let signed = request.decrypted("retail");
    assert_headers(&signed, &[("X-Plant", "12"), ("X-Line", "{to}")]);
    let payload = signed.verified("acme");
    let name = "attachment; filename=\"PO1234.edi\"";
    assert_headers(&payload, &[("Content-Type", "application/EDI-X12"), ("Content-Disposition", name)]);
    assert_eq!(payload.text(), "to-retail/PO1234.edi");

    site.assert_files("sent/retail", &[r"YEAR/MONTH/PO1234\.edi"]);
    assert_eq!(site.agent.names("data/out/to-retail"), ["draft-7.edi", "old.bak"]);
}

/// HTTPS both ways, by the trust store and a JKS store.
fn harbor(site: &Site) {
    site.hand_over("to-harbor/asn.edi");
    wait_until("the receipt", || site.agent.messages("--partner=HARBOR --state=delivered").len() == 1);
    assert_eq!(site.harbor.read("inbox/asn.edi"), "to-harbor/asn.edi");

    assert_has(site.agent.read("p2pagent.cfg"), &format!("start https://{}/", site.secure_address));
    site.harbor.ok("send https HARBOR ACME -fNorder.edi --wait");
    let id = site.harbor.messages("--from=HARBOR")[0]["message_id"].as_str().unwrap().replace(['<', '>'], "");
    site.assert_files("HARBOR-ACME/inbox", &[&regex::escape(&id)]);

    site.assert_files("ACME-HARBOR/mdn", &[r"YEAR-MONTH/[^/]+\.received\.mdn"]);
    site.assert_files("HARBOR-ACME/mdn", &[r"YEAR-MONTH/[^/]+\.sent\.mdn"]);
}

/// No file name, a login, a type of its own, and only some extensions in their very case.
fn summit(site: &Site) {
    for left in ["to-summit/a.XML", "to-summit/b.edi"] {
        site.hand_over(left);
    }
    let request = site.send("to-summit/c.xml");
    assert_headers(
        &request,
        &[
            ("Subject", "Costs in $ (xml)"),
            ("Content-Disposition", ""),
            ("Content-Type", "application/xml"),
            ("Authorization", "Basic YWNtZTpwdw=="),
            ("X-Inner", ""),
        ],
    );
    site.assert_files("sent/summit", &[r"YEAR\d{10}[-+]\d{4}-\d{3}-ACME_SUMMIT_c\.xml"]);
    assert_eq!(site.agent.names("data/out/to-summit"), ["a.XML", "b.edi"]);
}

/// Headers from the parts of a name, which is not quoted. Another name goes to the dated error folder.
fn delta(site: &Site) {
    let request = site.send("to-delta/R7_north-x.edi");
    assert_headers(&request, &[("X-Route", "")]);
    assert_headers(
        &request.verified("acme"),
        &[("X-Route", "R7"), ("X-Center", "north"), ("Content-Disposition", "attachment; filename=R7_north-x.edi")],
    );

    site.hand_over("to-delta/two-parts.edi");
    site.assert_files("failed", &[r"YEAR-MONTH/DELTA/two-parts\.edi", r"YEAR-MONTH/DELTA/two-parts\.edi\.reason\.txt"]);
}

/// A poller of config.xml, headers by an expression, and a hash in the URL.
fn mill(site: &Site) {
    let request = site.send("to-mill/AB-12.msg");
    let hash: String = openssl::sha::sha1(b"to-mill/AB-12.msg")[..4].iter().map(|byte| format!("{byte:02x}")).collect();
    assert_eq!(target(&request), format!("/mill/{hash}"));
    assert_headers(&request, &[("X-Shop", "AB"), ("X-Lot", "12"), ("Content-Type", "application/octet-stream")]);
}

/// One folder for all partners. ORCHARD has no other.
fn to_any(site: &Site) {
    let request = site.send("toAny/ACME-ORCHARD-Order-7 a&b.edi");
    assert_eq!(target(&request), "/orchard?file=Order-7%20a%26b.edi");
    assert_headers(
        &request,
        &[
            ("AS2-To", "ORCHARD"),
            ("Subject", "File Order-7 a&b.edi"),
            ("Content-Disposition", "attachment; filename=\"Order-7 a&b.edi\""),
            ("Content-Type", "application/EDIFACT"),
        ],
    );
    assert_eq!(target(&site.send("toAny/ACME-RETAIL-INV9.edi")), "/retail/INV/INV9.edi?number=9");
    assert_eq!(site.send("toAny/ACME-SUMMIT-d.xml").header("Content-Type"), "application/xml");
    site.assert_files("sent/any", &[r"ORCHARD/Order-7 a&b\.edi", r"RETAIL/INV9\.edi", r"SUMMIT/d\.xml"]);

    site.hand_over("toAny/ACME-NOBODY-e.edi");
    site.assert_files("out/toAny/error", &[r"ACME-NOBODY-e\.edi", r"ACME-NOBODY-e\.edi\.reason\.txt"]);
}

fn arrivals(site: &Site) {
    site.receive("RETAIL", document("an order").signed("retail", "").as2());
    site.assert_files("in/retail", &[r"YEAR/MONTH/po\.edi-[0-9a-f]{16}"]);
    let hash: String = openssl::sha::sha256(b"an order")[..8].iter().map(|byte| format!("{byte:02x}")).collect();
    assert_has(&tree(&site.agent.path("data/in/retail"))[0], &hash);
    assert_has(site.agent.post(&document("unsigned").as2()).disposition(), "insufficient-message-security");

    site.receive("SUMMIT", document("a").as2().with("X-Plant", "Leeds"));
    site.receive("SUMMIT", document("b").as2().with("X-Plant", "../../../site/config"));
    let files = [r"Leeds/SUMMIT-\d{5}-po\.edi", r"_\.\._\.\._site_config/SUMMIT-\d{5}-po\.edi"];
    site.assert_files("in/Summit", &files);
}

#[test]
fn partners_and_the_back_office_see_what_they_saw_with_openas2() {
    needs!(has_program("keytool"), "keytool");
    let site = Site::move_in();
    site.hand_over("paused/never.edi");

    for partner in [retail, harbor, summit, delta, mill, to_any, arrivals] {
        partner(&site);
    }
    assert_eq!(site.partners.seen().len(), 7);
    assert_eq!(site.agent.names("data/out/paused"), ["never.edi"]);
    assert_eq!(site.agent.names("site/bin"), ["start-openas2.sh"]);
}
