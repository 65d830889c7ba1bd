//! `p2pagent demo --cluster`: a Router and three Transports, one of which is killed in mid-stream.

use super::{Running, is_same, make_keys};
use crate::{
    base::{
        fault::{Cause, Result, refuse},
        text,
    },
    console::write_out,
    store::files,
};
use serde_json::Value;
use std::{
    io::{self, Read, Write},
    net::{Shutdown, TcpListener, TcpStream, UdpSocket},
    process::ExitCode,
    sync::mpsc,
    time::{Duration, Instant},
};

const ORDERS: usize = 6;
const PATIENCE: Duration = Duration::from_secs(120);
const CATALOG_LINES: &str = "WIDGET-01,Widget,EA,9.25\nSPROCKET-07,Sprocket,EA,13.75\n";
const LARGE: usize = 32 << 20;

fn wait_for<T>(what: &str, mut look: impl FnMut() -> Result<Option<T>>) -> Result<T> {
    let began = Instant::now();
    while began.elapsed() < PATIENCE {
        match look()? {
            Some(found) => return Ok(found),
            None => std::thread::sleep(Duration::from_millis(10)),
        }
    }
    refuse!(Busy, "the demo gave up waiting for {what}")
}

/// A line to the Router that stops in the middle of the large document, says so, and waits.
fn slow_line(line: &TcpListener, router: &str, halfway: &mpsc::SyncSender<()>) -> io::Result<()> {
    let (mut near, far) = (line.accept()?.0, TcpStream::connect(router)?);
    let (mut answers, mut back) = (far.try_clone()?, near.try_clone()?);
    std::thread::spawn(move || io::copy(&mut answers, &mut back));
    io::copy(&mut (&mut near).take(LARGE as u64 / 2), &mut &far)?;
    // The second is taken once the Transport is dead.
    let _ = halfway.send(()).and_then(|()| halfway.send(()));
    io::copy(&mut near, &mut &far).and_then(|_| far.shutdown(Shutdown::Write))
}

pub fn run() -> Result<ExitCode> {
    let root = tempfile::Builder::new().prefix("p2pagent-demo-").tempdir()?.keep();
    let say = |step: u8, line: String| write_out(&format!("{step}. {line}"));
    let field = |value: &Value| value.as_str().unwrap_or_default().to_owned();
    make_keys(&root)?;
    let port = UdpSocket::bind("127.0.0.1:0")?.local_addr()?.port();
    let cluster =
        format!("set -lplog --cluster-secret={} --beacon-port={port}", crate::protocol::as2::seal::boundary()?);
    let router = Running::start(root.join("router"), &format!("{cluster}\nstart rhttp://127.0.0.1:0/\nstart router"))?;
    let transport = format!(
        "{cluster} -pp../retail/pki --require=sign,encrypt
        addpair ACME RETAIL * * * ../inbox in
        importkey ACME RETAIL E -fCretail.crt -fKretail.key
        importkey ACME RETAIL J -fCacme.crt
        start http://127.0.0.1:0/
        start beacon"
    );
    let mut transports =
        (1..=3).map(|n| Running::start(root.join(format!("transport{n}")), &transport)).collect::<Result<Vec<_>>>()?;
    let pool = || router.call(&["listtransports"]).map(|pool| pool.as_array().cloned().unwrap_or_default());
    wait_for("the beacons", || Ok((pool()?.len() == 3).then_some(())))?;
    let front = field(&router.call(&["listinbound"])?[0]["address"]);
    say(1, format!("A Router listens on {front}, and has heard the signed beacons of three Transports."));

    let pair = |address: &str| format!("addpair ACME RETAIL http://{address}/ * * * out -sC -e -r1 -n1");
    let keys = "importkey ACME RETAIL E -fCacme.crt -fKacme.key\nimportkey ACME RETAIL J -fCretail.crt";
    let acme = Running::start(root.join("acme"), &format!("set -lplog\n{}\n{keys}", pair(&front)))?;
    let mut names: Vec<_> = (1..=ORDERS).map(|n| format!("po-{n}.edi")).collect();
    for name in &names {
        files::create(&acme.home.join(name), 0o644, super::SAMPLE_ORDER.as_bytes())?;
        acme.call(&[&format!("send http ACME RETAIL -fN{name} --wait")])?;
    }
    let shares: Vec<_> = pool()?.iter().map(|member| member["requests"].to_string()).collect();
    say(
        2,
        format!("ACME sent {ORDERS} orders, signed and encrypted. The Transports took {} of them.", shares.join(", ")),
    );

    let mut large = std::fs::File::create(acme.home.join("catalog.csv"))?;
    let block = CATALOG_LINES.repeat(1000);
    (0..LARGE / block.len()).try_for_each(|_| large.write_all(block.as_bytes()))?;
    names.push("catalog.csv".to_owned());
    let (line, (halfway, is_halfway)) = (TcpListener::bind("127.0.0.1:0")?, mpsc::sync_channel(0));
    acme.call(&[&pair(&line.local_addr()?.to_string())])?;
    std::thread::spawn(move || slow_line(&line, &front, &halfway));
    let id = acme.call(&["send http ACME RETAIL -fNcatalog.csv"])?["id"].to_string();
    is_halfway.recv_timeout(PATIENCE).map_err(|_| Cause::Busy.because("the catalog did not get halfway"))?;
    let busy = wait_for("a busy Transport", || Ok(pool()?.into_iter().find(|member| member["active"] == 1)))?;
    let is_busy =
        |transport: &Running| transport.call(&["listinbound"]).is_ok_and(|list| list[0]["url"] == busy["url"]);
    let victim =
        transports.iter().position(is_busy).ok_or_else(|| Cause::Busy.because("the busy Transport is not ours"))?;
    transports[victim].child.kill().and_then(|()| transports[victim].child.wait())?;
    say(
        3,
        format!(
            "Halfway through a catalog of {}, Transport {} was killed with SIGKILL.",
            text::byte_size(LARGE as u64),
            victim + 1
        ),
    );
    let _ = is_halfway.recv();

    let has_ended = |sent: &Value| !matches!(sent["state"].as_str(), Some("queued" | "sending"));
    let sent = wait_for("the receipt", || Ok(Some(acme.call(&["showmessage", &id])?).filter(has_ended)))?;
    if sent["state"] != "delivered" {
        refuse!(NoReceipt, "the catalog is {}: {}", field(&sent["state"]), field(&sent["error"]));
    }
    say(
        4,
        format!("The Router replayed it to another. ACME saw no error: delivered, in {} attempt.", sent["attempts"]),
    );
    let inbox = root.join("inbox");
    for name in &names {
        if !is_same(&acme.home.join(name), &inbox.join(name))? || std::fs::read_dir(&inbox)?.count() != names.len() {
            refuse!(Integrity, "{} does not hold {name} once and whole", inbox.display());
        }
    }
    say(5, format!("The inbox holds all {} documents, once each, byte for byte.", names.len()));
    write_out(&format!(
        "\nNothing was lost. In service the Transports also share PostgreSQL, so that a replay is never a second delivery.\n\n  inbox  {}\n  log    {}/router/log/",
        inbox.display(),
        root.display()
    ));
    Ok(ExitCode::SUCCESS)
}
