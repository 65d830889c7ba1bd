//! The pages, as each role sees them.

use super::*;
use crate::{
    support::{has_program, needs, peers_bin},
    web::tools::{PROJECT, succeeds},
};
use std::{path::Path, process::Command};

/// The screenshots are left in `target/tmp/screenshots`.
#[test]
fn each_role_gets_only_its_own_controls_in_chromium() {
    needs!(peers_bin("playwright").exists() && has_program("chromium"), "Playwright and Chromium");
    let site = Site::new("");
    site.trade_with("RETAIL");
    site.add_harbor();
    site.send("HARBOR", "http-error.edi");
    for (name, words) in [
        ("operator", "operator"),
        ("auditor", "auditor"),
        ("metrics", "metrics"),
        ("confined", "admin --partners=RETAIL,NORDIC"),
    ] {
        site.agent.ok(&format!("adduser {name} {words} --password=of-{name}-123"));
    }

    let mut browser = Command::new(peers_bin("python"));
    browser.arg(format!("{PROJECT}/tests/browser/roles.py")).arg(format!("http://{}/", site.admin.address));
    succeeds(browser.arg(Path::new(env!("CARGO_TARGET_TMPDIR")).join("screenshots")));
    assert_eq!(site.agent.ok("showpartner NORDIC")["inbox"], "inbox/nordic");
    assert_eq!(site.agent.ok("showpartner RETAIL")["inbox"], "inbox/retail/orders");
}
