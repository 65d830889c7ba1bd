//! What systemd is told. `tests/deployment/` runs the unit under the real one.

use crate::support::{Database, Home, PATIENCE, Postgres, needs};
use std::os::unix::net::UnixDatagram;

/// All that the agent says from its start to its stop.
fn notices_of(home: Home) -> Vec<String> {
    let path = home.path("notify");
    let systemd = UnixDatagram::bind(&path).unwrap();
    systemd.set_read_timeout(Some(PATIENCE)).unwrap();
    let mut agent = home.unstarted(&["env", &format!("NOTIFY_SOCKET={}", path.display())]);
    agent.spawn();

    let mut notices = Vec::new();
    loop {
        let mut buffer = [0; 200];
        let length = systemd.recv(&mut buffer).unwrap();
        let notice = String::from_utf8_lossy(&buffer[..length]).trim_end().replace('\n', " ");
        notices.push(notice.clone());

        if notice == "READY=1" {
            agent.ok("shutdown");
        } else if notice.starts_with("STOPPING=1") {
            return notices;
        }
    }
}

#[test]
fn systemd_hears_of_readiness_and_is_asked_to_wait_for_the_stop_timeout() {
    let notices = notices_of(Home::new().configured("set --stop-timeout=5m"));

    assert_eq!(notices[0], "STATUS=Opening the ledger EXTEND_TIMEOUT_USEC=90000000");
    assert_eq!(notices[notices.len() - 2..], ["READY=1", "STOPPING=1 EXTEND_TIMEOUT_USEC=390000000"]);
}

#[test]
fn systemd_is_asked_to_wait_for_dbmigrate() {
    needs!(Postgres::is_installed(), "PostgreSQL");
    let database = Database::new();
    let notices = notices_of(Home::new().configured(&format!("{}\ndbmigrate", database.settings())));

    let moving = "STATUS=Moving the ledger into the database EXTEND_TIMEOUT_USEC=90000000";
    let before_ready: Vec<_> = notices.iter().take_while(|notice| *notice != "READY=1").collect();
    assert!(before_ready.iter().any(|notice| *notice == moving), "{notices:?}");
    assert_eq!(before_ready[before_ready.len() - 1], "STATUS= EXTEND_TIMEOUT_USEC=90000000");
}
