//! The first run and the partner pages, in Chromium.

use super::*;
use crate::support::{has_program, needs, peers_bin};
use crate::web::tools::{PROJECT, succeeds};
use std::{path::Path, process::Command};

/// The screenshots are left in `target/tmp/screenshots`.
#[test]
fn an_empty_home_gets_a_tested_partner_in_chromium() {
    needs!(peers_bin("playwright").exists() && has_program("chromium"), "Playwright and Chromium");
    let console = free_address();
    let users = "adduser ann admin --password=of-ann-123\nadduser vic viewer --password=of-vic-123";
    let acme = Home::new().configured(&format!("start URL\nstart web://{console}/\n{users}\n")).start();

    let retails_port = free_address();
    let retails_console = free_address();
    let retail = Home::new().configured(&format!(
        "importkey RETAIL * E -fCretail.crt -fKretail.key
         set --api-token={TOKEN}
         start https://{retails_port}/ --tls-cert=tls.crt --tls-key=tls.key --basic-auth=acme:sesame
         start web://{retails_console}/\n"
    ));
    let retail = retail.start();

    let mut browser = Command::new(peers_bin("python"));
    browser.arg(format!("{PROJECT}/tests/browser/partners.py"));
    browser.args(["--console", &format!("http://{console}/"), "--url", &acme.url()]);
    browser.args([
        "--partner",
        &format!("https://{retails_port}/"),
        "--partners-console",
        &format!("http://{retails_console}/"),
    ]);
    browser.args(["--partners-token", TOKEN]).arg("--keys").arg(acme.path("pki"));
    succeeds(browser.arg("--screenshots").arg(Path::new(env!("CARGO_TARGET_TMPDIR")).join("screenshots")));

    assert!(retail.names("inbox/acme").contains(&"p2pagent-test4-encrypted.txt".to_owned()));
    assert!(!acme.log().contains("sesame"));
}
