//! `p2pagent demo --web`: an agent with a web console, three partners, some traffic and some trouble.

use super::{Running, field, make_key, make_keys};
use crate::{base::fault::Result, cli::SAMPLE_ORDER, console::write_out, store::files};
use jiff::{SignedDuration, Timestamp};
use std::process::ExitCode;

const INVOICE: &str = "UNA:+.? 'UNB+UNOC:3+NORDIC:14+ACME:14+270104:0930+NUMBER'\
    UNH+1+INVOIC:D:96A:UN'BGM+380+INV-NUMBER+9'\
    DTM+137:20270104:102'\
    NAD+SU+NORDIC::9'LIN+1++4000862141404:EN'QTY+47:40'MOA+203:550.00'UNS+S'UNT+9+1'UNZ+1+NUMBER'";

struct Partner {
    /// As a word of a command.
    name: &'static str,
    key: &'static str,
    /// The certificate that ACME has for it.
    known_as: &'static str,
}

/// One agent plays them all.
const PARTNERS: [Partner; 3] = [
    Partner { name: "\"Big Retail\"", key: "retail", known_as: "retail" },
    Partner { name: "NORDIC", key: "nordic", known_as: "nordic" },
    Partner { name: "HARBOR", key: "harbor", known_as: "retail" },
];

/// When a certificate was made that has this many days of its five years left.
fn made_with_days_left(days: i64) -> Timestamp {
    Timestamp::now().checked_sub(SignedDuration::from_hours((5 * 365 - days) * 24)).unwrap_or_default()
}

fn url_of(agent: &Running) -> Result<String> {
    Ok(field(&agent.call(&["listinbound"])?[0]["url"]))
}

/// ACME's side goes into its configuration file, as an operator would have written it.
fn introduce(acme: &Running, partners: &Running) -> Result<()> {
    let acme_url = url_of(acme)?;
    let partners_url = url_of(partners)?;

    let mut lines = String::new();
    for Partner { name, key, known_as } in PARTNERS {
        let ours = [
            format!("addpair ACME {name} {partners_url} * * * out -oZ"),
            format!("addpair {name} ACME * * * inbox/{key} in"),
            format!("importkey ACME {name} J -fC{known_as}.crt"),
        ];
        lines.extend(ours.map(|line| format!("<command>{line}</command>\n")));

        let theirs = [
            format!("addpair {name} ACME {acme_url} * * * out"),
            format!("addpair ACME {name} * * * inbox in"),
            format!("importkey {name} ACME E -fC{key}.crt -fK{key}.key"),
            format!("importkey {name} ACME J -fCacme.crt"),
        ];
        for line in &theirs {
            partners.call(&[line])?;
        }
    }

    let file = acme.home.join(crate::cli::DEFAULT_FILE);
    std::fs::write(&file, std::fs::read_to_string(&file)?.replace("</xml>", &(lines + "</xml>")))?;
    acme.call(&["reload"]).map(drop)
}

fn send(agent: &Running, from: &str, to: &str, file_name: &str, document: &str) -> Result<()> {
    let path = agent.home.join(file_name);
    files::create(&path, 0o644, document.as_bytes())?;

    let sent = agent.call(&["send", "http", from, to, &format!("-fN{}", path.display()), "--wait"]);
    let is_meant_to_fail = from == "HARBOR" || to == "HARBOR";
    if is_meant_to_fail { Ok(()) } else { sent.map(drop) }
}

/// Orders go out, and invoices come in.
fn trade(acme: &Running, partners: &Running) -> Result<()> {
    for number in 4700..4724 {
        let customer = if number == 4719 { "HARBOR" } else { "Big Retail" };
        let control_number = format!("{:09}", number + 20_000);
        let order = SAMPLE_ORDER.replace("4711", &number.to_string()).replace("000000001", &control_number);
        send(acme, "ACME", customer, &format!("po-{number}.edi"), &order)?;

        if number % 2 == 0 {
            let supplier = if number == 4722 { "HARBOR" } else { "NORDIC" };
            let number = (number + 3300).to_string();
            send(partners, supplier, "ACME", &format!("invoice-{number}.edi"), &INVOICE.replace("NUMBER", &number))?;
        }
    }
    Ok(())
}

pub fn run() -> Result<ExitCode> {
    let folder = tempfile::Builder::new().prefix("p2pagent-demo-").tempdir()?;
    let root = folder.path();
    make_keys(root)?;
    make_key(root, "retail", "nordic", made_with_days_left(19))?;
    make_key(root, "retail", "harbor", made_with_days_left(420))?;

    let common = "set -lplog --require=sign,encrypt -sC -e -r1 -n1\nstart http://127.0.0.1:0/";
    let acme_commands = format!("{common}\nimportkey ACME * E -fCacme.crt -fKacme.key\nstart web://127.0.0.1:0/");
    let acme = Running::start(root.join("acme"), &acme_commands)?;
    let partners = Running::start(root.join("retail"), common)?;
    introduce(&acme, &partners)?;
    trade(&acme, &partners)?;

    let user = acme.call(&["adduser", "demo", "admin"])?;
    let status = acme.call(&["status"])?;
    write_out(&format!(
        "ACME's web console is running.\n\n  address   {}\n  user      demo\n  password  {}\n\n\
         Find order 4711, and see which certificate expires next. Two messages did not get through, since ACME has the wrong\n\
         certificate for HARBOR: upload {}/acme/pki/harbor.crt under Partners, then resend and replay them.\n\nEnter ends the demo.",
        status["web"][0].as_str().unwrap_or_default().replacen("web", "http", 1),
        user["password"].as_str().unwrap_or_default(),
        root.display()
    ));

    // Without a terminal, only a signal ends the demo.
    while std::io::stdin().read_line(&mut String::new())? == 0 {
        std::thread::park();
    }
    Ok(ExitCode::SUCCESS)
}
