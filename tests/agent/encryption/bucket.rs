//! An archive in a bucket.

use super::*;

const MARKERS: [&str; 4] = ["marker-before-bucket", "marker-before-key", "marker-with-key", "marker-queued-large"];

/// Waits until the bucket has only what messages own, and gives that.
fn objects(agent: &Agent, bucket: &Bucket) -> Vec<Vec<u8>> {
    wait_until("the clean-up of the bucket", || agent.sql("SELECT count(*) FROM loose_object") == "0");
    bucket.keys("").iter().map(|key| bucket.get(key)).collect()
}

fn as_kept(agent: &Agent, objects: &[Vec<u8>]) -> Kept {
    let folder = format!("objects-{}", unique());
    for (index, object) in objects.iter().enumerate() {
        agent.write(&format!("{folder}/{index}"), object);
    }
    Kept::default().and_folder(&agent.path(&folder))
}

#[test]
fn a_bucket_is_converted_and_rekeyed_and_gives_nothing_away() {
    needs!(Minio::is_installed(), "MinIO");
    let bucket = Bucket::new();
    let partner = Partner::answering(200);
    let (agent, api) = acme(&partner.url, &bucket.settings());
    let documents = MARKERS.map(|marker| marked(marker, LARGE));

    receive(&agent, &documents[0]);
    agent.ok(&format!("set --archive={}", bucket.url("archive")));
    receive(&agent, &documents[1]);
    as_kept(&agent, &objects(&agent, &bucket)).assert_shows(&MARKERS[1..2]);

    agent.ok(WITH_KEY);
    receive(&agent, &documents[2]);
    agent.ok("hold ACME RETAIL");
    queue(&agent, &documents[3], "");
    wait_for_conversion(&agent);
    let converted = objects(&agent, &bucket);
    assert_eq!(converted.len(), 4);
    as_kept(&agent, &converted).assert_hides(&MARKERS);

    agent.ok(&format!("rekey {NEXT_KEY}"));
    wait_for_conversion(&agent);
    let rekeyed = objects(&agent, &bucket);
    let header = rekeying::present_header(&agent);
    assert_eq!(rekeyed.len(), 4);
    assert!(rekeyed.iter().all(|object| object.starts_with(&header)));
    assert!(!converted.iter().any(|object| object.starts_with(&header)));
    as_kept(&agent, &rekeyed).assert_hides(&MARKERS);
    Kept::by(&agent).assert_hides(&MARKERS);

    agent.ok("audit");
    assert!(api.payloads(&agent) == sorted(documents.to_vec()));
    agent.ok("release ACME RETAIL");
    assert!(partner.request(0).body == documents[3]);
}
