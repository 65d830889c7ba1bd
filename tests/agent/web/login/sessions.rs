use super::*;

#[test]
fn a_login_outlasts_a_restart_and_the_ledger_has_no_cookie() {
    let (mut agent, admin) = console("*", ANN);
    let (_, ann) = admin.log_in("ann", PASSWORD);
    agent.crash_and_restart();
    ann.ok("PUT /api/pairs/ACME/RETAIL/hold", Value::Null);

    let stored = agent.sql("SELECT * FROM web_session");
    let (name, cookie) = ann.headers.header("Cookie").split_once('=').unwrap();
    assert_has(&stored, "|ann|");
    assert!(!stored.contains(cookie) && !stored.contains(ann.headers.header("X-CSRF-Token")));
    let digest = agent.sql("SELECT digest FROM web_session");
    assert!(!admin.stranger().with("Cookie", &format!("{name}={digest}")).is_logged_in());

    ann.ok("DELETE /api/session", Value::Null);
    agent.crash_and_restart();
    assert!(!ann.is_logged_in());
    assert_eq!(recorded(&agent), ["ann: log in: ok", "ann: log out: ok"]);
}

#[test]
fn failures_and_lock_outs_are_recorded_without_what_was_typed() {
    let (mut agent, admin) = console("*", ANN);
    assert_refused(&admin.try_login(PASSWORD, "ann"), 401, "the name or the password is wrong");
    for _ in 0..5 {
        assert_refused(&admin.try_login("ann", "a guess"), 401, "the name or the password is wrong");
    }
    let counts = agent.sql("SELECT * FROM web_throttle ORDER BY suspect");

    agent.crash_and_restart();
    assert_refused(&admin.try_login("ann", PASSWORD), 429, "too many");
    assert_eq!(agent.sql("SELECT * FROM web_throttle ORDER BY suspect"), counts);
    assert!(!(counts + &agent.log()).contains(PASSWORD));

    let mut expected = vec!["(unknown): log in: there is no such user"];
    expected.extend(["ann: log in: the password is wrong"; 5]);
    expected.push("ann: lock out: 5 wrong passwords for this name from this address");
    assert_eq!(recorded(&agent), expected);
}

#[test]
fn any_node_serves_a_login_and_any_node_ends_it() {
    needs!(Postgres::is_installed(), "PostgreSQL");
    let database = Database::new();
    let (_first, at_first) = node(&database, "");
    let (second, at_second) = node(&database, "");

    second.ok(ANN);
    let (_, ann) = at_first.log_in("ann", PASSWORD);
    ann.at(&at_second).ok("DELETE /api/session", Value::Null);
    assert!(!ann.is_logged_in());

    let confine = format!("{ANN} --partners=RETAIL");
    for ending in [&confine, "adduser ann admin --password=another-one", "removeuser ann"] {
        let (ann, _) = at_first.log_in("ann", PASSWORD);
        assert!(ann.at(&at_second).is_logged_in());
        second.ok(ending);
        // The login is not back when the user is as before.
        second.ok(ANN);
        assert!(!ann.is_logged_in(), "{ending}");
    }
}

#[test]
fn guesses_at_two_nodes_at_once_share_one_throttle() {
    needs!(Postgres::is_installed(), "PostgreSQL");
    let database = Database::new();
    let nodes = [node(&database, ANN), node(&database, "")];

    let mut statuses = std::thread::scope(|scope| {
        let guess = |number: usize| {
            let (_, stranger) = &nodes[number % 2];
            scope.spawn(move || stranger.try_login("ann", "a guess").status())
        };
        std::array::from_fn::<_, 8, _>(guess).map(|guess| guess.join().unwrap())
    });
    statuses.sort();
    assert_eq!(statuses, [401, 401, 401, 401, 401, 429, 429, 429]);
}

#[test]
fn while_the_database_is_away_a_known_login_stays_good_and_can_be_ended() {
    needs!(Postgres::is_installed(), "PostgreSQL");
    let database = Postgres::start().database();
    let (_first, at_first) = node(&database, ANN);
    let (_second, at_second) = node(&database, "");
    let (_, staying) = at_first.log_in("ann", PASSWORD);
    let (_, leaving) = at_first.log_in("ann", PASSWORD);

    database.server.tell("stop");
    assert!(staying.is_logged_in() && !staying.at(&at_second).is_logged_in());
    assert_eq!(at_first.try_login("ann", PASSWORD).status(), 503);
    assert_has(leaving.send("DELETE /api/session", "").text(), "ended on this node, but not yet on others");
    assert!(!leaving.is_logged_in());

    database.server.tell("start");
    wait_until("the logout to be stored", || {
        staying.is_logged_in() && database.sql("SELECT count(*) FROM web_session") == "1"
    });
    wait_until("the second node", || staying.at(&at_second).is_logged_in());
    assert!(!leaving.at(&at_second).is_logged_in());
}

#[test]
fn a_removed_user_does_not_get_back_in_while_the_database_is_away() {
    needs!(Postgres::is_installed(), "PostgreSQL");
    let database = Postgres::start().database();
    let (agent, stranger) = node(&database, &format!("set --lease=1s\n{ANN}\nadduser bob admin --password={PASSWORD}"));
    let (_, ann) = stranger.log_in("ann", PASSWORD);
    let (_, bob) = stranger.log_in("bob", PASSWORD);

    agent.ok("removeuser bob");
    // A node looks at its logins after a renewal, and before the next.
    for _ in 0..2 {
        let lease = database.sql("SELECT expires FROM node");
        wait_until("the lease to be renewed", || database.sql("SELECT expires FROM node") != lease);
    }

    database.server.tell("stop");
    assert!(ann.is_logged_in());
    assert!(!bob.is_logged_in());
}
