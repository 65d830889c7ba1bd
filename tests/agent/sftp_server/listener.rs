//! The listener, and the settings of a partner's login.

use super::*;
use rustix::process::Signal;
use std::{io::Read, net::TcpStream};

fn fingerprint_of(site: &Site, key: &str) -> String {
    let listed = finish(Command::new("ssh-keygen").arg("-lf").arg(site.path(key))).stdout;
    listed.split(' ').nth(1).unwrap().to_owned()
}

/// The server's first bytes. There are none if it has hung up.
fn greeting(mut stream: &TcpStream) -> String {
    let mut start = [0; 16];
    stream.set_read_timeout(Some(PATIENCE)).unwrap();
    stream.read_exact(&mut start).map(|()| String::from_utf8_lossy(&start).into_owned()).unwrap_or_default()
}

#[test]
fn it_is_started_shown_reloaded_and_stopped_like_any_listener() {
    needs!(has_clients(), "OpenSSH and paramiko");
    let site = Site::new("", "");
    let url = format!("sftp://{}", site.sftp);
    let status = site.ok("status");
    assert_eq!(status["sftp"], json!([url]));
    assert_eq!(status["sftp_host_keys"], json!([fingerprint_of(&site, "host_key")]));
    assert_eq!(site.ok("listinbound")[0]["url"], url);

    site.write("shown.cfg", site.ctl("showconfig").stdout);
    assert_has(site.read("shown.cfg"), &format!("start {url} --ssh-key=host_key"));

    let mut client = site.retail();
    make_key(&site, "next_key", "ecdsa");
    site.write("p2pagent.cfg", site.read("p2pagent.cfg").replace("=host_key", "=next_key"));
    site.ok("reload");
    assert_has(site.sftp_fails("ls"), "Host key verification failed");
    site.write("known_hosts", format!("acme {}", site.read("next_key.pub")));
    site.sftp("ls");

    let handle = client.begin("/in/last", "still taken");
    site.ok(&format!("stop {url}"));
    assert!(TcpStream::connect(site.sftp).is_err());
    assert_has(client.fails(json!(["open", "/in/next", WRITE])), "the server is stopping");
    client.ok(json!(["close", handle]));
    assert_eq!(site.names("inbox"), ["last"]);
}

#[test]
fn a_shutdown_waits_for_an_upload_but_not_for_an_idle_client() {
    needs!(has_clients(), "OpenSSH and paramiko");
    let mut site = Site::new("", "set --stop-timeout=80s");
    let _idle = site.harbor();
    let _silent = TcpStream::connect(site.sftp).unwrap();
    let mut busy = site.retail();
    let handle = busy.begin("/in/last.tmp", "first half, ");

    site.signal(Signal::TERM);
    wait_until("the port to close", || TcpStream::connect(site.sftp).is_err());
    busy.ok(json!(["write", handle, 12, "second half"]));
    busy.ok(json!(["close", handle]));
    busy.ok(json!(["call", "rename", "/in/last.tmp", "/in/last"]));

    assert_eq!(site.agent.exit_code(), Some(0));
    assert_eq!(site.read("inbox/last"), "first half, second half");
    assert!(!site.log().contains("transfers were cut off"));
}

#[test]
fn silent_clients_make_room_and_other_addresses_are_kept_out() {
    needs!(has_clients(), "OpenSSH and paramiko");
    let closed = free_address();
    let proxied = free_address();
    let more = format!(
        "set --max-connections=3 --trusted-proxy=127.0.0.0/8
         start sftp://{closed} --ssh-key=host_key --allow-from=10.0.0.0/8
         start sftp://{proxied} --ssh-key=host_key --allow-from=10.0.0.0/8 --proxy-protocol"
    );
    let site = Site::new("", &more);
    let mut client = site.retail();

    assert_eq!(greeting(&TcpStream::connect(closed).unwrap()), "");
    site.wait_log("the address is not in --allow-from");
    for (source, expected) in [("10.1.2.3", "SSH-2.0-p2pagent"), ("192.0.2.1", "")] {
        let mut stream = TcpStream::connect(proxied).unwrap();
        write!(stream, "PROXY TCP4 {source} 127.0.0.1 4000 22\r\n").unwrap();
        assert_eq!(greeting(&stream), expected);
    }

    let silent: Vec<_> = (0..6).map(|_| TcpStream::connect(site.sftp).unwrap()).collect();
    assert_eq!(greeting(&silent[5]), "SSH-2.0-p2pagent");
    site.wait_log("to make room (--max-connections)");
    site.sftp("put order.edi /in/");
    client.put("/in/kept", "this connection was kept");
}

#[test]
fn keys_of_each_kind_and_form_log_in_and_outlast_their_file() {
    needs!(has_clients(), "OpenSSH and paramiko");
    let mut site = Site::new("", "");
    make_key(&site, "rsa_key", "rsa");
    make_key(&site, "ecdsa_key", "ecdsa");
    let exported = finish(Command::new("ssh-keygen").arg("-ef").arg(site.path("rsa_key.pub"))).stdout;
    site.write("from-putty.txt", exported.replace('\n', "\r\n"));

    let written = format!("\"--sftp-authorized-key={}\"", site.read("ecdsa_key.pub").trim());
    site.ok(&format!("addpartner RETAIL --as=ACME --sftp-user=retail --sftp-authorized-key=from-putty.txt {written}"));
    fs::remove_file(site.path("from-putty.txt")).unwrap();
    site.agent.crash_and_restart();

    for key in ["rsa_key", "ecdsa_key"] {
        let output = finish(&mut site.batch(site.sftp, key, "ls"));
        assert_eq!(output.code, 0, "{key}: {}", output.text);
    }
    site.sftp_fails("ls");
}

#[test]
fn settings_that_cannot_work_are_refused_or_warned_of() {
    needs!(has_clients(), "OpenSSH and paramiko");
    let site = Site::new("", "");
    let start = format!("start sftp://{}", free_address());
    let add = "addpartner DEPOT --as=ACME";
    let mistakes = [
        (start.clone(), "needs its host key"),
        (format!("{start} --ssh-key=absent"), "absent"),
        (format!("{start}/in --ssh-key=host_key"), "expected sftp://ADDRESS:PORT"),
        (format!("{start} --ssh-key=host_key --basic-auth=a:b"), "--basic-auth does nothing"),
        (format!("start http://{} --ssh-key=host_key", free_address()), "for an sftp:// listener"),
        (format!("{add} --sftp-user=depot"), "needs --sftp-authorized-key="),
        (format!("{add} --sftp-password={PASSWORD}"), "needs --sftp-user="),
        (format!("{add} --sftp-user=retail --sftp-password={PASSWORD}"), "another partner has the SFTP user retail"),
        (format!("{add} --sftp-user=depot --sftp-authorized-key=retail_key"), "holds a private key"),
        (format!("{add} --sftp-user=depot --sftp-authorized-key=absent.pub"), "cannot read"),
        (format!("{add} --sftp-user=depot --sftp-authorized-key=AAAAC3Nza"), "damaged"),
        ("send http ACME RETAIL -fNorder.edi -e".to_owned(), "SFTP"),
    ];
    for (command, complaint) in mistakes {
        assert_has(site.fails(&command), complaint);
    }

    let clean = site.run(&["check"]);
    assert!(clean.code == 0 && !clean.text.contains("pair "), "{}", clean.text);

    site.ok("addpair DEPOT ACME * * * inbox in --sftp-user=retail --sftp-password=short");
    let risks = site.ok("showpartner DEPOT")["risks"].to_string();
    assert_has(&risks, "neither can log in");
    assert_has(&risks, "short enough to guess");
    site.sftp_fails("ls");
}
