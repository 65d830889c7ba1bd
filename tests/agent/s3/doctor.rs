//! `doctor` for a bucket, and the words for each thing that can be wrong.

use super::*;

fn results(diagnosis: &Value) -> Vec<String> {
    let shown = |step: &Value| format!("{} {}", step["step"].as_str().unwrap(), step["result"].as_str().unwrap());
    diagnosis["steps"].as_array().unwrap().iter().map(shown).collect()
}

#[test]
fn doctor_tries_all_that_the_agent_does_with_a_bucket_and_leaves_nothing() {
    needs!(Minio::is_installed(), "MinIO");
    let bucket = Bucket::new();
    let prefix = "in/ä +%20&?#";
    bucket.put(&format!("{prefix}/order.edi"), ORDER);
    let agent = Agent::acme("*", &bucket.settings());

    let listed = agent.ok(&format!("doctor \"{}\"", bucket.url(prefix)));
    assert_eq!(results(&listed), ["server ok", "key ok", "list ok"]);
    assert_has(&listed["summary"], "1 object(s)");

    let written = agent.ok(&format!("doctor \"{}\" --send", bucket.url(prefix)));
    assert_eq!(results(&written)[3..], ["write ok", "read ok", "write in parts ok", "never replace ok", "delete ok"]);
    assert_has(&written["summary"], "5242881 bytes have come back, and match their CRC32");
    assert_eq!(bucket.keys("").len(), 1);

    let shown = [written.to_string(), agent.ctl("set").text, agent.ctl("listchanges").text, agent.log()];
    assert!(!shown.concat().contains(Minio::SECRET));
}

#[test]
fn each_mistake_is_named() {
    needs!(Minio::is_installed(), "MinIO");
    let bucket = Bucket::new();
    let agent = Agent::acme("*", "");
    let says = |setting: &str, url: &str, words: &str| {
        agent.ok(bucket.settings().trim());
        agent.ok(setting.trim());
        assert_has(agent.fails(&format!("doctor {url} --send")), words);
    };
    let url = bucket.url("in");

    says("set --s3-secret=another-secret", &url, "the secret is wrong for this key id");
    says("set --s3-key-id=another-key", &url, "the server does not know this key id");
    says("set --s3-secret=-", &url, "--s3-key-id and --s3-secret go together");
    says("set --s3-key-id=- --s3-secret=-", &url, "there is no key for S3");
    says("set --s3-region=us-west-2", &url, "in the region eu-test-1, not in us-west-2; set --s3-region=eu-test-1");
    says("set --s3-ca=-", "s3://no-such-bucket", "there is no bucket no-such-bucket");
    says(&format!("set --s3-endpoint=http://{}", free_address()), &url, "that the S3 server is up");

    let web_server = Partner::new(|_, _| Message::new("text/html", "<html>Welcome</html>").response(200));
    says(&through(&web_server), &url, "is not that of an S3 server");

    let an_hour_ago = jiff::Timestamp::now() - jiff::SignedDuration::from_hours(1);
    let late = in_front_of(&bucket, move |request, pass_on| {
        pass_on(&request.with("X-Amz-Date", &an_hour_ago.strftime("%Y%m%dT%H%M%SZ").to_string()))
    });
    says(&through(&late), &url, "set the clock that is wrong");

    // Without its signature, a request has the rights of anybody.
    let anonymous_writes = in_front_of(&bucket, |request, pass_on| {
        pass_on(&if is(&request, "PUT", "") { request.without("Authorization") } else { request })
    });
    says(&through(&anonymous_writes), &url, "access is denied; the key needs s3:PutObject");
}

#[test]
fn a_server_that_would_replace_an_object_gets_a_note() {
    needs!(Minio::is_installed(), "MinIO");
    let bucket = Bucket::new();
    let front = in_front_of(&bucket, |request, pass_on| match pass_on(&request) {
        answer if answer.starts_with(b"HTTP/1.1 412") => Message::default().with("ETag", "\"1\"").response(200),
        answer => answer,
    });
    let agent = Agent::acme("*", &(bucket.settings() + &through(&front)));

    let diagnosis = agent.ok(&format!("doctor {} --send", bucket.url("in")));
    assert!(results(&diagnosis).contains(&"never replace note".to_owned()), "{diagnosis}");
}

#[test]
fn a_server_with_tls_must_be_trusted() {
    needs!(Minio::is_installed(), "MinIO");
    let bucket = Minio::start_with_tls().bucket();
    let agent = Agent::acme("*", &bucket.settings());
    let doctor = format!("doctor {} --send", bucket.url("in"));

    assert_has(agent.fails(&doctor), "give it or its CA with --s3-ca=");
    agent.ok(&format!("set --s3-ca={}", bucket.server.certificate().display()));
    agent.ok(&doctor);
}

#[test]
fn check_knows_the_settings_and_their_mistakes() {
    let check = |line: &str| Home::new().configured(line).run(&["check"]).text;

    assert_has(check("set --archive=/srv/archive"), "expected s3://BUCKET/PREFIX");
    assert_has(check("set --s3-endpoint=http://127.0.0.1:9/edi"), "with no bucket and no login");
    assert_has(check("set --s3-region=eu/west"), "expected a region");
    assert_has(check("set --s3-key-id=edi"), "--s3-key-id and --s3-secret go together");
    assert_has(check("set --s3-endpoint=http://s3.invalid"), "in the clear to the S3 server");
    assert_has(check("set --s3-secret=env:NO_SUCH_VARIABLE"), "NO_SUCH_VARIABLE is not set");
}
