//! Partners to and from CSV.

use super::*;
use crate::support::{Partner, assert_has};

const RICH: &str = r#"set -n7
addpair ACME =Odd,"Name" https://a:url-sesame@odd.test/ mailto:edi@acme.test * * out -sC -e- -r1 --cipher=aes128-gcm --keep=400d
addpair =Odd,"Name" ACME * * * inbox/odd in
addpartner NORDIC --url=https://nordic.test/as2 --cert=stranger.crt --inbox=inbox/nordic "--contact=+47 22, Åse; EDI" --user=acme --password=sesame "--header=X-Api-Key: sesame" "--header=X-Site: a, b" --basic-auth=a:sesame --basic-auth=b:sesame --pause=sat22:00-sun04:00,23:30-00:15 --zone=Europe/Oslo --rate=5/m --require=sign --max-size=10MiB --edi-id=ZZ:NORDIC,01:0042 --resend-wait=1500ms --subject-"#;

fn export(client: &Client) -> String {
    client.send("GET /api/partners.csv", "").text()
}

fn import(client: &Client, query: &str, sheet: impl AsRef<[u8]>) -> Value {
    let answer = client.with("Content-Type", "text/csv").send(&format!("POST /api/partners.csv{query}"), sheet);
    serde_json::from_slice(&answer.body).unwrap()
}

fn counts(outcome: &Value) -> [u64; 3] {
    ["added", "changed", "unchanged"].map(|count| outcome[count].as_u64().unwrap_or_else(|| panic!("{outcome}")))
}

#[test]
fn a_round_trip_changes_nothing_and_shows_no_secret() {
    let (agent, admin) = console("http://retail.test/", RICH);
    let sheet = export(&admin.bearing(VIEWER_TOKEN));
    assert!(!sheet.contains("sesame"));
    assert_has(&sheet, "\"'=Odd,");

    assert_eq!(counts(&import(&admin, "", &sheet)), [0, 0, 3]);
    agent.write("partners.csv", &sheet);
    assert_eq!(counts(&agent.ok("importpartners partners.csv")), [0, 0, 3]);
    assert_eq!(agent.sql("SELECT count(*) FROM web_edit"), "0");

    let rows = agent.ok("exportpartners");
    assert_eq!([&rows[1]["name"], &rows[1]["sending.rate"], &rows[1]["sending.password"]], ["NORDIC", "5/m", "***"]);
}

#[test]
fn an_export_makes_the_same_partners_in_another_agent() {
    let (_agent, admin) = console("http://retail.test/", RICH);
    let sheet = export(&admin);
    let (mut other, others_admin) = console("*", "");

    let lacking = import(&others_admin, "?preview=true", &sheet);
    assert_eq!([&lacking["errors"][0]["column"], &lacking["errors"][1]["column"]], ["url", "sending.password"]);

    let with_secrets = sheet.replace("***", "a:sesame");
    assert_eq!(counts(&import(&others_admin, "", with_secrets)), [2, 1, 0]);
    other.crash_and_restart();
    assert_eq!(export(&others_admin), sheet);
}

#[test]
fn all_errors_are_told_by_row_and_column_and_nothing_is_saved() {
    let (agent, admin) = console("http://retail.test/", "");
    let sheet = "Our partners\n\nName;URL;Sending Sign;sending.password;inbox;sending.attempts\n\
        GOOD;https://good.test/;yes;;;7.0\n\n\
        A;nonsense;perhaps;;;\n\
        B;https://b.test/;;file:pki/acme.key;;0\n\
        C;;;;pki;\n\
        GOOD;;;;;\n\
        4,0123E+12;;;;;\n\
        D;;yes;;;\n\
        E;;;;;;stray\n\
        End of the list\n";

    let errors = import(&admin, "?preview=true", sheet)["errors"].as_array().unwrap().clone();
    let places: Vec<_> =
        errors.iter().map(|error| format!("{} {}", error["row"], error["column"].as_str().unwrap_or("-"))).collect();
    let expected = [
        "6 url",
        "6 sending.sign",
        "7 sending.password",
        "7 sending.attempts",
        "8 inbox",
        "9 name",
        "10 name",
        "11 url",
        "12 -",
        "13 -",
    ];
    assert_eq!(places, expected);

    assert_has(&import(&admin, "", sheet)["error"], "10 error(s); the first is in row 6, column url");
    agent.write("partners.csv", sheet);
    assert_has(agent.fails("importpartners partners.csv"), "row 8, column inbox");
    assert_has(&import(&admin, "", "name,cipher\nA,3des")["error"], "did you mean sending.cipher?");
    assert_has(&import(&admin, "", "a,b\n1,2")["error"], "no row names the columns");
    assert_eq!(agent.sql("SELECT count(*) FROM web_edit"), "0");
}

#[test]
fn an_import_does_what_its_preview_has_shown() {
    let partner = Partner::answering(200);
    let (agent, admin) = console("*", &format!("addpair ACME RETAIL {} * * * out -n9 --subject=kept", partner.url));
    let sheet = "name,sending.attempts,sending.user,sending.password\nRETAIL,,acme,sesame\nNEW,,,\n";

    let preview = import(&admin, "?preview=true", sheet);
    assert_eq!((counts(&preview), &preview["saved"]), ([1, 1, 0], &json!(false)));
    assert_eq!([&preview["rows"][0]["cells"][0]["before"], &preview["rows"][0]["cells"][2]["after"]], ["9", "***"]);
    assert_eq!(admin.get("/api/partners")["total"], 1);

    let as_previewed = format!("?digest={}", preview["digest"].as_str().unwrap());
    assert_has(&import(&admin, &as_previewed, sheet.replace("NEW", "OTHER"))["error"], "since the preview");
    assert_eq!(import(&admin, &as_previewed, sheet)["saved"], true);

    agent.send("");
    assert_eq!(
        [partner.last().header("Subject"), partner.last().header("Authorization")],
        ["kept", "Basic YWNtZTpzZXNhbWU="]
    );
    assert_eq!(admin.get("/api/partners/ACME/RETAIL")["sending"]["attempts"], 5);
    assert_eq!(admin.get("/api/partners/ACME/NEW")["inbox"], "inbox/new");

    let moved = import(&admin, "?preview=true", "name,url\nRETAIL,https://elsewhere.test/");
    assert_eq!(moved["errors"][0]["column"], "sending.password");
    assert!(!(agent.log() + &admin.get("/api/changes").to_string()).contains("sesame"));
}

#[test]
fn no_damage_to_a_sheet_fails_the_agent() {
    let (agent, admin) = console("http://retail.test/", RICH);
    let sheet = export(&admin).into_bytes();
    let mut random = crate::support::Random(4180);

    for _ in 0..100 {
        let mut damaged = sheet.clone();
        for _ in 0..=random.below(4) {
            let signs = b"\",;\n\r'*-\0\xff 9";
            damaged[random.below(sheet.len() as u64) as usize] = signs[random.below(signs.len() as u64) as usize];
        }
        let status = admin.send("POST /api/partners.csv?preview=true", &damaged).status();
        assert!([200, 400].contains(&status), "{status}: {}", String::from_utf8_lossy(&damaged));
    }
    assert_eq!(agent.sql("SELECT count(*) FROM web_edit"), "0");
}
