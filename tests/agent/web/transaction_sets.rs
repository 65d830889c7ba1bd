//! `/api/documents` and `/api/orders`.

use super::*;
use crate::support::document;

#[test]
fn documents_are_paged_and_an_order_is_shown() {
    let (agent, admin) = console("*", "");
    let viewer = admin.bearing(VIEWER_TOKEN);
    let order = |number: u32| format!("UNH+{number}+ORDERS:D:96A:UN'BGM+220+PO/{number}'UNT+3+{number}'");
    let orders: String = (1..=5).map(order).collect();
    agent.post(&document(format!("UNB+UNOA:3+RETAIL+ACME+260101:1200+1'{orders}UNZ+5+1'")).as2());

    let mut numbers = Vec::new();
    let mut cursor = Some(String::new());
    while let Some(next) = cursor {
        let page = viewer.get(&format!("/api/documents?type=ORDERS&direction=in&ack=awaited&limit=2&cursor={next}"));
        numbers.extend(page["documents"].as_array().unwrap().iter().map(|row| row["number"].clone()));
        cursor = page["next"].as_str().map(str::to_owned);
    }
    assert_eq!(numbers, ["PO/5", "PO/4", "PO/3", "PO/2", "PO/1"]);

    let thread = viewer.get("/api/orders/PO%2F3?partner=RETAIL");
    assert_eq!(thread, agent.ok("showorder PO/3"));
    assert_eq!(thread["missing"], json!(["CONTRL", "ORDRSP", "DESADV", "INVOIC"]));

    let refusals =
        [("documents?cursor=x", 400), ("documents?limit=0", 400), ("documents?typ=850", 400), ("orders/9", 404)];
    for (path, status) in refusals {
        assert_eq!(viewer.send(&format!("GET /api/{path}"), "").status(), status, "{path}");
    }
    assert_eq!(admin.stranger().send("GET /api/documents", "").status(), 401);
}
