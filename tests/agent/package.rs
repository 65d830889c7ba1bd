//! What a newcomer installs.

use crate::support::{BINARY, Home, Message, assert_has, has_program, needs};
use std::{
    io::{BufRead, BufReader, Write},
    process::{Command, Stdio},
};

#[test]
fn the_unpacked_deb_runs_the_demos() {
    needs!(has_program("dpkg-deb"), "dpkg-deb");
    let home = Home::new();
    let shell = |script: &str| {
        let mut shell = Command::new("bash");
        shell.args(["-ec", script, concat!(env!("CARGO_MANIFEST_DIR"), "/packaging/deb"), &BINARY]);
        shell.current_dir(home.path("")).env("TMPDIR", home.path("")).env("DPKG_DEB_COMPRESSOR_TYPE", "none");
        shell
    };
    let script = r#"dpkg-deb -x "$("$0" "$1" .)" .; usr/bin/p2pagent demo; zcat usr/share/man/man1/p2pagent.1.gz
        . usr/share/bash-completion/completions/p2pagent; COMP_WORDS=(p2pagent ctl listme) COMP_CWORD=2
        _p2pagent p2pagent listme ctl; echo "completed: ${COMPREPLY[*]}"; cat lib/systemd/system/p2pagent.service"#;
    let output = shell(script).output().unwrap();
    let text = String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into_owned();
    ["The message is delivered.", "\\fBshowmessage ID", "completed: listmessages\n", "ProtectSystem=strict"]
        .iter()
        .for_each(|part| assert_has(&text, part));

    let mut demo =
        shell("exec usr/bin/p2pagent demo --web").stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
    let lines: Vec<_> = BufReader::new(demo.stdout.take().unwrap())
        .lines()
        .map(Result::unwrap)
        .take_while(|line| !line.starts_with("Enter"))
        .collect();
    let told = |what: &str| lines.iter().find_map(|line| line.trim().strip_prefix(what)).expect(what).trim();
    let (address, login) = (
        told("address")[7..].trim_end_matches('/').parse().unwrap(),
        format!(r#"{{"name":"demo","password":"{}"}}"#, told("password")),
    );
    let request = format!(
        "POST /api/session HTTP/1.1\r\nContent-Type: application/json\r\nContent-Length: {}\r\n\r\n{login}",
        login.len()
    );
    let answer = Message::exchange(address, request.as_bytes());
    let request = format!("GET /api/dashboard HTTP/1.1\r\nCookie: {}\r\n\r\n", answer.header("Set-Cookie"));
    let dashboard = Message::exchange(address, request.as_bytes()).text();
    [r#""unconfirmed","count":1"#, r#""rejected","count":1"#, r#""expiring":[{"from":"ACME","to":"NORDIC""#]
        .iter()
        .for_each(|part| assert_has(&dashboard, part));
    writeln!(demo.stdin.as_ref().unwrap()).unwrap();
    assert!(demo.wait().unwrap().success());
}
