//! TLS with a key on the token, as the server and as the client.

use super::*;

/// Whether `openssl s_client` gets our answer to a GET from a server that has proved to have this certificate.
fn shakes_hands(address: std::net::SocketAddr, certificate: &str, options: &str) -> bool {
    let script = format!(
        "printf 'GET / HTTP/1.0\\r\\n\\r\\n' | openssl s_client -connect {address} -quiet -verify_return_error \
         -partial_chain -CAfile {certificate}.crt {options}"
    );
    let output = Command::new("sh").args(["-c", &script]).output().unwrap();
    String::from_utf8_lossy(&output.stdout).contains("this is an AS2 endpoint")
}

#[test]
fn a_listener_shakes_hands_with_a_key_on_the_token() {
    needs!(is_installed(), "SoftHSM");
    let hsm = Hsm::new();
    let rsa = hsm.generate("rsa", "rsa:2048 --allowed-mechanisms RSA-PKCS,RSA-PKCS-PSS");
    let curve = hsm.generate("curve", "EC:prime256v1");
    let [rsa_address, curve_address] = [free_address(), free_address()];
    let _agent = hsm.start(Home::new().configured(&format!(
        "start https://{rsa_address}/ {} --tls-ciphers=AES128-SHA:ECDHE
         start https://{curve_address}/ {}",
        hsm.tls_options("rsa"),
        hsm.tls_options("curve")
    )));

    let prefers_rsa_exchange = "-tls1_2 -cipher AES128-SHA:ECDHE-RSA-AES128-SHA";
    for options in ["-tls1_3", "-tls1_2", "-tls1_2 -sigalgs RSA+SHA384", prefers_rsa_exchange] {
        assert!(shakes_hands(rsa_address, &rsa, options), "{options}");
    }
    for options in ["-tls1_3", "-tls1_2", "-tls1_2 -sigalgs ECDSA+SHA512"] {
        assert!(shakes_hands(curve_address, &curve, options), "{options}");
    }

    hsm.take_away();
    assert!(!shakes_hands(rsa_address, &rsa, ""));
    hsm.bring_back();
    wait_until("a handshake", || shakes_hands(rsa_address, &rsa, ""));
}

#[test]
fn a_client_key_that_is_away_spends_no_attempt() {
    needs!(is_installed(), "SoftHSM");
    let hsm = Hsm::new();
    let certificate = hsm.generate("client", "rsa:2048");
    let address = free_address();
    let listener =
        format!("start https://{address}/ --tls-cert=tls.crt --tls-key=tls.key --tls-client-ca={certificate}.crt");
    let retail = Home::new().trading("RETAIL", "ACME", "*", &listener).start();
    let options = format!("set -n1 --tls-ca=tls.crt {}", hsm.tls_options("client"));
    let acme = hsm.start(Home::new().trading("ACME", "RETAIL", &format!("https://{address}/"), &options));

    for version in ["1.2", "1.3"] {
        assert_eq!(acme.send(&format!("-r1 --tls-max={version}"))["state"], "delivered");
    }

    hsm.take_away();
    let id = acme.queue("-r1 --tls-min=1.3");
    wait_until("the send to wait", || {
        acme.ok(&format!("showmessage {id}"))["error"].to_string().contains("unavailable")
    });
    hsm.bring_back();
    assert_eq!(acme.wait_state(&id, "delivered")["attempts"], 1);
    assert_eq!(retail.inbox().len(), 3);
}
