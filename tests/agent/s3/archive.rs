//! `--archive`: what goes into the bucket, what reads it there, and what takes it out again.

use super::*;

#[test]
fn large_bodies_are_kept_in_the_bucket_and_serve_as_local_ones_do() {
    needs!(Minio::is_installed(), "MinIO");
    let bucket = Bucket::new();
    let partner = Partner::new(|_, earlier| Message::default().response(if earlier == 0 { 400 } else { 200 }));
    let agent = Agent::acme(&partner.url, &with_archive(&bucket));
    let received = content(1, IN_PARTS);
    let sent = content(2, LARGE);

    let message = document(&received).as2();
    let receipt = agent.post(&message);
    assert_eq!(receipt.disposition(), "processed");
    assert!(bucket.get(&key_of(&agent, &bucket, 1)) == received);

    agent.write("order.edi", &sent);
    let id = agent.send("-n1")["id"].clone();
    agent.ok(&format!("resend {id}"));
    agent.wait_state(&id, "sent");
    assert!(partner.request(0).body == sent && partner.request(1).body == sent);

    // Neither a repeat nor a small message leaves an object.
    assert_eq!(agent.post(&message).body, receipt.body);
    receive(&agent, ORDER);
    wait_for_clean_up(&agent);
    assert_eq!(bucket.keys(""), [key_of(&agent, &bucket, 1), key_of(&agent, &bucket, &id)]);
    assert_eq!(std::fs::read_dir(agent.path("state/archive")).unwrap().count(), 0);
    assert!(agent.names("state/spool").is_empty());

    agent.ok("redeliver 1");
    assert_eq!(agent.inbox().iter().filter(|file| **file == received).count(), 2);
    agent.ok("evidence 1 evidence.zip");
    agent.ok("audit");

    bucket.delete(&key_of(&agent, &bucket, 1));
    bucket.put(&key_of(&agent, &bucket, &id), content(3, LARGE));
    let differences = agent.fails("audit");
    assert_has(&differences, &format!("message 1: archive file {} is missing", place_of(&agent, 1)));
    assert_has(&differences, &format!("message {id}: the stored copy of the message is damaged"));
}

#[test]
fn a_body_stays_where_it_was_put_until_retention_takes_it_from_there() {
    needs!(Minio::is_installed(), "MinIO");
    let first = Bucket::new();
    let second = first.server.bucket();
    let neighbour = Agent::acme("*", &with_archive(&first));
    receive(&neighbour, &content(9, LARGE));
    first.put("archive/20200101/20200101000000000-0123456789abcdef.as2", "another program's");

    let agent = Agent::acme("*", &first.settings());
    let archives = ["-".to_owned(), first.url("archive"), second.url(""), "-".to_owned()];
    for (seed, archive) in archives.iter().enumerate() {
        agent.ok(&format!("set --archive={archive}"));
        receive(&agent, &content(seed as u64, LARGE));
    }
    assert_has(place_of(&agent, 1), "state/archive/");
    assert_has(place_of(&agent, 2), &first.url("archive/2"));
    assert_has(place_of(&agent, 3), &second.url("2"));
    assert_has(place_of(&agent, 4), "state/archive/");
    agent.ok("audit");

    agent.ok("set --keep=1s");
    wait_until("retention", || agent.sql("SELECT count(*) FROM archive") == "0");
    wait_for_clean_up(&agent);
    wait_for_clean_up(&neighbour);
    assert!(second.keys("").is_empty());
    assert_eq!(first.keys("").len(), 2);
    neighbour.ok("audit");
}

#[test]
fn a_backup_needs_no_bucket_and_deletes_nothing_there() {
    needs!(Minio::is_installed(), "MinIO");
    needs!(Database::if_asked_for().is_none(), "the embedded ledger");
    let bucket = Bucket::new();
    let agent = Agent::acme("*", &with_archive(&bucket));
    receive(&agent, &content(1, LARGE));

    let home = Home::new().trading("ACME", "RETAIL", "*", "");
    agent.ok(&format!("backup {}", home.path("state").display()));
    let restored = home.start();
    assert_has(place_of(&restored, 1), "state/archive/");
    restored.ok("audit");
    restored.ok("redeliver 1");
    assert!(restored.inbox() == [content(1, LARGE)]);

    restored.ok(bucket.settings().trim());
    restored.ok("set --keep=1s");
    wait_until("retention", || restored.sql("SELECT count(*) FROM archive") == "0");
    wait_for_clean_up(&restored);
    agent.ok("audit");
}

#[test]
fn a_node_with_an_empty_disk_sends_what_another_has_queued() {
    needs!(Minio::is_installed() && Postgres::is_installed(), "MinIO and PostgreSQL");
    let bucket = Bucket::new();
    let database = Database::new();
    let partner = Partner::answering(200);
    let configuration = format!("{}addpair ACME RETAIL {} * * * out\n", with_archive(&bucket), partner.url);

    // It begins with the embedded ledger, and moves into the shared one.
    let mut first = Home::new().configured(&configuration).start();
    first.ok("hold ACME RETAIL");
    queue(&first, &content(1, LARGE));
    first.kill();
    first.write("p2pagent.cfg", format!("{}\ndbmigrate\n{}", database.settings(), first.read("p2pagent.cfg")));
    first.start();
    queue(&first, &content(2, IN_PARTS));
    drop(first);

    let second = Home::new().configured(&(database.connect() + &configuration)).start();
    second.ok("release ACME RETAIL");
    second.wait_count("sent", 2);
    let mut bodies: Vec<_> = partner.seen().into_iter().map(|seen| seen.request.body).collect();
    bodies.sort_by_key(Vec::len);
    assert!(bodies == [content(1, LARGE), content(2, IN_PARTS)]);
    assert_eq!(database.sql("SELECT count(*) FROM body_piece"), "0");
    second.ok("audit");
}

#[test]
fn the_first_attempt_does_not_fetch_what_has_just_been_sealed() {
    needs!(Minio::is_installed(), "MinIO");
    let bucket = Bucket::new();
    let front = in_front_of(&bucket, |request, pass_on| pass_on(&request));
    let partner = Partner::answering(200);
    let agent = Agent::acme(&partner.url, &(with_archive(&bucket) + &through(&front)));

    let id = queue(&agent, &content(1, LARGE));
    agent.wait_state(&id, "sent");
    let count = |method| front.seen().iter().filter(|seen| is(&seen.request, method, ".as2")).count();
    assert_eq!([count("PUT"), count("GET")], [1, 0]);
}

#[test]
fn many_large_bodies_at_once_take_little_memory() {
    needs!(Minio::is_installed(), "MinIO");
    let bucket = Bucket::new();
    let agent = Agent::acme("*", &with_archive(&bucket));

    std::thread::scope(|scope| {
        for seed in 0..4 {
            let agent = &agent;
            scope.spawn(move || receive(agent, &content(seed, 24 << 20)));
        }
    });
    agent.ok("audit");
    assert!(agent.peak_data() < 56, "{} MiB", agent.peak_data());
}
