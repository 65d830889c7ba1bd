use super::*;
use serde_json::json;

const FILES: [(&str, &[u8]); 3] = [("order.edi", ORDER), ("Größe 表.bin", b"\0\x01\r\n--\r\n\xff"), ("empty", b"")];
const SEND: &str = "\"-fNGröße 表.bin\" -fNempty";

#[test]
fn ours_have_the_shape_of_rfc_6362() {
    let partner = Partner::answering(200);
    let agent = Agent::acme(&partner.url, "");
    FILES.iter().for_each(|(name, bytes)| agent.write(name, bytes));
    agent.send(&format!("{SEND} -sC -e"));
    let read = read_by_python(&partner.last().decrypted("retail").verified("acme"));
    assert_eq!((&read["type"], &read["root"]), (&json!("multipart/related"), &json!("application/edi-x12")));
    let parts: Vec<_> =
        read["parts"].as_array().unwrap().iter().map(|part| [part["name"].clone(), part["content"].clone()]).collect();
    assert_eq!(parts, FILES.map(|(name, bytes)| [json!(name), json!(base64(bytes))]));
}

#[test]
fn pythons_are_delivered_all_or_none() {
    let agent = Agent::acme("*", "");
    let files: serde_json::Map<_, _> =
        FILES.iter().map(|(name, bytes)| (name.to_string(), base64(bytes).into())).collect();
    let message = made_by_python(json!({ "files": files })).signed("retail", "");
    let altered = message.clone().replacing(b"filename=\"empty\"", b"filename=\"empta\"");
    assert_has(agent.post(&altered.as2()).disposition(), "integrity-check-failed");
    assert!(agent.inbox().is_empty());
    assert_eq!(agent.post(&message.as2()).disposition(), "processed");
    FILES.iter().for_each(|(name, bytes)| assert_eq!(std::fs::read(agent.path("inbox").join(name)).unwrap(), *bytes));
}

#[test]
fn they_stay_attachments_when_sealed_again() {
    let (acme, retail) = Agent::both("");
    FILES.iter().for_each(|(name, bytes)| acme.write(name, bytes));
    acme.write("order.edi", Random(1).bytes(700_000));
    let sent = acme.send(&format!("{SEND} -oZ -sC -e -r1"));
    acme.ok(&format!("resubmit {}", sent["id"]));
    acme.wait_count("delivered", 2);
    let mut sizes: Vec<_> = retail.inbox().iter().map(Vec::len).collect();
    sizes.sort();
    assert_eq!(sizes, [0, 0, 9, 9, 700_000, 700_000]);
}
