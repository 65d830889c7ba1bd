use crate::support::*;
use serde_json::Value;

fn inspect(home: &Home, words: &str) -> Value {
    let output = home.run(&["inspect", "--json"].into_iter().chain(words.split(' ')).collect::<Vec<_>>());
    let facts: Value = serde_json::from_str(&output.stdout).unwrap_or_else(|_| panic!("{words}: {}", output.text));
    assert_eq!(output.code, i32::from(facts["result"] == "failed"));
    facts
}

#[test]
fn it_shows_what_it_can_and_names_the_key_that_it_needs() {
    let (home, inner) = (Home::new(), document(ORDER).compressed());
    let request = inner.signed("retail", "").encrypted("acme", "-aes128").as2().with("Authorization", "Basic c2VzYW1l");
    home.write("request", request.request());
    home.write("body", &request.body);
    let locked = inspect(&home, "body");
    assert_eq!(
        [&locked["layers"][0]["layer"], &locked["needs"]],
        ["encrypted (aes128-cbc)", "--key= for issuer CN=acme,O=Acme, serial 11"]
    );

    let keys = "--key=pki/acme.key --cert=pki/acme.crt";
    assert_eq!(inspect(&home, &format!("request {keys}"))["layers"][1]["is_trusted"], false);
    let opened = inspect(&home, &format!("request {keys} --cert=pki/retail.crt"));
    assert_eq!(
        (&opened["layers"][1]["is_trusted"], &opened["documents"][0]["size"]),
        (&true.into(), &ORDER.len().into())
    );
    assert_eq!(opened["mic"], format!("{}, sha-256", mic("sha256", &inner.entity())));
    assert!(!opened.to_string().contains("c2VzYW1l"));
    assert_has(
        &inspect(&home, &format!("request {keys} --cert=pki/stranger.crt"))["explanation"],
        "The signature carries CN=retail",
    );

    let plain = document(ORDER).with("Message-ID", request.header("Message-ID"));
    for (answer, said) in [
        (receipt(&plain, "processed/error: x"), "is a refusal"),
        (receipt(&document(ORDER).as2(), "processed"), "is for Message-ID"),
    ] {
        home.write("receipt", answer.response(200));
        assert_has(&inspect(&home, &format!("request {keys} --receipt=receipt"))["error"], said);
    }
    home.write("receipt", receipt(&plain, "processed").response(200));
    assert_has(
        &inspect(&home, &format!("request {keys} --receipt=receipt"))["explanation"],
        "compression, and MIME headers left out",
    );
    let home = home.trading("ACME", "RETAIL", "*", "");
    assert_has(home.run(&["inspect", "request"]).stdout, "\n    > compressed\n");
}

#[test]
fn it_reads_every_file_of_the_corpus() {
    needs!(corpus().is_dir(), "the corpus");
    let (home, manifest) = (Home::new(), std::fs::read(corpus().join("manifest.json")).unwrap());
    let manifest: Value = serde_json::from_slice(&manifest).unwrap();
    let (mut folders, mut count) = (vec![corpus()], 0);
    while let Some(folder) = folders.pop() {
        folders.extend(
            std::fs::read_dir(&folder).unwrap().map(|entry| entry.unwrap().path()).filter(|path| path.is_dir()),
        );
        for file in files_in(&folder) {
            let facts = inspect(&home, file.to_str().unwrap());
            let is_it = |case: &&Value| file.ends_with(case["file"].as_str().unwrap());
            if manifest["messages"]
                .as_array()
                .unwrap()
                .iter()
                .find(is_it)
                .is_some_and(|case| !case["decrypt"].is_null())
            {
                assert!(facts["layers"].to_string().contains("encrypted"), "{file:?}: {facts}");
            }
            if let Some(case) =
                manifest["messages"].as_array().unwrap().iter().find(is_it).filter(|case| case["kind"] != "entity")
            {
                let size = file.metadata().unwrap().len() - case["body_offset"].as_u64().unwrap();
                assert!(facts["body_size"] == size || facts["signers"].is_array(), "{file:?}: {facts}");
            }
            count += 1;
        }
    }
    assert!(count > 100);
}
