use super::*;

/// `when` is as `date` takes it.
fn oathtool(secret: &str, when: &str) -> String {
    tools::succeeds(Command::new("oathtool").args(["--totp", "--base32", "--now", when, secret])).trim().to_owned()
}

/// Ann's second factor, and the login that setting it up has given.
struct Enrolled {
    secret: String,
    first_code: String,
    recovery_codes: Vec<String>,
    browser: Client,
}

impl Client {
    fn offered_secret(&self) -> String {
        let offer = self.stranger().ok("POST /api/login/totp", json!({ "name": "ann", "password": PASSWORD }));
        let secret = offer["secret"].as_str().unwrap();
        assert_eq!(offer["url"], format!("otpauth://totp/p2pagent:ann?secret={secret}&issuer=p2pagent"));
        secret.to_owned()
    }

    fn confirm(&self, secret: &str, code: &str, current_code: Option<&str>) -> Message {
        let request = json!({ "name": "ann", "password": PASSWORD, "secret": secret, "code": code, "current_code": current_code });
        self.stranger().json("PUT /api/login/totp", request)
    }

    fn enrol(&self, current_code: Option<&str>) -> Enrolled {
        let secret = self.offered_secret();
        let first_code = oathtool(&secret, "now");
        let answer = self.confirm(&secret, &first_code, current_code);

        let browser = self.keeping_cookie(&answer);
        let recovery_codes = serde_json::from_value(body(&answer)["recovery_codes"].take()).unwrap();
        Enrolled { secret, first_code, recovery_codes, browser }
    }

    fn try_code(&self, code: &str) -> Message {
        self.stranger().json("POST /api/session", json!({ "name": "ann", "password": PASSWORD, "code": code }))
    }
}

#[test]
fn codes_from_oathtool_and_recovery_codes_work_once() {
    needs!(has_program("oathtool"), "oathtool");
    let (mut agent, admin) = console("*", ANN);
    let (earlier, _) = admin.log_in("ann", PASSWORD);
    let Enrolled { secret, first_code, recovery_codes, browser } = admin.enrol(None);
    assert!(browser.is_logged_in() && !earlier.is_logged_in());

    let without_code = admin.try_login("ann", PASSWORD);
    assert_refused(&without_code, 401, "second factor");
    assert_eq!(body(&without_code)["needs"], "code");
    assert_refused(&admin.try_code(&first_code), 401, "has been used");

    let next_code = oathtool(&secret, "30 seconds");
    let wrong_password = json!({ "name": "ann", "password": "a guess", "code": next_code });
    assert_refused(&admin.stranger().json("POST /api/session", wrong_password), 401, "the password is wrong");
    for code in [next_code, recovery_codes[3].to_uppercase().replace('-', " ")] {
        assert!(admin.keeping_cookie(&admin.try_code(&code)).is_logged_in());
        agent.crash_and_restart();
        assert_refused(&admin.try_code(&code), 401, "has been used");
    }

    let listed = &agent.ok("listusers")[0];
    assert_eq!((&listed["totp"], &listed["recovery_codes_left"]), (&json!(true), &json!(9)));
    assert!(recorded(&agent).contains(&"ann: log in with a recovery code (9 left): ok".to_owned()));
    let kept = (agent.sql("SELECT * FROM web_user") + &agent.log()).to_lowercase().replace('-', "");
    assert!(recovery_codes.iter().all(|code| !kept.contains(&code.replace('-', ""))));
}

#[test]
fn where_it_is_required_a_password_alone_leads_only_to_enrolment() {
    needs!(has_program("oathtool"), "oathtool");
    let (agent, admin) = console("*", ANN);
    let (earlier, _) = admin.log_in("ann", PASSWORD);
    agent.ok("set --require-totp");
    assert!(!earlier.is_logged_in() && admin.is_logged_in());

    let secret = admin.offered_secret();
    assert_refused(&admin.confirm(&secret, &oathtool(&secret, "1 hour"), None), 400, "does not fit the new key");
    assert_refused(&admin.confirm("AAAAAAAA", &oathtool("AAAAAAAA", "now"), None), 400, "the secret is not");
    for answer in [admin.try_login("ann", PASSWORD), admin.try_code(&oathtool(&secret, "now"))] {
        assert_refused(&answer, 401, "must be set up first");
        assert_eq!(body(&answer)["needs"], "enrolment");
    }

    let enrolled = admin.enrol(None);
    assert_eq!(enrolled.browser.get("/api/session")["totp"], true);
    agent.ok("resettotp ann");
    assert!(!enrolled.browser.is_logged_in());
    assert_refused(&admin.try_code(&enrolled.recovery_codes[0]), 401, "must be set up first");
    assert_eq!(agent.ok("listusers")[0]["totp"], false);
    assert_has(agent.fails("resettotp ann"), "has no second factor");
    assert_has(agent.fails("resettotp bob"), "there is no user bob");
    assert_has(Home::new().configured("resettotp ann").run(&["check"]).text, "would run at every start");
}

#[test]
fn a_password_alone_cannot_replace_a_second_factor_or_guess_for_long() {
    needs!(has_program("oathtool"), "oathtool");
    let (agent, admin) = console("*", ANN);
    let old = admin.enrol(None);
    let new = admin.enrol(Some(&old.recovery_codes[0]));
    assert!(!old.browser.is_logged_in());

    let secret = admin.offered_secret();
    let replace = |current_code: Option<&str>| admin.confirm(&secret, &oathtool(&secret, "now"), current_code);
    assert_refused(&replace(None), 401, "second factor is needed");
    assert_refused(&replace(Some(&old.recovery_codes[1])), 401, "the code is wrong");
    for guess in [&oathtool(&old.secret, "30 seconds"), &oathtool(&new.secret, "2 minutes"), "", "ééé"] {
        assert_refused(&admin.try_code(guess), 401, "the code is wrong");
    }
    assert_refused(&admin.try_code(&new.recovery_codes[0]), 429, "too many wrong codes");
    assert_eq!(recorded(&agent).last().unwrap(), "ann: lock out: 5 wrong codes after the right password");

    agent.ok("adduser ann admin --password=another-one");
    assert_refused(&admin.try_login("ann", "another-one"), 401, "second factor is needed");
    agent.ok("removeuser ann");
    agent.ok(ANN);
    let again = admin.enrol(None);
    assert_eq!(admin.try_code(&again.recovery_codes[0]).status(), 200);
}

#[test]
fn a_code_that_is_given_to_two_nodes_at_once_works_at_one() {
    needs!(Postgres::is_installed() && has_program("oathtool"), "PostgreSQL and oathtool");
    let database = Database::new();
    let nodes = [node(&database, ANN), node(&database, "")];
    let Enrolled { secret, recovery_codes, .. } = nodes[0].1.enrol(None);

    for code in [&oathtool(&secret, "30 seconds"), &recovery_codes[0], &recovery_codes[1]] {
        let mut statuses = std::thread::scope(|scope| {
            let tries = nodes.each_ref().map(|(_, stranger)| scope.spawn(move || stranger.try_code(code).status()));
            tries.map(|one| one.join().unwrap())
        });
        statuses.sort();
        assert_eq!(statuses, [200, 401]);
    }
}

#[test]
fn second_factors_logins_and_tokens_move_to_a_shared_ledger() {
    needs!(has_program("oathtool"), "oathtool");
    needs!(Postgres::is_installed(), "PostgreSQL");
    let address = free_address();
    let console = format!("start web://{address}/");
    let mut agent = Home::new().configured(&format!("{ANN}\n{console}")).start();
    let stranger = Client { address, headers: Message::default() };
    let enrolled = stranger.enrol(None);
    let token = agent.ok("addtoken erp operator --partners=RETAIL")["token"].take();

    let database = Database::new();
    agent.kill();
    agent.write("p2pagent.cfg", format!("{}\ndbmigrate\n{ANN}\n{console}", database.settings()));
    agent.start();

    let (_other, at_other) = node(&database, "");
    assert!(enrolled.browser.at(&at_other).is_logged_in());
    assert_eq!(at_other.bearing(token.as_str().unwrap()).get("/api/session")["partners"], json!(["RETAIL"]));
    assert_refused(&at_other.try_login("ann", PASSWORD), 401, "second factor");
    assert_eq!(at_other.try_code(&enrolled.recovery_codes[0]).status(), 200);
}
