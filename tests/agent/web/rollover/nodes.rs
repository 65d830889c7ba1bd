//! A change on nodes that share PostgreSQL.

use super::*;

#[test]
fn nodes_share_the_key_and_the_progress_and_tell_each_partner_once() {
    needs!(Postgres::is_installed() && MailServer::is_installed(), "PostgreSQL and Mailpit");
    let database = Database::new();
    let mail = MailServer::unstarted().start();
    let partner = confirming_partner();
    let names: Vec<_> = (0..8).map(|number| format!("SHOP{number}")).collect();

    let mut configuration = format!(
        "{KEY_SECRET} --cluster-secret=0123456789abcdef\n{}{}importkey ACME * E -fCacme.crt -fKacme.key\n",
        database.connect(),
        mail.settings()
    );
    for name in names.iter().map(String::as_str).chain(["RETAIL"]) {
        let contact = format!("--contact=edi@{name}.test");
        configuration += &format!("addpartner {name} --url={} --cert=retail.crt -e- -r- {contact}\n", partner.url);
    }
    let node = || Home::new().configured(&format!("{configuration}start URL\n")).start();
    let mut first = node();
    let second = node();

    first.ok(&format!("rollover ACME --activate=30d {TO_STRANGER}"));
    assert_has(second.fails("rollover ACME --activate=30d -fCissued.crt -fKissued.key"), "under way");
    assert_has(post_for(&second, "stranger").verified("stranger").text(), "processed");
    wait_until("the first node to follow", || signer(&first, "RETAIL") == fingerprint("stranger"));

    wait_until("all to be told", || rows(&second, "--state=told").len() == names.len());
    assert_eq!(mail.mails(9).len(), 9);
    second.ok("rollover ACME --activate=20d");
    mail.mails(17);
    wait_until("all mail to have left", || first.ok("listsends") == json!([]));
    assert_eq!(mail.mails(17).len(), 17);

    first.kill();
    second.ok("rollover ACME --partner=SHOP0 --accepted --activate=now");
    let third = node();
    wait_until("the new node to have the keys", || signer(&third, "SHOP0") == fingerprint("stranger"));
    assert_eq!(signer(&third, "SHOP1"), fingerprint("acme"));
}

#[test]
fn every_node_decrypts_by_the_time_that_a_partner_has_our_offer() {
    needs!(Postgres::is_installed(), "PostgreSQL");
    let database = Database::new();
    let partner = confirming_partner();
    let configuration = format!(
        "{KEY_SECRET} --cluster-secret=0123456789abcdef\n{}importkey ACME * E -fCacme.crt -fKacme.key\n\
         addpartner RETAIL --url={} --cert=retail.crt -e-\nstart URL\n",
        database.connect(),
        partner.url
    );
    let first = Home::new().configured(&configuration).start();
    let second = Home::new().configured(&configuration).start();
    first.post(&document(ORDER).as2().with("EDIINT-Features", "CEM"));

    first.ok(&format!("rollover ACME --activate=30d {TO_STRANGER}"));
    partner.request(0);
    assert_eq!(post_for(&second, "stranger").disposition(), "processed");
}
