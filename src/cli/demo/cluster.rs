//! `p2pagent demo --cluster`: a Router and three Transports, one of which is killed in mid-stream.

use super::{Running, field, is_same, make_keys, say};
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
    path::Path,
    process::ExitCode,
    sync::mpsc,
    time::{Duration, Instant},
};

const ORDERS: usize = 6;
const PATIENCE: Duration = Duration::from_secs(120);
const CATALOG: &str = "catalog.csv";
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
    let (mut near, _) = line.accept()?;
    let far = TcpStream::connect(router)?;
    let mut answers = far.try_clone()?;
    let mut back = near.try_clone()?;
    std::thread::spawn(move || io::copy(&mut answers, &mut back));

    io::copy(&mut (&mut near).take(LARGE as u64 / 2), &mut &far)?;
    // The first signal says that half has gone. The second is taken only once the Transport is dead.
    let _ = halfway.send(()).and_then(|()| halfway.send(()));
    io::copy(&mut near, &mut &far).and_then(|_| far.shutdown(Shutdown::Write))
}

struct Cluster {
    router: Running,
    transports: Vec<Running>,
}

impl Cluster {
    fn start(root: &Path) -> Result<Cluster> {
        let port = UdpSocket::bind("127.0.0.1:0")?.local_addr()?.port();
        let secret = crate::protocol::as2::seal::boundary()?;
        let common = format!("set -lplog --cluster-secret={secret} --beacon-port={port}");
        let router =
            Running::start(root.join("router"), &format!("{common}\nstart rhttp://127.0.0.1:0/\nstart router"))?;

        let commands = format!(
            "{common} -pp../retail/pki --require=sign,encrypt
            addpair ACME RETAIL * * * ../inbox in
            importkey ACME RETAIL E -fCretail.crt -fKretail.key
            importkey ACME RETAIL J -fCacme.crt
            start http://127.0.0.1:0/
            start beacon"
        );
        let start = |number| Running::start(root.join(format!("transport{number}")), &commands);
        let cluster = Cluster { router, transports: (1..=3).map(start).collect::<Result<_>>()? };

        wait_for("the beacons", || Ok((cluster.pool()?.len() == 3).then_some(())))?;
        Ok(cluster)
    }

    fn pool(&self) -> Result<Vec<Value>> {
        Ok(self.router.call(&["listtransports"])?.as_array().cloned().unwrap_or_default())
    }

    fn address(&self) -> Result<String> {
        Ok(field(&self.router.call(&["listinbound"])?[0]["address"]))
    }

    /// Gives the number of the Transport that had a request under way.
    fn kill_busy_transport(&mut self) -> Result<usize> {
        let busy = wait_for("a busy Transport", || Ok(self.pool()?.into_iter().find(|member| member["active"] == 1)))?;
        let is_busy =
            |transport: &Running| transport.call(&["listinbound"]).is_ok_and(|list| list[0]["url"] == busy["url"]);
        let Some(index) = self.transports.iter().position(is_busy) else {
            refuse!(Busy, "the busy Transport is not ours");
        };

        let process = &mut self.transports[index].child;
        process.kill()?;
        process.wait()?;
        Ok(index + 1)
    }
}

fn pair_to(address: &str) -> String {
    format!("addpair ACME RETAIL http://{address}/ * * * out -sC -e -r1 -n1")
}

/// Gives the names of their files.
fn send_orders(acme: &Running) -> Result<Vec<String>> {
    let names: Vec<_> = (1..=ORDERS).map(|number| format!("po-{number}.edi")).collect();
    for name in &names {
        files::create(&acme.home.join(name), 0o644, super::SAMPLE_ORDER.as_bytes())?;
        acme.call(&[&format!("send http ACME RETAIL -fN{name} --wait")])?;
    }
    Ok(names)
}

/// Sends a large document, and kills the Transport that has it halfway through. Gives the message's id.
fn send_catalog(acme: &Running, cluster: &mut Cluster) -> Result<String> {
    let mut file = std::fs::File::create(acme.home.join(CATALOG))?;
    let block = CATALOG_LINES.repeat(1000);
    for _ in 0..LARGE / block.len() {
        file.write_all(block.as_bytes())?;
    }

    let line = TcpListener::bind("127.0.0.1:0")?;
    acme.call(&[&pair_to(&line.local_addr()?.to_string())])?;
    let router = cluster.address()?;
    let (halfway, is_halfway) = mpsc::sync_channel(0);
    std::thread::spawn(move || slow_line(&line, &router, &halfway));

    let id = acme.call(&[&format!("send http ACME RETAIL -fN{CATALOG}")])?["id"].to_string();
    is_halfway.recv_timeout(PATIENCE).map_err(|_| Cause::Busy.because("the catalog did not get halfway"))?;
    let victim = cluster.kill_busy_transport()?;
    let size = text::byte_size(LARGE as u64);
    say(3, format!("Halfway through a catalog of {size}, Transport {victim} was killed with SIGKILL."));

    let _ = is_halfway.recv();
    Ok(id)
}

fn wait_for_delivery(acme: &Running, id: &str) -> Result<Value> {
    let has_ended = |sent: &Value| !matches!(sent["state"].as_str(), Some("queued" | "sending"));
    let sent = wait_for("the receipt", || Ok(Some(acme.call(&["showmessage", id])?).filter(has_ended)))?;
    if sent["state"] != "delivered" {
        refuse!(NoReceipt, "the catalog is {}: {}", field(&sent["state"]), field(&sent["error"]));
    }
    Ok(sent)
}

pub fn run() -> Result<ExitCode> {
    let root = tempfile::Builder::new().prefix("p2pagent-demo-").tempdir()?.keep();
    make_keys(&root)?;
    let mut cluster = Cluster::start(&root)?;
    let address = cluster.address()?;
    say(1, format!("A Router listens on {address}, and has heard the signed beacons of three Transports."));

    let keys = "importkey ACME RETAIL E -fCacme.crt -fKacme.key\nimportkey ACME RETAIL J -fCretail.crt";
    let acme = Running::start(root.join("acme"), &format!("set -lplog\n{}\n{keys}", pair_to(&address)))?;
    let mut names = send_orders(&acme)?;
    let shares = cluster.pool()?.iter().map(|member| member["requests"].to_string()).collect::<Vec<_>>().join(", ");
    say(2, format!("ACME sent {ORDERS} orders, signed and encrypted. The Transports took {shares} of them."));

    let id = send_catalog(&acme, &mut cluster)?;
    names.push(CATALOG.to_owned());
    let attempts = &wait_for_delivery(&acme, &id)?["attempts"];
    say(4, format!("The Router replayed it to another. ACME saw no error: delivered, in {attempts} attempt."));

    let inbox = root.join("inbox");
    for name in &names {
        if !is_same(&acme.home.join(name), &inbox.join(name))? || std::fs::read_dir(&inbox)?.count() != names.len() {
            refuse!(Integrity, "{} does not hold {name} once and whole", inbox.display());
        }
    }
    say(5, format!("The inbox holds all {} documents, once each, byte for byte.", names.len()));

    write_out(&format!(
        "\nNothing was lost. In service the Transports also share PostgreSQL, so that a replay is never a second \
         delivery.\n\n  inbox  {}\n  log    {}/router/log/",
        inbox.display(),
        root.display()
    ));
    Ok(ExitCode::SUCCESS)
}
