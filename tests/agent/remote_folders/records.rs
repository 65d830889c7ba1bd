//! The other locations: errors, notices, receipts, alerts and work orders.

use super::*;

#[test]
fn records_of_any_size_and_alerts_reach_their_folders() {
    needs!(Server::are_installed(), "MinIO and OpenSSH");
    for server in Server::both() {
        let partner = Partner::answering(403);
        let [error, notice, receipt, alert] = ["error", "notice", "receipt", "alert"].map(|folder| server.url(folder));
        let places = format!("set -n1 --max-queued-size=64KiB -ep{error} -np{notice} -rp{receipt} --alert={alert}");
        let acme = Agent::acme(&partner.url, &(server.settings() + &places));

        acme.post(&named("po.edi", ORDER));
        assert!(server.wait_for_names("receipt", 1)[0].ends_with(".sent.mdn"));

        let large = Random(1).bytes(200_000);
        acme.write("order.edi", &large);
        assert_eq!(acme.send("")["state"], "failed");
        assert_eq!(server.wait_for_names("error", 2), ["order.edi", "order.edi.reason.txt"]);
        assert!(server.get("error/order.edi") == large);
        assert!(acme.names("overflow").is_empty());

        server.wait_for_names("notice", 2);
        assert_has(server.text(&format!("alert/{}", server.wait_for_names("alert", 1)[0])), "403");
    }
}

#[test]
fn a_local_outbox_keeps_its_sent_files_in_a_remote_folder() {
    needs!(Server::are_installed(), "MinIO and OpenSSH");
    for server in Server::both() {
        let partner = Partner::answering(200);
        let acme = Agent::acme(&partner.url, &server.settings());
        acme.write("outbox/po.edi", ORDER);

        acme.ok(&format!("send http ACME RETAIL -fPoutbox --sent={}/{{to}} --wait", server.url("sent")));
        assert_eq!(server.wait_for_names("sent/RETAIL", 1), ["po.edi"]);
        assert_eq!(server.get("sent/RETAIL/po.edi"), ORDER);
    }
}

#[test]
fn work_orders_run_once_with_the_rights_of_a_dropped_one() {
    needs!(Server::are_installed(), "MinIO and OpenSSH");
    for server in Server::both() {
        let partner = Partner::answering(200);
        let more = format!("{}set -op{} --workorder-interval=250ms", server.settings(), server.url("orders"));
        let acme = Agent::acme(&partner.url, &more);

        server.put("private/a.edi", "not for a work order");
        server.put("orders/1.wo", "send http ACME RETAIL -fNorder.edi\n");
        server.put("orders/2.wo", format!("send http ACME RETAIL -fP{}\n", server.url("private")));
        server.put("orders/readme.txt", "no order");

        assert_eq!(server.wait_for_names("orders", 1), ["readme.txt"]);
        acme.wait_count("sent", 1);
        assert_has(acme.read("error/2.wo.reason.txt"), "may not send from");
        assert_eq!(acme.messages("").len(), 1);
        assert_eq!(server.names("private"), ["a.edi"]);
    }
}

#[test]
fn what_must_be_on_this_machine_is_refused_in_a_bucket() {
    let acme = Agent::acme("*", "");
    for command in ["backup s3://edi/backup", "evidence 1 s3://edi/1.zip", "set -lps3://edi/log"] {
        assert_has(acme.fails(command), "must be a path on this machine");
    }
}
