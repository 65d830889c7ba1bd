use crate::support::*;
use serde_json::json;

#[test]
fn the_corpus_installation_exchanges_documents_with_pyas2lib() {
    needs!(corpus().is_dir() && Pyas2::is_installed(), "the corpus and pyas2lib");
    let (home, partner) = (Home::new(), free_address());
    for file in files_in(&corpus().join("openas2/sample/config")) {
        home.write(&format!("openas2/config/{}", file.file_name().unwrap().display()), std::fs::read(&file).unwrap());
    }
    let untouched = home.run(&["import", "openas2", "openas2", "--out=untouched"]);
    assert_eq!(untouched.code, 1, "{}", untouched.text);
    assert!(
        untouched.text.starts_with("This would stop traffic (2):\n  partner PartnerB: x509_alias"),
        "{}",
        untouched.text
    );
    for part in [
        "0 error(s)",
        "x509_alias = partnerb, which the keystore lacks",
        "DbTrackingModule: db_pwd = ***",
        "content_transfer_encoding = 8bit",
    ] {
        assert_has(&untouched.text, part);
    }
    for part in [
        "start http://0.0.0.0:10080/",
        "start http://0.0.0.0:10081/",
        "https://as2.partnerb.com:8443 * * * out -sC --digest=sha1 -e --cipher=3des -oZ -r1",
    ] {
        assert_has(home.read("untouched/p2pagent.cfg"), part);
    }
    assert_has(home.run(&["import", "openas2", "openas2", "--out=untouched"]).text, "overwrites nothing");

    // The same installation, on addresses that are free.
    let edit = |name: &str, old: &str, new: &str| home.write(name, home.read(name).replace(old, new));
    edit("openas2/config/partnerships.xml", "localhost:10080", &partner.to_string());
    edit("openas2/config/partnerships.xml", "<pollerConfig ", "<pollerConfig fileextensionfilter=\"edi,txt\" ");
    home.write("openas2/data/outbox/PartnerA_OID/old.bak", "not for the partner");
    edit(
        "openas2/config/config.xml",
        "receiver.AS2ReceiverModule\"",
        &format!("receiver.AS2ReceiverModule\" address=\"{}\"", home.address.ip()),
    );
    home.write(
        "openas2/config/openas2.properties",
        format!(
            "module.AS2ReceiverModule.http.port={}\nmodule.AS2MDNReceiverModule.http.enabled=false",
            home.address.port()
        ),
    );
    assert_has(home.run(&["import", "openas2", "openas2"]).text, " 0 error(s)");

    let store = openssl(
        &format!("pkcs12 -in {} -passin pass:testas2 -nodes", home.path("openas2/config/as2_certs.p12").display()),
        b"",
    );
    let store = String::from_utf8(store).unwrap();
    let bag = |alias: &str, kind: &str| {
        let bag = store
            .split("Bag Attributes")
            .find(|bag| bag.contains(&format!("friendlyName: {alias}")) && bag.contains(kind))
            .unwrap();
        bag[bag.find("-----BEGIN").unwrap()..].to_owned()
    };
    for (name, alias, kind) in [
        ("retail.key", "partnera", "PRIVATE KEY"),
        ("retail.crt", "partnera", "CERTIFICATE"),
        ("acme.crt", "mycompany", "CERTIFICATE"),
    ] {
        home.write(&format!("peer/{name}"), bag(alias, kind));
    }
    let (peer, agent) = (Pyas2::start_as(partner, &home.path("peer"), ["PartnerA_OID", "MyCompany_OID"]), home.start());
    agent.write("openas2/data/outbox/PartnerA_OID/po.edi", ORDER);
    agent.wait_count("delivered", 1);
    assert_eq!(
        (peer.take(), &agent.messages("")[0]["layers"]),
        (ORDER.to_vec(), &"encrypted (3des), signed (sha256), compressed".into())
    );

    assert!(agent.path("openas2/data/outbox/PartnerA_OID/old.bak").exists());

    let options = json!({ "sign": true, "encrypt": true, "mdn_mode": "SYNC", "mdn_digest_alg": "sha256" });
    assert_eq!(peer.send(&agent.url(), ORDER, "application/edi-x12", options)["receipt"], "processed");
    let names = agent.names("openas2/data/inbox/MyCompany_OID/inbox");
    assert!(
        matches!(&names[..], [name] if name.starts_with("PartnerA_OID-") && name.ends_with("-sent.edi")),
        "{names:?}"
    );
}
