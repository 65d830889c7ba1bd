//! `p2pagent demo --web`: an agent with a web console, five partners, a month of traffic and some trouble.
//!
//! Two agents really exchange the month's messages, one after the other. ACME's is then stopped, its messages are
//! given the dates that they stand for, and it starts again for today's troubles.

mod documents;
mod month;
mod newcomer;
mod partners;

use super::{Running, START_PATIENCE, field, make_key};
use crate::{
    base::{
        fault::{Cause, Result, refuse},
        text::quote,
    },
    console::write_out,
    store::{
        Store, Unlocking,
        ledger::{Redating, Scene},
    },
};
use documents::{File, Kind, stock_list};
use jiff::{SignedDuration, Timestamp, ZonedDateTime};
use month::{Month, Transfer, Way};
use partners::{HARBOR, MAPLE, PARTNERS, Partner, SUMMIT, played};
use std::{
    path::Path,
    process::ExitCode,
    time::{Duration, Instant},
};

const FOR_BOTH: &str = "set -lplog --require=sign,encrypt -sC -e -r1 -n1
    start http://127.0.0.1:0/";

const FOR_ACME: &str = "importkey ACME * E -fCacme.crt -fKacme.key
    start web://127.0.0.1:0/
    start portal://127.0.0.1:0/";

const EXPECTATIONS: [&str; 4] = [
    "addexpectation ship-notices out * 856 --after=850 --within=48h --warn-before=6h --days=mon-fri",
    "addexpectation despatch-advices out NORDIC DESADV --after=ORDERS --within=48h --days=mon-fri",
    "addexpectation retail-orders in \"Big Retail\" 850 --every=36h --days=mon-fri",
    "addexpectation nightly-stock in SUMMIT stock-*.csv --by=06:00",
];

/// HARBOR's new key, of which ACME has not been told.
const NEW_KEY: &str = "harbor-new";

/// When a certificate was made that has this many days of its five years left.
fn made_with_days_left(days: i64) -> Timestamp {
    Timestamp::now().checked_sub(SignedDuration::from_hours((5 * 365 - days) * 24)).unwrap_or_default()
}

fn make_keys(root: &Path) -> Result<()> {
    make_key(root, "acme", "acme", made_with_days_left(150))?;
    make_key(root, "retail", NEW_KEY, Timestamp::now())?;
    for partner in played() {
        make_key(root, "retail", partner.short_name, made_with_days_left(partner.days_left))?;
    }
    Ok(())
}

fn url_of(agent: &Running) -> Result<String> {
    let listeners = agent.call(&["listinbound"])?;
    let mut urls = listeners.as_array().into_iter().flatten().map(|listener| field(&listener["url"]));
    urls.find(|url| url.starts_with("http")).ok_or_else(|| Cause::Busy.because("the demo has no listener"))
}

/// A partner as ACME's operator would write it.
fn partner_line(partner: &Partner, url: &str) -> String {
    let Partner { name, short_name, contact, .. } = partner;
    format!(
        "addpartner {} --as=ACME --url={url} --cert={short_name}.crt --inbox=inbox/{short_name} --contact={contact} \
         -oZ --acknowledge=auto --control-start=500000000",
        quote(name)
    )
}

struct Agents {
    acme: Running,
    partners: Running,
}

impl Agents {
    fn start(root: &Path) -> Result<Agents> {
        let mut theirs = vec![FOR_BOTH.to_owned()];
        for Partner { name, short_name, .. } in played() {
            let name = quote(name);
            theirs.push(format!("addpair ACME {name} * * * inbox in"));
            theirs.push(format!("importkey {name} ACME E -fC{short_name}.crt -fK{short_name}.key"));
            theirs.push(format!("importkey {name} ACME J -fCacme.crt"));
        }
        let partners = Running::start(root.join("retail"), &theirs.join("\n"))?;

        let url = url_of(&partners)?;
        let mut ours = vec![FOR_BOTH.to_owned(), FOR_ACME.to_owned()];
        ours.extend(PARTNERS.map(|partner| partner_line(partner, &url)));
        ours.extend(EXPECTATIONS.map(str::to_owned));
        let acme = Running::start(root.join("acme"), &ours.join("\n"))?;

        Agents { acme, partners }.introduced()
    }

    /// Tells the partners where ACME listens, which is another port at each start.
    fn introduced(self) -> Result<Agents> {
        let url = url_of(&self.acme)?;
        for partner in played() {
            self.partners.call(&["addpair", partner.name, "ACME", &url, "*", "*", "*", "out"])?;
        }
        Ok(self)
    }

    /// Waits for the send to end, and fails unless it got through.
    fn send(&self, partner: &Partner, way: Way, file: &File) -> Result<()> {
        match way {
            Way::Out => send(&self.acme, ["ACME", partner.name], file, "--wait"),
            Way::In | Way::InAndAnswered => send(&self.partners, [partner.name, "ACME"], file, "--wait"),
        }
    }

    /// For a send that is meant to fail. If it does not, the console shows that as well.
    fn send_in_vain(&self, partner: &Partner, way: Way, file: &File) {
        let _ = self.send(partner, way, file);
    }

    fn wait_for_our_acknowledgement(&self) -> Result<()> {
        let began = Instant::now();
        while self.acme.call(&["listmessages", "--limit=1"])?[0]["state"] != "delivered" {
            if began.elapsed() > START_PATIENCE {
                refuse!(Busy, "ACME's agent has not acknowledged an order; its log/ folder says why");
            }
            std::thread::sleep(Duration::from_millis(2));
        }
        Ok(())
    }

    fn play(&self, Transfer { at, partner, way, file }: &Transfer) -> Result<Scene> {
        let scene = Scene { played: Timestamp::now(), stands_for: at.timestamp() };
        self.send(partner, *way, file)?;
        if *way == Way::InAndAnswered {
            self.wait_for_our_acknowledgement()?;
        }
        Ok(scene)
    }

    fn redated(self, scenes: Vec<Scene>) -> Result<Agents> {
        let Agents { acme, partners } = self;
        let home = acme.home.clone();
        drop(acme);

        Store::open_with(&home.join("state"), Unlocking::default())?.ledger.commit(Redating(scenes)).wait()?;
        Agents { acme: Running::launch(home)?, partners }.introduced()
    }

    /// HARBOR changes its key without a word, so that neither its order nor our file gets through.
    fn let_harbor_change_its_key(&self, month: &mut Month, now: &ZonedDateTime) -> Result<()> {
        self.partners.call(&[&format!("importkey HARBOR ACME E -fC{NEW_KEY}.crt -fK{NEW_KEY}.key")])?;

        let order = month.document(&HARBOR, Kind::Order, HARBOR.first_order + 10);
        self.send_in_vain(&HARBOR, Way::In, &order.file(now));
        self.send_in_vain(&HARBOR, Way::Out, &stock_list("availability", now));
        Ok(())
    }

    /// SUMMIT's server goes down, so a send to it stays in the queue.
    fn let_summit_go_down(&self, now: &ZonedDateTime) -> Result<()> {
        let closed_port = std::net::TcpListener::bind("127.0.0.1:0")?.local_addr()?;
        self.acme.call(&[&format!("{} --retry-for=3d", partner_line(&SUMMIT, &format!("http://{closed_port}/")))])?;
        send(&self.acme, ["ACME", SUMMIT.name], &stock_list("shipments", now), "--resend-wait=5m")
    }

    /// Gives the link that has not been used.
    fn invite_newcomers(&self) -> Result<String> {
        self.acme.call(&["set", &format!("--public-url={}", url_of(&self.acme)?)])?;
        let invite = |name| self.acme.call(&["invite", name]).map(|invitation| field(&invitation["url"]));
        newcomer::enter_details(&invite(MAPLE.name)?, &MAPLE, &self.partners.home, &url_of(&self.partners)?)?;
        invite("ORCHARD")
    }

    fn add_colleagues(&self) -> Result<()> {
        self.acme.call(&["adduser", "retail-desk", "operator", "--partners=Big Retail,LAKESIDE"])?;
        self.acme.call(&["addtoken", "erp", "operator", "--expires=90d"])?;
        self.acme.call(&["addtoken", "prometheus", "metrics"])?;
        Ok(())
    }
}

fn send(agent: &Running, [from, to]: [&str; 2], file: &File, option: &str) -> Result<()> {
    let path = agent.home.join("documents").join(&file.name);
    std::fs::create_dir_all(agent.home.join("documents"))?;
    std::fs::write(&path, &file.content)?;
    agent.call(&["send", "http", from, to, &format!("-fN{}", path.display()), option]).map(drop)
}

fn welcome(acme: &Running, late_order: u32, invitation: &str) -> Result<String> {
    let user = acme.call(&["adduser", "demo", "admin"])?;
    let password = field(&user["password"]);
    let address = field(&acme.call(&["status"])?["web"][0]).replacen("web", "http", 1);
    let certificate = acme.home.join(format!("pki/{NEW_KEY}.crt"));

    Ok(format!(
        "ACME's web console is running.\n\n  \
         address   {address}\n  \
         user      demo\n  \
         password  {password}\n\n\
         Things to try:\n  \
         - Find order 4711, and follow it from the order to the invoice.\n  \
         - Big Retail's order {late_order} has no ship notice yet, and LAKESIDE has rejected an invoice.\n  \
         - HARBOR has changed its certificate, so two messages did not get through. Upload the new one on HARBOR's\n    \
         page, and try both again. It is {}\n  \
         - SUMMIT's server is down, and a file waits for it in the queue.\n  \
         - MAPLE has answered its invitation, and waits for your approval. ORCHARD has not, so see what it sees:\n    \
         {invitation}\n\n\
         Enter ends the demo.",
        certificate.display()
    ))
}

pub fn run() -> Result<ExitCode> {
    let folder = tempfile::Builder::new().prefix("p2pagent-demo-").tempdir()?;
    let now = ZonedDateTime::now();
    let mut month = Month::until(&now);

    write_out("Two agents are exchanging a month of documents, which takes a few seconds.\n");
    make_keys(folder.path())?;
    let agents = Agents::start(folder.path())?;
    let scenes = month.transfers.iter().map(|transfer| agents.play(transfer)).collect::<Result<_>>()?;
    let agents = agents.redated(scenes)?;

    agents.let_harbor_change_its_key(&mut month, &now)?;
    agents.let_summit_go_down(&now)?;
    agents.add_colleagues()?;
    let invitation = agents.invite_newcomers()?;
    write_out(&welcome(&agents.acme, month.late_order, &invitation)?);

    // Without a terminal, only a signal ends the demo.
    while std::io::stdin().read_line(&mut String::new())? == 0 {
        std::thread::park();
    }
    Ok(ExitCode::SUCCESS)
}
