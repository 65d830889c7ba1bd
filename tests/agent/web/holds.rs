//! Holding a pair through the API.

use super::*;

#[test]
fn a_hold_takes_an_end_and_a_reason() {
    let (agent, api) = console(&format!("http://{}/", free_address()), "");
    assert_eq!(api.send("PUT /api/pairs/ACME/RETAIL/hold?until=2020-01-01T00:00:00Z", "").status(), 400);
    assert_eq!(api.send("PUT /api/pairs/ACME/RETAIL/hold?until=soon", "").status(), 400);
    assert_eq!(agent.ok("status")["holds"], json!([]));

    api.ok("PUT /api/pairs/ACME/RETAIL/hold?until=2999-01-01T00:00:00Z&reason=New%20ERP", Value::Null);
    let hold = json!({ "from": "ACME", "to": "RETAIL", "until": "2999-01-01T00:00:00.000Z", "reason": "New ERP" });
    assert_eq!(api.ok("GET /api/status", Value::Null)["holds"], json!([hold]));
    assert_eq!(api.ok("GET /api/pairs", Value::Null)[0]["hold"], hold);

    api.ok("DELETE /api/pairs/ACME/RETAIL/hold", Value::Null);
    assert_eq!(agent.ok("status")["holds"], json!([]));
}
