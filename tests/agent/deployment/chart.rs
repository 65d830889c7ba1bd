//! What Helm makes of the chart. `tests/deployment/` installs it on a real Kubernetes.

use crate::support::{Home, assert_has, needs};
use std::{path::Path, process::Command};

const HELM: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/target/servers/bin/helm");
const CHART: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/packaging/helm/p2pagent");

/// What Helm prints, or its complaint.
fn helm(home: &Home, words: &str) -> Result<String, String> {
    let mut helm = Command::new(HELM);
    helm.args(words.split(' ')).arg(CHART).arg("--set=image.repository=p2pagent");
    let output = helm.current_dir(home.path("")).env("KUBECONFIG", "/dev/null").output().unwrap();

    let text = String::from_utf8([output.stdout, output.stderr].concat()).unwrap();
    if output.status.success() { Ok(text) } else { Err(text) }
}

#[test]
fn the_chart_is_well_formed_and_has_the_agents_version() {
    needs!(Path::new(HELM).exists(), "Helm");
    let home = Home::new();
    let pool = "--set=replicas=3,database.host=db,consolePort=8443,keysSecret=keys,persistence.enabled=false";

    helm(&home, "lint --strict").unwrap();
    helm(&home, &format!("lint --strict {pool}")).unwrap();
    assert_has(helm(&home, "template").unwrap(), concat!("image: \"p2pagent:", env!("CARGO_PKG_VERSION"), "\""));
}

#[test]
fn the_charts_commands_run_beside_those_of_a_site_with_or_without_tags() {
    needs!(Path::new(HELM).exists(), "Helm");
    let pair = "addpair RETAIL ACME * * * inbox in";

    for site in [pair.to_owned(), format!("\u{feff}<xml>\r\n<COMMAND>{pair}</COMMAND>\r\n</xml>\r\n")] {
        let home = Home::new();
        home.write("site.cfg", site);
        let manifest =
            helm(&home, "template --set-file=configuration=site.cfg --show-only=templates/configmap.yaml").unwrap();
        home.write("p2pagent.cfg", manifest.split_once("p2pagent.cfg: |\n").unwrap().1);

        assert_has(home.run(&["check"]).text, "3 command(s), 0 error(s)");
    }
}

#[test]
fn values_that_would_lose_or_double_documents_are_refused() {
    needs!(Path::new(HELM).exists(), "Helm");
    let home = Home::new();

    for (value, complaint) in [
        ("replicas=2", "Several replicas need database.host"),
        ("persistence.enabled=false", "Its ledger would be lost"),
        ("database.password=hunter2", "must be env:NAME or file:keys/NAME"),
        ("database.hots=db", "hots"),
    ] {
        assert_has(helm(&home, &format!("template --set={value}")).unwrap_err(), complaint);
    }
}
