//! Expectations, misses and reports in the API and the metrics.

use super::*;
use crate::{
    support::{assert_has, wait_until},
    watch::{orders, receive},
};

#[test]
fn an_expectation_from_the_api_lasts_and_its_misses_are_a_metric() {
    let (mut agent, admin) = console("http://127.0.0.1:9/", "");
    let viewer = admin.bearing(VIEWER_TOKEN);
    let asn = json!({ "direction": "out", "partner": "*", "type": "856", "after": "850", "within": "1s" });
    let metrics = || viewer.send("GET /metrics", "").text();

    assert_eq!(viewer.json("PUT /api/expectations/asn", asn.clone()).status(), 403);
    assert_eq!(admin.json("PUT /api/expectations/asn", asn.clone()).status(), 201);
    assert_eq!(admin.json("PUT /api/expectations/asn", asn).status(), 204);
    assert_has(metrics(), "\np2pagent_missed_expectations{expectation=\"asn\",partner=\"*\"} 0\n");
    assert_has(agent.ok("listchanges"), "addexpectation asn");

    agent.crash_and_restart();
    assert_eq!(viewer.get("/api/expectations")[0]["source"], "the API");
    receive(&agent, &orders(&["1", "2"]));
    wait_until("the metric", || {
        metrics().contains("\np2pagent_missed_expectations{expectation=\"asn\",partner=\"RETAIL\"} 2\n")
    });

    let page = viewer.get("/api/missed?partner=RETAIL&since=1h&limit=1");
    assert_eq!((&page["missed"][0]["order"], &page["has_more"]), (&json!("1"), &json!(true)));
    assert_eq!(admin.json("POST /api/expectations/asn/dismiss", json!({ "order": "1" })).status(), 400);
    assert_eq!(admin.ok("POST /api/expectations/asn/dismiss?order=1", Value::Null)["dismissed"], 1);
    assert_eq!(viewer.get("/api/missed")["missed"][0]["order"], "2");

    assert_eq!(viewer.get("/api/report?by=type&since=1d")[0]["documents"], 2);
    assert_has(viewer.send("GET /api/report.csv?partner=RETAIL", "").text(), "\r\n\"RETAIL\",\"850\",\"2\",");
    assert_eq!(viewer.get("/api/messages?partner=RETAIL&until=2999-01-01")["messages"][0]["id"], 1);
    assert_eq!(viewer.get("/api/messages?until=1h")["messages"], json!([]));

    assert_eq!(admin.send("DELETE /api/expectations/asn", "").status(), 204);
    assert_eq!(admin.send("DELETE /api/expectations/asn", "").status(), 404);
    assert_eq!(viewer.get("/api/missed")["missed"], json!([]));
}

#[test]
fn a_web_user_names_no_file_and_learns_what_is_wrong() {
    let (_agent, admin) = console("http://127.0.0.1:9/", "");
    for (field, value, cause) in [
        ("except", json!("holidays.txt"), "unknown field"),
        ("holidays", json!(["12/25/2027"]), "write the year first"),
        ("every", json!("4h"), "only one of"),
        ("zone", json!("Mars"), "not a time zone"),
    ] {
        let mut body = json!({ "direction": "in", "partner": "RETAIL", "type": "850", "by": "09:00" });
        body[field] = value;
        let answer = admin.json("PUT /api/expectations/orders", body);
        assert_eq!(answer.status(), 400, "{field}");
        assert_has(answer.text(), cause);
    }
    assert_eq!(admin.send("GET /api/report?by=year", "").status(), 400);
}
