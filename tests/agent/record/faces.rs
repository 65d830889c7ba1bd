use super::*;

#[test]
fn the_console_leaves_who_and_the_values_before_and_after() {
    let agent = Agent::acme("http://old.test/", "set -n3");
    agent.ok("set -n7 --require=sign");
    agent.ok("addpair ACME RETAIL https://new.test/ * * * out -e");
    agent.ok("hold ACME RETAIL --reason=stocktaking");
    agent.ok("release ACME RETAIL");
    agent.ok("listpairs");
    agent.fails("removepair ACME NOBODY");

    let found = differences(&agent, "--face=console");
    for expected in [
        "set, -n: 3 -> 7",
        "set, --require: - -> sign",
        "pair ACME RETAIL by https, url: - -> https://new.test/",
        "pair ACME RETAIL by https, -e: - -> on",
        "pair ACME RETAIL, hold: - -> until it is released: stocktaking",
        "pair ACME RETAIL, hold: until it is released: stocktaking -> -",
    ] {
        assert!(found.iter().any(|line| line == expected), "{expected} in {found:#?}");
    }

    let entries = changes(&agent, "--face=console");
    let user = std::process::Command::new("id").arg("-un").output().unwrap().stdout;
    assert_eq!(entries.len(), 5, "a listing gets no entry: {entries:#?}");
    assert!(entries[0]["who"].as_str().unwrap().ends_with(str::from_utf8(&user).unwrap().trim()));
    assert_has(&entries[0]["error"], "unknown pair");
    assert_eq!(entries[4]["action"], "set -n7 --require=sign");
    assert_eq!(changes(&agent, "--face=console --partner=RETAIL").len(), 3);
    assert_eq!(changes(&agent, "--search=STOCKTAK").len(), 2);
    assert_eq!(changes(&agent, "--search=%").len(), 0);
    assert_eq!(changes(&agent, "--until=1h").len(), 0);
}

#[test]
fn the_file_is_compared_at_a_reload_and_at_a_start() {
    let mut agent = Agent::acme("http://one.test/", "set -n3");
    let edit =
        |agent: &Agent, old: &str, new: &str| agent.write("p2pagent.cfg", agent.read("p2pagent.cfg").replace(old, new));

    edit(&agent, "one.test", "two.test");
    edit(&agent, "-fCretail.crt", "-fCstranger.crt");
    agent.ok("reload");
    let reloaded = differences(&agent, "--face=reload");
    assert_eq!(reloaded.len(), 3, "{reloaded:#?}");
    assert_eq!(reloaded[2], "pair ACME RETAIL, url: http://one.test/ -> http://two.test/");
    assert_has(reloaded.join("\n"), "CN=stranger");

    edit(&agent, "-n3", "-nonsense");
    agent.fails("reload");
    assert_has(&changes(&agent, "--face=reload")[0]["error"], "nothing was reloaded");

    agent.kill();
    edit(&agent, "-nonsense", "-n9");
    agent.start();
    agent.crash_and_restart();
    assert_eq!(differences(&agent, "--face=file"), ["set, -n: 3 -> 9"]);

    let starts = changes(&agent, "--face=file");
    assert_eq!(starts.len(), 3);
    assert_eq!(starts[1]["who"], "p2pagent.cfg");
    assert_has(&starts[1]["differences"][0]["source"], "p2pagent.cfg:");
}

#[test]
fn work_orders_and_tables_leave_their_changes_and_refusals() {
    let agent = Agent::acme("*", "set -of --order-rights=partners --workorder-interval=100ms");
    let drop_order = |name: &str, command: &str| {
        agent.write("draft", command);
        std::fs::rename(agent.path("draft"), agent.path(name)).unwrap();
        let order = name.trim_start_matches("workorder/");
        let is_of_it = |entry: &Value| entry["who"].as_str().unwrap().ends_with(order);
        wait_for("its entry", || changes(&agent, "--face=work-order").into_iter().find(is_of_it))
    };
    std::fs::create_dir_all(agent.path("workorder")).unwrap();

    let done = drop_order("workorder/add.wo", "addpair SHOP ACME * * * inbox in");
    assert_eq!((&done["kind"], &done["names"][1]), (&"change".into(), &"SHOP".into()));
    let refused = drop_order("workorder/weaken.wo", "set --require=none");
    assert_eq!((&refused["kind"], &refused["action"]), (&"refusal".into(), &"set --require=none".into()));

    agent.sql("INSERT INTO relationship (sender, receiver, url) VALUES ('ACME', 'DEPOT', 'http://depot.test/')");
    agent.ok("getpairs");
    agent.sql("UPDATE relationship SET url = 'http://elsewhere.test/'");
    agent.ok("getpairs");
    let loaded = differences(&agent, "--face=table --partner=DEPOT");
    assert_eq!(loaded.last().unwrap(), "pair ACME DEPOT, url: http://depot.test/ -> http://elsewhere.test/");
}

#[test]
fn a_changed_secret_shows_as_changed_and_is_stored_nowhere() {
    let agent = Agent::acme("*", "set --hook-secret=hush-in-the-file");
    agent.ok("set --hook-secret=hush-one --proxy=http://ann:hush-two@proxy.test:1");
    agent.ok("set --hook-secret=hush-one");
    agent.ok("addpair ACME SHOP http://ann:hush-three@shop.test/ * * * out \"--header=X-Api-Key: hush-four\"");
    agent.ok("adduser ann admin --password=hush-five-six");

    let found = differences(&agent, "--search=--hook-secret");
    assert_eq!(found.iter().filter(|line| *line == "set, --hook-secret: *** -> *** (another secret)").count(), 1);
    assert_has(differences(&agent, "").join("\n"), "--header: - -> X-Api-Key: ***");

    let stored = agent.sql("SELECT * FROM record_entry") + &agent.sql("SELECT content FROM recorded_file");
    assert_has(&stored, "proxy.test");
    assert!(!stored.contains("hush"), "{stored}");
}

#[test]
fn an_export_is_safe_in_a_spreadsheet_and_a_listing_in_a_terminal() {
    let agent = Agent::acme("*", "");
    agent.ok("addpair =SUM(A1) ACME * * * inbox in");
    agent.ok("set --subject=\u{1b}[2J");

    let csv = agent.run(&["ctl", "listchanges --csv --face=console"]).stdout;
    let rows: Vec<_> = csv::Reader::from_reader(csv.as_bytes()).into_records().map(Result::unwrap).collect();
    assert_eq!((rows.len(), &rows[1][7]), (2, "'=SUM(A1), ACME"));
    assert_has(&rows[1][9], "pair =SUM(A1) ACME, direction: (none) -> in");

    let listing = agent.run(&["ctl", "listchanges"]).stdout;
    assert_has(&listing, "set, --subject: (none) -> ");
    assert!(!listing.contains('\u{1b}') && !csv.contains('\u{1b}'));
}

#[test]
fn users_tokens_listeners_and_expectations_have_their_values_too() {
    let agent = Agent::acme("*", "adduser ann viewer --password=first-password");
    let address = free_address();
    for command in [
        "adduser ann operator --partners=RETAIL --password=second-password",
        "addtoken prometheus metrics",
        "removetoken prometheus",
        &format!("start http://{address}/ --allow-from=10.0.0.0/8"),
        "addexpectation orders in RETAIL 850 --every=4h",
        "addexpectation orders in RETAIL 850 --every=6h",
    ] {
        agent.ok(command);
    }

    let found = differences(&agent, "").join("\n");
    for expected in [
        "user ann, role: - -> viewer, for all partners",
        "user ann, role: viewer, for all partners -> operator, for RETAIL",
        "user ann, password: *** -> *** (another secret)",
        "token prometheus, role: metrics, for all partners -> -",
        &format!("listener http://{address}/, --allow-from: - -> 10.0.0.0/8"),
        "expectation orders of RETAIL, rule: in RETAIL 850 --every=4h -> in RETAIL 850 --every=6h",
    ] {
        assert_has(&found, expected);
    }
}
