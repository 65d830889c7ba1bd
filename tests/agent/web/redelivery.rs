//! Delivering received messages again through the API.

use super::*;
use crate::support::{ORDER, assert_has, document};

#[test]
fn an_admin_delivers_a_message_again_by_its_id_or_by_a_filter() {
    let (agent, admin) = console("*", "");
    agent.post(&document(ORDER).as2());
    agent.post(&document(ORDER).signed("stranger", "").as2());

    let message = admin.ok("POST /api/messages/1/redeliver", Value::Null);
    assert_eq!(message["history"][0]["outcome"], "redelivered");
    assert_eq!(admin.ok("POST /api/redeliveries?from=RETAIL", Value::Null)["ids"], json!([1]));
    assert_has(admin.get("/api/changes"), "redeliver 1");

    for (client, path, status) in [
        (&admin, "messages/2/redeliver", 409),
        (&admin, "messages/3/redeliver", 404),
        (&admin, "messages/1/redeliver?dry_run=true", 400),
        (&admin, "redeliveries", 400),
        (&admin, "redeliveries?from=", 400),
        (&admin, "redeliveries?form=RETAIL", 400),
        (&admin.bearing(VIEWER_TOKEN), "messages/1/redeliver", 403),
    ] {
        assert_eq!(client.send(&format!("POST /api/{path}"), "").status(), status, "{path}");
    }
    assert_eq!(agent.inbox(), [ORDER; 3]);
}
