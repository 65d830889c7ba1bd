//! `demo --web`, and the pages as they are with its traffic.

use super::{
    tools::{PROJECT, succeeds},
    *,
};
use crate::support::{BINARY, assert_has, has_program, needs, peers_bin};
use jiff::{SignedDuration, Timestamp, civil::Date};
use std::{
    io::{BufRead, BufReader, Write},
    path::Path,
    process::{Child, Command, Stdio},
};

struct Demo {
    child: Child,
    /// What it has printed.
    welcome: Vec<String>,
}

impl Demo {
    fn start() -> Demo {
        let mut command = Command::new(&*BINARY);
        let mut child = command.args(["demo", "--web"]).stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
        let lines = BufReader::new(child.stdout.take().unwrap()).lines().map(Result::unwrap);
        let welcome = lines.take_while(|line| !line.starts_with("Enter")).collect();
        Demo { child, welcome }
    }

    #[track_caller]
    fn told(&self, label: &str) -> &str {
        self.welcome.iter().find_map(|line| line.trim().strip_prefix(label)).expect(label).trim()
    }

    fn admin(&self) -> Client {
        let address = self.told("address").trim_start_matches("http://").trim_end_matches('/').parse().unwrap();
        let (_, admin) = Client { address, headers: Message::default() }.log_in("demo", self.told("password"));
        admin
    }
}

impl Drop for Demo {
    fn drop(&mut self) {
        let _ = writeln!(self.child.stdin.as_ref().unwrap());
        let _ = self.child.wait();
    }
}

fn texts<'a>(rows: &'a Value, field: &str) -> Vec<&'a str> {
    rows.as_array().unwrap().iter().map(|row| row[field].as_str().unwrap()).collect()
}

fn browser(script: &str) -> Command {
    let mut python = Command::new(peers_bin("python"));
    python.arg(format!("{PROJECT}/tests/browser/{script}"));
    python
}

fn assert_sound_history(demo: &Demo) {
    let admin = demo.admin();
    assert_eq!(admin.get("/api/audit")["differences"], json!([]));

    let messages = admin.get("/api/messages?limit=1000")["messages"].take();
    let times: Vec<Timestamp> = texts(&messages, "created").iter().map(|time| time.parse().unwrap()).collect();
    assert!(times[0].duration_since(*times.last().unwrap()) > SignedDuration::from_hours(29 * 24));
    assert_eq!(texts(&messages, "state").iter().filter(|state| **state == "rejected").count(), 1);
    assert!(messages.as_array().unwrap().iter().all(|message| message["warning"].is_null()), "{messages}");

    let days = admin.get("/api/report?by=day");
    assert!(days.as_array().unwrap().len() >= 30);
    for row in days.as_array().unwrap() {
        let day: Date = row["day"].as_str().unwrap().parse().unwrap();
        let is_working_day = day.weekday().to_monday_one_offset() <= 5;
        let is_today = row == days.as_array().unwrap().last().unwrap();
        assert!(is_today || is_working_day == (row["sent"] != 0), "{row}");
    }

    let thread = admin.get("/api/orders/4711");
    assert_eq!(texts(&thread["documents"], "type"), ["850", "997", "855", "997", "856", "997", "810", "997"]);

    let missed = admin.get("/api/missed?all=true")["missed"].take();
    assert_eq!(texts(&missed, "expectation"), ["ship-notices"]);
    assert_has(demo.welcome.join("\n"), &format!("order {} has no ship notice", texts(&missed, "order")[0]));
    assert_eq!(texts(&admin.get("/api/messages?ack=rejected")["messages"], "to"), ["LAKESIDE"]);
    assert_has(admin.get("/api/invitations").to_string(), "edi@maple.example");
}

#[test]
fn the_demo_has_a_sound_month_to_work_with_in_chromium() {
    let demo = Demo::start();
    assert_sound_history(&demo);

    needs!(
        peers_bin("playwright").exists() && has_program("chromium") && has_program("oathtool"),
        "Chromium and oathtool"
    );
    succeeds(browser("records.py").args([demo.told("address"), demo.told("password")]));
}

/// With `P2PAGENT_SCREENSHOTS=FOLDER`, it leaves a picture of each page there.
#[test]
fn every_page_is_accessible_fits_a_phone_and_has_no_console_syntax() {
    let axe = Path::new(PROJECT).join("target/axe/node_modules/axe-core/axe.min.js");
    needs!(axe.exists() && peers_bin("playwright").exists() && has_program("chromium"), "axe-core and Chromium");
    let demo = Demo::start();

    let address = free_address();
    let empty =
        Home::new().configured(&format!("start web://{address}/\nadduser demo admin --password=of-demo-123")).start();
    let help = empty.ok("help");
    let commands: Vec<_> =
        help["help"].as_str().unwrap().lines().filter_map(|line| line.strip_prefix("  ")?.split(' ').next()).collect();
    assert!(commands.contains(&"addpartner"), "{commands:?}");

    let mut sweep = browser("sweep.py");
    sweep.arg("--axe").arg(axe).args(["--commands", &commands.join(" ")]);
    sweep.args(["--busy", demo.told("address"), demo.told("password")]);
    sweep.args(["--empty", &format!("http://{address}/"), "of-demo-123"]);
    sweep.args(["--invitation", &format!("http://{}", demo.told("http://"))]);
    if let Some(folder) = std::env::var_os("P2PAGENT_SCREENSHOTS") {
        sweep.arg("--screenshots").arg(folder);
    }
    succeeds(&mut sweep);
}
