//! Onboarding as people do it: the operator and the partner each in Chromium, and pyas2lib as the partner's system.

use super::*;
use crate::{
    support::{has_program, needs, peers_bin},
    web::tools::{PROJECT, succeeds},
};
use std::{
    path::{Path, PathBuf},
    process::Command,
};

fn axe() -> PathBuf {
    Path::new(PROJECT).join("target/axe/node_modules/axe-core/axe.min.js")
}

fn has_browser() -> bool {
    peers_bin("playwright").exists() && has_program("chromium") && axe().exists()
}

/// The screenshots are left in `target/tmp/screenshots`.
fn play(site: &Site, story: &str) {
    site.agent.ok("adduser ann admin --password=of-ann-12345");

    let mut browser = Command::new(peers_bin("python"));
    browser.arg(format!("{PROJECT}/tests/browser/portal.py")).env("PYTHONPATH", format!("{PROJECT}/tests/peers"));
    browser.args([story, &format!("http://{}/", site.admin.address), &free_address().to_string()]);
    succeeds(
        browser.arg(site.agent.path("pki")).arg(axe()).arg(Path::new(env!("CARGO_TARGET_TMPDIR")).join("screenshots")),
    );
}

#[test]
fn pyas2lib_goes_from_the_link_to_passed_tests_with_one_approval_in_chromium() {
    needs!(has_browser(), "Playwright, Chromium and axe-core");
    let site = Site::new("");
    play(&site, "onboarding");

    let invitation = site.invitation("Nordic Foods");
    assert!(invitation["passed_inbound"].is_string() && invitation["passed_outbound"].is_string());
    assert_eq!(site.agent.messages("--from=NORDIC --state=received").len(), 1);
    assert_eq!(site.agent.messages("--to=NORDIC --state=delivered").len(), 1);
    assert_eq!(site.agent.names("inbox/nordic").len(), 0);
}

#[test]
fn with_a_wrong_certificate_pyas2lib_reads_why_on_its_own_page_in_chromium() {
    needs!(has_browser(), "Playwright, Chromium and axe-core");
    let site = Site::new("");
    play(&site, "wrong-certificate");

    assert_eq!(site.agent.messages("--from=NORDIC --state=rejected").len(), 1);
    assert!(site.invitation("Nordic Foods")["passed_outbound"].is_string());
}
