use super::*;
use crate::support::{assert_has, has_program, key, needs};
use std::{path::Path, process::Command};

#[test]
fn every_route_refuses_a_stranger_and_every_change_a_viewer() {
    let (agent, admin) =
        console("*", "adduser ann admin --password=of-ann-123\nadduser vic viewer --password=of-vic-123");
    let ((forged, ann), (_, vic)) = (admin.log_in("ann", "of-ann-123"), admin.log_in("Vic", "of-vic-123"));
    let mut routes = Vec::new();
    for (path, operations) in admin.get("/api/openapi.json")["paths"].as_object().unwrap() {
        let path =
            path.replace("{id}", "1").replace("{from}", "ACME").replace("{to}", "RETAIL").replace(['{', '}'], "");
        routes.extend(operations.as_object().unwrap().keys().map(|method| format!("{} {path}", method.to_uppercase())));
    }
    assert!(routes.len() > 30, "{routes:?}");
    routes.retain(|line| !["GET /healthz", "POST /api/session"].contains(&&**line) && !line.contains(" /api/login"));
    routes.extend(
        ["GET /", "GET /api/openapi.json", "GET /assets/app.js", "GET /assets/style.css/../app.js"].map(str::to_owned),
    );
    let strangers = [
        admin.stranger(),
        admin.bearing("wrong"),
        admin.bearing(""),
        admin.stranger().with("Cookie", &format!("{}0", forged.headers.header("Cookie"))),
    ];
    for line in &routes {
        strangers.iter().for_each(|stranger| assert_eq!(stranger.send(line, "").status(), 401, "{line}"));
        let is_change = !line.starts_with("GET");
        assert_eq!(forged.send(line, "").status() == 403, is_change, "{line} without the CSRF token");
        for viewer in [&vic, &admin.bearing(VIEWER_TOKEN)].into_iter().filter(|_| line != "DELETE /api/session") {
            let is_beyond_viewers = is_change
                || ["GET /api/users", "GET /api/tokens", "GET /api/audit", "GET /api/setup"].contains(&&**line);
            assert_eq!(viewer.send(line, "").status() == 403, is_beyond_viewers, "{line} by a viewer");
        }
    }
    assert_eq!(admin.stranger().get("/healthz")["status"], "ok");
    assert_has(
        admin.stranger().send("GET /", "").header("Content-Security-Policy"),
        "default-src 'none'; script-src 'self';",
    );

    ann.ok("PUT /api/pairs/ACME/RETAIL/hold", Value::Null);
    let changes = agent.ok("listchanges --face=api --kind=change");
    assert_eq!(
        (changes.as_array().unwrap().len(), &changes[0]["who"], &changes[0]["action"]),
        (1, &json!("ann"), &json!("hold ACME RETAIL"))
    );
    vic.ok("DELETE /api/session", Value::Null);
    assert_eq!(vic.send("GET /api/status", "").status(), 401);
}

#[test]
fn passwords_are_made_hashed_and_throttled() {
    let (mut agent, admin) = console("*", "adduser early admin");
    assert_has(agent.log(), "adduser needs --password");
    assert_eq!(agent.ok("listusers"), json!([]));
    let password = agent.ok("adduser ann admin")["password"].as_str().unwrap().to_owned();
    agent.crash_and_restart();
    assert_has(agent.sql("SELECT hash FROM web_user"), "$argon2id$");
    assert_has(admin.try_login("ann", &password).header("Set-Cookie"), "HttpOnly; SameSite=Lax");
    assert!(
        !(agent.log() + &admin.get("/api/status").to_string()).contains("0123456789abcdef")
            && !agent.log().contains(&password)
    );

    for ending in ["adduser ann viewer --password=another-one", "removeuser ann", "set --session-life=1ms"] {
        agent.ok(&format!("adduser ann admin --password={password}"));
        let (ann, _) = admin.log_in("ann", &password);
        agent.ok(&format!("adduser ann admin --password={password}"));
        ann.get("/api/session");
        agent.ok(ending);
        assert_eq!(ann.send("GET /api/session", "").status(), 401, "{ending}");
    }
    assert_eq!([(); 6].map(|()| admin.try_login("ann", "a guess").status()), [401, 401, 401, 401, 401, 429]);
    assert_eq!(admin.try_login("ann", &password).status(), 429);
}

#[test]
fn a_work_order_cannot_let_itself_in() {
    let (agent, _) = console("*", "set -opworkorder");
    for (name, line) in ["adduser eve admin --password=12345678", "set --api-token=eve", "start web://127.0.0.1:0/"]
        .into_iter()
        .enumerate()
    {
        agent.write(&format!("workorder/{name}.wo"), line);
        agent.wait_log(&format!("{name}.wo failed"));
    }
    assert_eq!(agent.log().matches("a dropped work order may not").count(), 3);
}

#[test]
fn the_example_serves_https_and_follows_a_reload() {
    needs!(has_program("curl"), "curl");
    let example = std::fs::read_to_string(Path::new(env!("CARGO_MANIFEST_DIR")).join("config/web.cfg")).unwrap();
    let home = Home::new();
    let (address, example) = (home.address, example.replace("0.0.0.0:8443", &home.address.to_string()));
    home.write("p2pagent.cfg", &example);
    home.write("secrets/api-token", TOKEN);
    home.write("secrets/viewer-token", VIEWER_TOKEN);
    let agent = home.start();
    agent.ok("adduser ann admin --password=of-ann-123");
    let curl = |words: &[&str], path: &str| {
        let mut curl = Command::new("curl");
        curl.args(["-si", "--noproxy", "*", "--cacert"])
            .arg(key("tls.crt"))
            .args(["--connect-to", &format!("::{address}")]);
        String::from_utf8(curl.args(words).arg(format!("https://names-no-host{path}")).output().unwrap().stdout)
            .unwrap()
    };
    assert_has(curl(&["--json", r#"{"name": "ann", "password": "of-ann-123"}"#], "/api/session"), "; Secure");
    assert_has(curl(&["--oauth2-bearer", VIEWER_TOKEN], "/metrics"), "p2pagent_ready");
    agent.write("p2pagent.cfg", example.replace("--tls-key=", "--allow-from=192.0.2.0/24 --tls-key="));
    agent.ok("reload");
    assert_has(curl(&[], "/healthz"), "not in --allow-from");
    agent.ok(&format!("stop webs://{address}/"));
    assert_eq!((curl(&[], "/healthz"), &agent.ok("status")["services"]["web"]), (String::new(), &json!("off")));
}
