//! `p2pagent demo --web`: an agent with a web console, three partners, some traffic and some trouble.

use super::{Running, make_keys};
use crate::{
    base::fault::{Cause, Result},
    cli::SAMPLE_ORDER,
    console::write_out,
    protocol::x509::{self, Subject},
    store::files,
};
use jiff::{SignedDuration, Timestamp};
use std::{path::Path, process::ExitCode};

const INVOICE: &str = "UNA:+.? 'UNB+UNOC:3+NORDIC:14+ACME:14+270104:0930+NUMBER'UNH+1+INVOIC:D:96A:UN'BGM+380+INV-NUMBER+9'DTM+137:20270104:102'\
    NAD+SU+NORDIC::9'LIN+1++4000862141404:EN'QTY+47:40'MOA+203:550.00'UNS+S'UNT+9+1'UNZ+1+NUMBER'";

/// A key for the partners' agent, and its certificate for ACME too. It has this many of its five years left.
fn partner_key(root: &Path, name: &str, days_left: i64) -> Result<()> {
    let subject =
        Subject::parse(&format!("O=p2pagent demo;CN={name}")).map_err(|text| Cause::BadParameter.because(text))?;
    let made = Timestamp::now().checked_sub(SignedDuration::from_hours((5 * 365 - days_left) * 24)).unwrap_or_default();
    let identity = x509::generate(2048, &subject, made)?;
    files::create(&root.join(format!("retail/pki/{name}.key")), 0o600, &identity.key.private_key_to_pem_pkcs8()?)?;
    let certificate = identity.certificate.to_pem();
    ["acme", "retail"]
        .iter()
        .try_for_each(|home| files::create(&root.join(format!("{home}/pki/{name}.crt")), 0o644, certificate.as_bytes()))
}

pub fn run() -> Result<ExitCode> {
    let folder = tempfile::Builder::new().prefix("p2pagent-demo-").tempdir()?;
    let root = folder.path();
    make_keys(root)?;
    [("nordic", 19), ("harbor", 420)].iter().try_for_each(|(name, days_left)| partner_key(root, name, *days_left))?;
    let listen = "start http://127.0.0.1:0/";
    let common = format!("set -lplog --require=sign,encrypt -sC -e -r1 -n1\n{listen}");
    let acme = Running::start(
        root.join("acme"),
        &format!("{common}\nimportkey ACME * E -fCacme.crt -fKacme.key\nstart web://127.0.0.1:0/"),
    )?;
    let partners = Running::start(root.join("retail"), &common)?;
    let url_of = |agent: &Running| {
        agent.call(&["listinbound"]).map(|listeners| listeners[0]["url"].as_str().unwrap_or_default().to_owned())
    };
    let (acme_url, partners_url) = (url_of(&acme)?, url_of(&partners)?);

    // ACME has the wrong certificate for Harbor.
    let mut lines = String::new();
    for (name, key, known) in
        [("\"Big Retail\"", "retail", "retail"), ("NORDIC", "nordic", "nordic"), ("HARBOR", "harbor", "retail")]
    {
        let ours = [
            format!("addpair ACME {name} {partners_url} * * * out -oZ"),
            format!("addpair {name} ACME * * * inbox/{key} in"),
            format!("importkey ACME {name} J -fC{known}.crt"),
        ];
        lines.extend(ours.map(|line| format!("<command>{line}</command>\n")));
        let theirs = [
            format!("addpair {name} ACME {acme_url} * * * out"),
            format!("addpair ACME {name} * * * inbox in"),
            format!("importkey {name} ACME E -fC{key}.crt -fK{key}.key"),
            format!("importkey {name} ACME J -fCacme.crt"),
        ];
        theirs.iter().try_for_each(|line| partners.call(&[line]).map(drop))?;
    }
    let file = acme.home.join(crate::cli::DEFAULT_FILE);
    std::fs::write(&file, std::fs::read_to_string(&file)?.replace("</xml>", &(lines + "</xml>")))?;
    acme.call(&["reload"])?;

    let send = |agent: &Running, names: [&str; 2], number: u32| {
        let order = || {
            SAMPLE_ORDER.replace("4711", &number.to_string()).replace("000000001", &format!("{:09}", number + 20_000))
        };
        let (kind, document) = if names[0] == "ACME" {
            ("po", order())
        } else {
            ("invoice", INVOICE.replace("NUMBER", &number.to_string()))
        };
        let path = agent.home.join(format!("{kind}-{number}.edi"));
        files::create(&path, 0o644, document.as_bytes())?;
        let sent = agent.call(&["send", "http", names[0], names[1], &format!("-fN{}", path.display()), "--wait"]);
        if names.contains(&"HARBOR") { Ok(()) } else { sent.map(drop) }
    };
    for number in 4700..4724 {
        send(&acme, ["ACME", if number == 4719 { "HARBOR" } else { "Big Retail" }], number)?;
        if number % 2 == 0 {
            send(&partners, [if number == 4722 { "HARBOR" } else { "NORDIC" }, "ACME"], number + 3300)?;
        }
    }

    let (user, status) = (acme.call(&["adduser", "demo", "admin"])?, acme.call(&["status"])?);
    write_out(&format!(
        "ACME's web console is running.\n\n  address   {}\n  user      demo\n  password  {}\n\n\
         Find order 4711, and see which certificate expires next. Two messages did not get through, since ACME has the wrong\n\
         certificate for HARBOR: upload {}/acme/pki/harbor.crt under Partners, then resend and replay them.\n\nEnter ends the demo.",
        status["web"][0].as_str().unwrap_or_default().replacen("web", "http", 1),
        user["password"].as_str().unwrap_or_default(),
        root.display()
    ));
    // Without a terminal, only a signal does.
    while std::io::stdin().read_line(&mut String::new())? == 0 {
        std::thread::park();
    }
    Ok(ExitCode::SUCCESS)
}
