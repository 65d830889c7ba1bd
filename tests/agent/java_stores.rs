//! Java's key stores, as `keytool` writes them.

use crate::support::*;
use std::{fs, path::PathBuf, process::Command, sync::LazyLock};

#[track_caller]
fn keytool(words: &str) {
    let mut command = Command::new("keytool");
    command.args(["-J-XX:TieredStopAtLevel=1", "-J-Xshare:auto", "-noprompt"]).args(words.split_whitespace());
    let output = command.current_dir(key("")).output().unwrap();
    assert!(output.status.success(), "keytool {words}: {}", String::from_utf8_lossy(&output.stdout));
}

/// Copies a key of the tests, with its chain, into a store whose password is `store-secret`.
fn add_key(store: &str, kind: &str, name: &str, key_password: &str) {
    let chain = if name == "issued" { "-certfile ca.crt" } else { "" };
    let source = format!("java/{name}.p12");
    openssl(
        &format!(
            "pkcs12 -export -in {name}.crt -inkey {name}.key {chain} -name {name} -passout pass:source -out {source}"
        ),
        b"",
    );
    keytool(&format!(
        "-importkeystore -srckeystore {source} -srcstorepass source -srcalias {name} -destkeystore java/{store} \
         -deststoretype {kind} -deststorepass store-secret -destkeypass {key_password}"
    ));
}

fn add_certificate(store: &str, name: &str) {
    keytool(&format!(
        "-importcert -file {name}.crt -alias {name} -keystore java/{store} -storetype JKS -storepass store-secret"
    ));
}

static STORES: LazyLock<PathBuf> = LazyLock::new(|| {
    fs::create_dir_all(key("java")).unwrap();
    add_key("as2.jks", "JKS", "acme", "store-secret");
    add_key("as2.jks", "JKS", "ec", "key-secret");
    add_certificate("as2.jks", "retail");
    add_key("tls.jks", "JKS", "issued", "store-secret");
    add_certificate("tls.jks", "stranger");
    add_certificate("trust.jks", "ca");
    add_key("as2.jceks", "JCEKS", "retail", "store-secret");

    fs::copy(key("java/as2.jceks"), key("java/symmetric.jceks")).unwrap();
    keytool(
        "-genseckey -alias session -keyalg AES -keysize 128 -keystore java/symmetric.jceks -storetype JCEKS \
         -storepass store-secret -keypass store-secret",
    );
    key("java")
});

fn home_with_stores() -> Home {
    let home = Home::new();
    for store in files_in(&STORES) {
        fs::copy(&store, home.path("pki").join(store.file_name().unwrap())).unwrap();
    }
    home
}

#[test]
fn two_agents_trade_over_tls_with_all_their_keys_in_java_stores() {
    needs!(has_program("keytool"), "keytool");
    let retail = home_with_stores();
    let address = retail.address;
    let retail = retail.configured(&format!(
        "addpair ACME RETAIL * * * inbox in --require=sign,encrypt
         importkey RETAIL ACME E -fCas2.jceks --password=store-secret
         importkey RETAIL ACME J -fCas2.jks --alias=ACME
         start https://{address}/ --tls-cert=tls.jks --tls-password=store-secret"
    ));
    let retail = retail.start();

    // The listener's certificate names only 127.0.0.1, so it is trusted as the very certificate in the store.
    let acme = home_with_stores().configured(&format!(
        "addpair ACME RETAIL https://{address}/ * * * out -n1 --tls-ca=tls.jks
         importkey ACME RETAIL E -fCas2.jks --password=store-secret
         importkey ACME RETAIL J -fCas2.jks --alias=retail --password=store-secret"
    ));
    let acme = acme.start();
    let send = |options: &str| acme.ctl(&format!("send https ACME RETAIL -fNorder.edi -sC -e -r1 --wait {options}"));

    let sent = send("");
    assert_eq!(sent.code, 0, "{}", sent.text);
    assert_eq!(retail.inbox(), [ORDER]);
    assert_ne!(send("--tls-ca=as2.jks").code, 0);

    let shown = String::from_utf8(openssl(&format!("s_client -connect {address} -showcerts"), b"")).unwrap();
    assert_eq!(shown.matches("BEGIN CERTIFICATE").count(), 2, "{shown}");
    assert!(!shown.contains("stranger"), "{shown}");
}

#[test]
fn a_trust_store_admits_the_clients_of_its_authority() {
    needs!(has_program("keytool"), "keytool");
    let retail = home_with_stores();
    let address = retail.address;
    let retail = retail.configured(&format!(
        "addpair ACME RETAIL * * * inbox in
         start https://{address}/ --tls-cert=tls.crt --tls-key=tls.key --tls-client-ca=trust.jks"
    ));
    let retail = retail.start();
    let acme = home_with_stores()
        .configured(&format!("addpair ACME RETAIL https://{address}/ * * * out -n1 --tls-ca=tls.crt"));
    let acme = acme.start();

    let send = |store: &str| {
        acme.ctl(&format!("send https ACME RETAIL -fNorder.edi --wait --tls-cert={store} --tls-password=store-secret"))
    };
    assert_ne!(send("as2.jks").code, 0);
    assert_eq!(send("tls.jks").code, 0);
    assert_eq!(retail.inbox(), [ORDER]);
}

#[test]
fn each_mistake_with_a_java_store_is_named() {
    needs!(has_program("keytool"), "keytool");
    let home = home_with_stores();
    let whole = fs::read(home.path("pki/as2.jks")).unwrap();
    home.write("pki/short.jks", &whole[..whole.len() / 2]);
    let agent = home.trading("ACME", "RETAIL", "http://127.0.0.1:9/", "").start();

    let mistakes = [
        ("E -fCas2.jks", "protected by a password"),
        ("E -fCas2.jks --alias=ec", "protected by a password"),
        ("E -fCacme.crt -fKas2.jks", "protected by a password"),
        ("E -fCas2.jks --password=wrong", "the password does not open it"),
        ("J -fCtrust.jks --password=wrong", "the password does not open it"),
        ("E -fCas2.jceks --password=wrong", "the password does not open it"),
        ("E -fCas2.jks --alias=ec --password=store-secret", "the key \"ec\" has a password of its own"),
        ("J -fCas2.jks --alias=nobody", "it has no alias \"nobody\""),
        ("J -fCas2.jks", "pick one with --alias="),
        ("J -fCshort.jks", "damaged or cut off"),
        ("E -fCsymmetric.jceks --password=store-secret", "JCEKS store with the symmetric key \"session\""),
    ];
    for (words, complaint) in mistakes {
        assert_has(agent.fails(&format!("importkey ACME OTHER {words}")), complaint);
    }

    agent.ok("importkey ACME OTHER E -fCas2.jks --alias=ec --password=key-secret");
    assert_has(agent.ok("listkeys"), "CN=ec");
}
