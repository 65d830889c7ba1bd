//! `import openas2` turns an outbox on only if it takes the very files that OpenAS2's poller took.

use crate::support::*;
use std::{os::unix::fs::PermissionsExt, process::Command};

const POLLER: &str = r#"<pollerConfig enabled="true"/>"#;
const STORAGE: &str = r#"storageBaseDir="%home%/../data""#;
const MODULE: &str = r#"<module classname="org.openas2.processor.receiver.AS2DirectoryPollingModule" errordir="e" interval="5"
    outboxdir="%home%/../toA" defaults="sender.as2_id=MyCompany_OID, receiver.as2_id=PartnerA_OID""#;

/// The sample installation of the corpus. PartnerA's is its one outbox that has all its keys.
struct Site {
    home: Home,
    environment: Vec<(&'static str, String)>,
}

impl Site {
    fn new() -> Site {
        let home = Home::new();
        for file in files_in(&corpus().join("openas2/sample/config")) {
            home.write(
                &format!("openas2/config/{}", file.file_name().unwrap().display()),
                std::fs::read(&file).unwrap(),
            );
        }
        home.write("openas2/bin/start-openas2.sh", "#!/bin/sh");
        Site { home, environment: Vec::new() }
    }

    fn edit(self, file: &str, old: &str, new: &str) -> Site {
        let name = format!("openas2/config/{file}");
        assert_has(self.home.read(&name), old);
        self.home.write(&name, self.home.read(&name).replacen(old, new, 1));
        self
    }

    fn with_poller(self, attributes: &str) -> Site {
        self.edit("partnerships.xml", POLLER, &format!(r#"<pollerConfig enabled="true" {attributes}/>"#))
    }

    fn with_attribute(self, name: &str, value: &str) -> Site {
        self.edit("partnerships.xml", POLLER, &format!(r#"{POLLER}<attribute name="{name}" value="{value}"/>"#))
    }

    /// A poller in config.xml takes the place of the partnership's.
    fn with_module(self, attributes: &str) -> Site {
        let module = format!("{MODULE} {attributes}/></processor>");
        self.edit("partnerships.xml", POLLER, "").edit("config.xml", "</processor>", &module)
    }

    fn with_file(self, name: &str, content: &str) -> Site {
        self.home.write(&format!("openas2/{name}"), content);
        self
    }

    fn with_variable(mut self, name: &'static str, path: &str) -> Site {
        self.environment.push((name, self.home.path(path).display().to_string()));
        self
    }

    /// The new configuration, with paths from the installation's folder.
    fn import(&self) -> String {
        let mut command = Command::new(&*BINARY);
        command.args(["import", "openas2", "openas2"]).current_dir(self.home.path("")).envs(self.environment.clone());

        let output = command.output().unwrap();
        assert_has(String::from_utf8_lossy(&output.stdout), " 0 error(s)");
        self.home.read("p2pagent.cfg").replace(&format!("{}/", self.home.path("openas2").display()), "")
    }

    /// The folders of the outboxes that are on.
    fn outboxes(&self) -> Vec<String> {
        let configuration = self.import();
        let sends = configuration.lines().filter(|line| line.starts_with("send "));
        sends.map(|line| line.split(' ').find_map(|word| word.strip_prefix("-fP")).unwrap().to_owned()).collect()
    }
}

#[test]
fn a_folder_is_found_however_openas2_is_told_of_it() {
    needs!(corpus().is_dir(), "the corpus");
    let properties = |text| Site::new().with_file("config/openas2.properties", text);
    let from_environment = Site::new().edit("config.xml", STORAGE, r#"storageBaseDir="$ENV{AS2_DATA}""#);
    let named_file = Site::new().with_file("etc/site.properties", "storageBaseDir=%home%/../named");

    for (site, folder) in [
        (Site::new(), "data/outbox/PartnerA_OID"),
        (properties("storageBaseDir: %home%/../colon"), "colon/outbox/PartnerA_OID"),
        (properties("storageBaseDir %home%/../\\\n  bl\\u0061nk"), "blank/outbox/PartnerA_OID"),
        (
            named_file.with_variable("OPENAS2_PROPERTIES_FILE", "openas2/etc/site.properties"),
            "named/outbox/PartnerA_OID",
        ),
        (
            from_environment.with_variable("AS2_DATA", "openas2/env").with_file("env/outbox/PartnerA_OID/a.edi", ""),
            "env/outbox/PartnerA_OID",
        ),
        (Site::new().with_poller(r#"outboxdir="%home%/../$partnership.name$""#), "MyCompany-to-PartnerA"),
        (Site::new().with_poller(r#"outboxDir="%home%/../$partnership.receiver.name$""#), "PartnerA"),
        (Site::new().with_poller(r#"sentdir="%home%/../x" outboxdir="$attribute.sentdir$/out""#), "x/out"),
        (Site::new().with_module(""), "toA"),
    ] {
        assert_eq!(site.outboxes(), [folder]);
    }
}

#[test]
fn a_poller_that_openas2_does_not_run_makes_no_outbox() {
    needs!(corpus().is_dir(), "the corpus");
    for switch in
        [r#"enabled="no""#, r#"enabled="0""#, r#"enabled="""#, r#"enabled="yes""#, r#"enabled="$properties.x$""#]
    {
        let partnership = Site::new().edit("partnerships.xml", POLLER, &format!("<pollerConfig {switch}/>"));
        assert_eq!(partnership.outboxes(), [""; 0], "{switch}");
        assert_eq!(Site::new().with_module(switch).outboxes(), [""; 0], "{switch}");
    }
    assert_eq!(Site::new().edit("partnerships.xml", POLLER, "<pollerConfig/>").outboxes(), [""; 0]);

    let by_property = Site::new().with_module(r#"enabled="$properties.module.MDNFileModule.enabled$""#);
    let by_property = by_property.with_file("config/openas2.properties", "module.MDNFileModule.enabled : false");
    assert_eq!(by_property.outboxes(), [""; 0]);
}

#[test]
fn an_outbox_that_is_not_wholly_understood_is_off_and_says_why() {
    needs!(corpus().is_dir(), "the corpus");
    let poller = |attributes| Site::new().with_poller(attributes);
    let from_environment = || Site::new().edit("config.xml", STORAGE, r#"storageBaseDir="$ENV{AS2_DATA}""#);

    let read_only = Site::new().with_file("data/outbox/PartnerA_OID/README", "");
    let readme = read_only.home.path("openas2/data/outbox/PartnerA_OID/README");
    std::fs::set_permissions(readme, std::fs::Permissions::from_mode(0o444)).unwrap();

    for (site, reason) in [
        (from_environment(), "environment variable that is not set"),
        (from_environment().with_variable("AS2_DATA", "elsewhere"), "does not exist"),
        (poller(r#"outboxdir="%home%/../out/$date.yyyy$""#), "variable that changes"),
        (poller(r#"outboxdir="$properties.missing$/out""#), "variable that changes"),
        (poller(r#"outboxdir=".""#), "OpenAS2's own files"),
        (poller(r#"outboxdir="%home%/..""#), "OpenAS2's own files"),
        (poller(r#"outboxdir="""#), "outboxdir is missing"),
        (poller(r#"outboxdir="out""#), "does not exist"),
        (poller(r#"outboxdir="C:\as2\out""#), "does not exist"),
        (poller(r#"outboxdir="%home%/../data/outbox/PartnerB_OID""#), "the same folder"),
        (poller(r#"filenameexcluderegexfilter="^(?!PO).*""#), "look-around"),
        (poller(r#"filenameexcluderegexfilter="a.*+b""#), "possessive"),
        (poller(r#"sentdir="%home%/../sent/$date.ww$""#), "its sentdir has $date.ww$"),
        (poller(r#"sentdir="$attribute.outboxdir$""#), "no folder of its own"),
        (poller(r#"fileextensionfilter="*.edi""#), "bare extensions"),
        (poller(r#"fileextensionfilter="edi" fileextensionexcludefilter="edi""#), "bare extensions"),
        (read_only, "holds README"),
        (poller(r#"defaults="sender.as2_id=MyCompany_OID, receiver.as2_id=PartnerB_OID""#), "its defaults"),
        (poller(r#"classname="com.example.OwnPoller""#), "its class"),
        (poller(r#"minimum_age="60""#), "minimum_age is not understood"),
        (Site::new().with_module(r#"format="receiver.name, attributes.filename""#), "only by its as2_id"),
        (Site::new().edit("partnerships.xml", "localhost:10080", "$msg.attributes.x$"), "as2_url"),
        (Site::new().with_attribute("split_file_threshold_size_in_bytes", "1000"), "splits large files"),
        (
            Site::new()
                .with_attribute("attribute_names_from_filename", "a,b")
                .with_attribute("attribute_values_regex_on_filename", "(.*)"),
            "fewer plain groups",
        ),
        (Site::new().with_file("config/live.properties", "storageBaseDir=/srv/as2"), "OPENAS2_PROPERTIES_FILE"),
        (Site::new().with_file("config/openas2.properties", "module.AS2SenderModule.enabled=no"), "AS2SenderModule"),
    ] {
        let configuration = site.import();
        assert!(!configuration.contains("\nsend "), "{reason}:\n{configuration}");

        let listed = site.home.read("not-imported.txt");
        let stops = listed.strip_prefix("This would stop traffic").unwrap().split("\n\n").next().unwrap();
        assert!(
            stops.lines().any(|line| line.contains(": its outbox is off, since") && line.contains(reason)),
            "{stops}"
        );
    }
}

#[test]
fn no_folder_falls_back_to_one_of_openas2s_own() {
    needs!(corpus().is_dir(), "the corpus");
    for storage in ["$ENV{AS2_DATA}", "$properties.missing$", "$date.yyyy$", "C:/as2/data"] {
        let site = Site::new().edit("config.xml", STORAGE, &format!(r#"storageBaseDir="{storage}""#));
        let configuration = site.import();

        let commands: Vec<_> = configuration.lines().filter(|line| !line.starts_with('#')).collect();
        assert!(commands.iter().all(|line| !line.contains("bin")), "{storage}:\n{configuration}");
        assert_has(&configuration, "addpair PartnerA_OID MyCompany_OID * * * inbox in");
    }
}

#[test]
fn the_report_leads_with_what_would_stop_or_change_traffic() {
    needs!(corpus().is_dir(), "the corpus");
    let site = Site::new()
        .edit("config.xml", "</processor>", r#"<module classname="com.example.OwnModule"/></processor>"#)
        .edit("partnerships.xml", "File $attributes.filename$", "File $attributes.plant$")
        .edit("partnerships.xml", "$rand.12345$", "$msg.attributes.source_ip$")
        .with_attribute("use_dynamic_content_type_mapping", "true")
        .with_file("bin/start-openas2.sh", "EXTRA=-Dorg.openas2.cert.TrustSelfSignedCN=partner.test")
        .with_file(
            "config/openas2.properties",
            "module.AS2ReceiverModule.https.enabled=true\nssl_keystore_password=no",
        );
    let output = site.home.run(&["import", "openas2", "openas2"]);
    assert_eq!(output.code, 1, "{}", output.text);

    let parts: Vec<_> = output.text.split("\n\n").collect();
    let expected: [&[&str]; 3] = [
        &["This would stop traffic", "TrustSelfSignedCN", "OwnModule", "the listener https://0.0.0.0:10443/"],
        &[
            "This would change traffic",
            "its subject has $attributes.plant$",
            "by the file's extension",
            "MyCompany_OID/inbox under their own names",
        ],
        &["with no effect on traffic", "DbTrackingModule"],
    ];
    for (part, findings) in parts.iter().zip(expected) {
        for finding in findings {
            assert_has(part, finding);
        }
    }
}

#[test]
fn a_key_in_a_url_gets_into_no_header_and_no_report() {
    needs!(corpus().is_dir(), "the corpus");
    let site = Site::new().edit("partnerships.xml", "http://localhost:10080", "http://127.0.0.1:9/as2?apikey=sesame");
    let site = site.with_attribute("mirror_url", "http://edi:sesame@127.0.0.1:9/").with_attribute("token", "sesame");
    let imported = site.home.run(&["import", "openas2", "openas2"]);

    assert_has(&imported.text, "we do not repeat it in the header Recipient-Address");
    assert_has(&imported.text, "mirror_url = http://edi:***@127.0.0.1:9/");
    assert!(!imported.text.contains("sesame"), "{}", imported.text);
    assert_eq!(site.home.read("p2pagent.cfg").matches("sesame").count(), 1);
}

#[test]
fn the_report_names_unfinished_sends_and_a_storage_folder_that_is_not_here() {
    needs!(corpus().is_dir(), "the corpus");
    let report = |site: Site| site.home.run(&["import", "openas2", "openas2"]).text;

    let busy = report(Site::new().with_file("data/resend/a", "").with_file("data/pendingMDN3/b", ""));
    assert_has(&busy, "data/resend wait for a retry or a receipt");
    assert_has(&busy, "data/pendingMDN3 wait for a retry or a receipt");
    assert!(!busy.contains("is not on this machine"), "{busy}");

    let moved = Site::new();
    let storage = format!(r#"storageBaseDir="{}""#, moved.home.path("gone").display());
    assert_has(report(moved.edit("config.xml", STORAGE, &storage)), "gone is not on this machine");
}
