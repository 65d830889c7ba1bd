//! Objects that another program has written, read through an outbox.

use super::*;
use base64::{Engine, engine::general_purpose::STANDARD};
use std::sync::{
    Arc,
    atomic::{AtomicBool, Ordering::Relaxed},
};

fn send_from(bucket: &Bucket, prefix: &str, options: &str) -> String {
    format!("send http ACME RETAIL -fP{} {options}", bucket.url(prefix))
}

#[test]
fn odd_names_and_a_second_page_are_found_and_objects_of_any_size_are_renamed() {
    needs!(Minio::is_installed(), "MinIO");
    let bucket = Bucket::new();
    let partner = Partner::answering(200);
    let agent = Agent::acme(&partner.url, &bucket.settings());

    let others: Vec<_> = (0..1000).map(|number| format!("out/a-{number}.txt")).collect();
    bucket.call("put_empty", json!({ "Keys": others }));
    bucket.put("out/z/below.edi", "not directly in the outbox");
    let files = [("z +%20&<é>?#.edi", content(1, 100)), ("z-in-parts.edi", content(2, 6 << 20))];
    for (name, bytes) in &files {
        bucket.put(&format!("out/{name}"), bytes);
    }

    agent.ok(&send_from(&bucket, "out", "-fS*.edi -fE.sent"));
    agent.wait_count("sent", 2);
    let expected = ["out/z +%20&<é>?#.edi.sent", "out/z-in-parts.edi.sent", "out/z/below.edi"];
    wait_until("the renaming", || bucket.keys("out/z") == expected);
    for (name, bytes) in &files {
        assert!(bucket.get(&format!("out/{name}.sent")) == *bytes);
        assert!(partner.seen().iter().any(|seen| seen.request.body == *bytes));
    }
}

fn put_in_uneven_parts(bucket: &Bucket, key: &str, bytes: &[u8]) {
    let begun = bucket.call("create_multipart_upload", json!({ "Key": key, "ChecksumAlgorithm": "SHA256" }));
    let upload = json!({ "Key": key, "UploadId": begun["UploadId"] });

    let mut parts = Vec::new();
    for range in [0..5 << 20, 5 << 20..(10 << 20) + 7, (10 << 20) + 7..bytes.len()] {
        let number = parts.len() + 1;
        let mut call = upload.clone();
        call["PartNumber"] = json!(number);
        call["ChecksumAlgorithm"] = json!("SHA256");
        call["Body"] = json!(STANDARD.encode(&bytes[range]));
        let part = bucket.call("upload_part", call);
        parts.push(json!({ "PartNumber": number, "ETag": part["ETag"], "ChecksumSHA256": part["ChecksumSHA256"] }));
    }

    let mut call = upload;
    call["MultipartUpload"] = json!({ "Parts": parts });
    bucket.call("complete_multipart_upload", call);
}

#[test]
fn each_kind_of_checksum_stops_an_altered_download_and_passes_a_sound_one() {
    needs!(Minio::is_installed(), "MinIO");
    let bucket = Bucket::new();
    let alters = Arc::new(AtomicBool::new(true));
    let switch = alters.clone();
    let front = in_front_of(&bucket, move |request, pass_on| {
        let answer = pass_on(&request);
        if is(&request, "GET", ".edi") && switch.load(Relaxed) { with_last_byte_changed(answer) } else { answer }
    });
    let partner = Partner::answering(200);
    let agent = Agent::acme(&partner.url, &(bucket.settings() + &through(&front)));

    bucket.put("MD5/order.edi", ORDER);
    for algorithm in ["CRC32", "SHA1"] {
        let key = format!("{algorithm}/order.edi");
        bucket
            .call("put_object", json!({ "Key": key, "Body": STANDARD.encode(ORDER), "ChecksumAlgorithm": algorithm }));
    }
    put_in_uneven_parts(&bucket, "SHA256/order.edi", &content(1, IN_PARTS));

    let algorithms = ["MD5", "CRC32", "SHA1", "SHA256"];
    for algorithm in algorithms {
        let said = agent.ctl(&send_from(&bucket, algorithm, "")).text + &agent.log();
        assert_has(said, &format!("do not have the {algorithm} checksum"));
    }
    assert!(agent.messages("").is_empty());

    alters.store(false, Relaxed);
    for algorithm in algorithms {
        agent.ok(&send_from(&bucket, algorithm, ""));
    }
    agent.wait_count("sent", 4);
    assert!(partner.seen().iter().all(|seen| seen.request.body == ORDER || seen.request.body == content(1, IN_PARTS)));
}

#[test]
fn an_object_that_is_damaged_or_in_cold_storage_stays_and_holds_up_no_other() {
    needs!(Minio::is_installed(), "MinIO");
    let bucket = Bucket::new();
    let front = in_front_of(&bucket, |request, pass_on| {
        if is(&request, "GET", "/a-cold") {
            return refusal(403, "InvalidObjectState");
        }
        let answer = pass_on(&request);
        if is(&request, "GET", "/a-damaged") { with_last_byte_changed(answer) } else { answer }
    });
    for folder in ["out", "theirs", "orders"] {
        bucket.put(&format!("{folder}/a-cold.wo"), ORDER);
        bucket.put(&format!("{folder}/a-damaged.wo"), ORDER);
        bucket.put(&format!("{folder}/b.wo"), "status");
    }

    let partner = Partner::answering(200);
    let commands = [
        format!("set -op{} --workorder-interval=250ms", bucket.url("orders")),
        format!("addpair RETAIL ACME * * * inbox in --pull={} --parallel=1", bucket.url("theirs")),
        send_from(&bucket, "out", "-tC1s"),
    ];
    let agent = Agent::acme(&partner.url, &(bucket.settings() + &through(&front) + &commands.join("\n")));

    for folder in ["out", "theirs", "orders"] {
        let stuck = [format!("{folder}/a-cold.wo"), format!("{folder}/a-damaged.wo")];
        wait_until("the sound file to go", || bucket.keys(&format!("{folder}/")) == stuck);
    }
    assert_eq!(partner.request(0).text(), "status");
    assert_eq!(agent.inbox(), [b"status"]);
    wait_until("the trouble", || troubles(&agent).contains("it is in cold storage"));
}
