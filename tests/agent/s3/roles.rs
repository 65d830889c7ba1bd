//! Keys from the environment and from roles. Each service that hands out a key is a mock on loopback.

use super::*;

/// The bucket's server and region come from the environment too.
fn agent_with(bucket: &Bucket, variables: &[String]) -> Agent {
    let home = Home::new().configured("");
    home.write("token", "the-token-of-the-pod");

    let endpoint = format!("AWS_ENDPOINT_URL=http://{}", bucket.server.address);
    let region = format!("AWS_REGION={}", Minio::REGION);
    let mut wrapper = vec!["env", &endpoint, &region];
    wrapper.extend(variables.iter().map(String::as_str));
    home.start_under(&wrapper)
}

/// A key with a session token, which MinIO's own token service has made.
fn temporary_key(bucket: &Bucket) -> Value {
    bucket.server.try_call("temporary_key", json!({})).unwrap()
}

fn as_json(key: &Value) -> Vec<u8> {
    let mut key = key.clone();
    key["Token"] = key["SessionToken"].clone();
    Message::new("application/json", key.to_string()).response(200)
}

#[track_caller]
fn assert_works_with(agent: &Agent, bucket: &Bucket, origin: &str) {
    assert_has(&agent.ok(&format!("doctor {} --send", bucket.url("in")))["summary"], origin);
}

#[test]
fn a_key_comes_from_the_environment() {
    needs!(Minio::is_installed(), "MinIO");
    let bucket = Bucket::new();
    let key = temporary_key(&bucket);
    let variable = |name: &str, field: &str| format!("{name}={}", key[field].as_str().unwrap());

    let variables = [
        variable("AWS_ACCESS_KEY_ID", "AccessKeyId"),
        variable("AWS_SECRET_ACCESS_KEY", "SecretAccessKey"),
        variable("AWS_SESSION_TOKEN", "SessionToken"),
    ];
    assert_works_with(&agent_with(&bucket, &variables), &bucket, "from AWS_ACCESS_KEY_ID");
}

#[test]
fn a_key_comes_from_a_web_identity_and_a_refusal_shows_no_token() {
    needs!(Minio::is_installed(), "MinIO");
    let bucket = Bucket::new();
    let key = temporary_key(&bucket);
    let fields = ["AccessKeyId", "SecretAccessKey", "SessionToken", "Expiration"];
    let fields = fields.map(|name| format!("<{name}>{}</{name}>", key[name].as_str().unwrap())).concat();
    let result = "AssumeRoleWithWebIdentityResult";
    let granted = format!("<Response><{result}><Credentials>{fields}</Credentials></{result}></Response>");
    let sts = Partner::new(move |_, earlier| match earlier {
        0 => refusal(403, "AccessDenied"),
        _ => Message::new("text/xml", &granted).response(200),
    });

    let variables = [
        format!("AWS_ENDPOINT_URL_STS=http://{}", sts.address),
        "AWS_WEB_IDENTITY_TOKEN_FILE=token".to_owned(),
        "AWS_ROLE_ARN=arn:aws:iam::123456789012:role/edi".to_owned(),
    ];
    let agent = agent_with(&bucket, &variables);
    let refused = agent.fails(&format!("doctor {}", bucket.url("in")));
    assert_has(&refused, "no key for S3 has come from the role of the web identity");
    assert!(!(refused + &agent.log()).contains("the-token-of-the-pod"));

    assert_works_with(&agent, &bucket, "from the role of the web identity");
    assert_has(&sts.last().head, "WebIdentityToken=the-token-of-the-pod");
    assert_eq!(sts.seen().len(), 2);
}

#[test]
fn a_containers_key_is_renewed_before_it_expires() {
    needs!(Minio::is_installed(), "MinIO");
    let bucket = Bucket::new();
    let key = temporary_key(&bucket);
    let service = Partner::new(move |_, earlier| {
        let mut key = key.clone();
        if earlier == 0 {
            key["Expiration"] = json!(jiff::Timestamp::now() + jiff::SignedDuration::from_mins(1));
        }
        as_json(&key)
    });

    let variables = [
        format!("AWS_CONTAINER_CREDENTIALS_FULL_URI=http://{}/v1/credentials", service.address),
        "AWS_CONTAINER_AUTHORIZATION_TOKEN_FILE=token".to_owned(),
    ];
    let agent = agent_with(&bucket, &variables);
    wait_until("a second key", || {
        assert_works_with(&agent, &bucket, "from the container's role");
        service.seen().len() == 2
    });
    assert_eq!(service.last().header("Authorization"), "the-token-of-the-pod");
}

#[test]
fn an_instances_key_is_asked_for_with_a_session_and_not_when_that_is_disabled() {
    needs!(Minio::is_installed(), "MinIO");
    let bucket = Bucket::new();
    let key = temporary_key(&bucket);
    let service = Partner::new(move |request, _| match request.header("X-aws-ec2-metadata-token") {
        _ if is(request, "PUT", "/latest/api/token") => Message::new("text/plain", "session").response(200),
        "session" if is(request, "GET", "/security-credentials/edi") => as_json(&key),
        "session" => Message::new("text/plain", "edi").response(200),
        _ => Message::default().response(401),
    });
    let mock = format!("AWS_EC2_METADATA_SERVICE_ENDPOINT=http://{}/", service.address);

    let disabled = agent_with(&bucket, std::slice::from_ref(&mock));
    assert_has(disabled.fails(&format!("doctor {}", bucket.url("in"))), "there is no key for S3");
    assert!(service.seen().is_empty());

    let agent = agent_with(&bucket, &[mock, "AWS_EC2_METADATA_DISABLED=false".to_owned()]);
    assert_works_with(&agent, &bucket, "from the instance's role");
    assert_eq!(service.seen().len(), 3);
}
