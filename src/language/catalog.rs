//! The list of commands, and the help that is made from it and from the option table.

use super::{
    options::{Spec, scope::*},
    table::ALL,
};
use std::fmt::Write;

pub struct Entry {
    /// Its spellings; the first is shown.
    pub names: &'static [&'static str],
    pub arguments: &'static str,
    /// Which options it takes.
    pub scope: u64,
    pub help: &'static str,
}

const fn entry(names: &'static [&'static str], arguments: &'static str, scope: u64, help: &'static str) -> Entry {
    Entry { names, arguments, scope, help }
}

#[rustfmt::skip]
pub static COMMANDS: &[Entry] = &[
    entry(&["set"], "OPTION...", SET, "Change settings, and the defaults of all pairs. A trailing - turns an option off."),
    entry(&["status"], "", 0, "Show the build, services, counts, time-outs and locations."),
    entry(&["help", "?"], "[COMMAND]", 0, "List the commands, or explain one."),
    entry(&["batch"], "FILE", 0, "Run the commands in a file, with the caller's rights."),
    entry(&["reload"], "", 0, "Apply the edited configuration file, or nothing if it has an error."),
    entry(&["shutdown", "exit", "quit"], "", 0, "Stop accepting, let transfers finish, and exit."),
    entry(&["start"], "URL|beacon|router [OPTION...]", START, "Listen on http:// or https://, as a Router on rhttp:// or rhttps://, for an Admin on p2p://, for the web console on web:// or webs://, for the partners' portal on portal:// or portals://, or as an SFTP server for partners on sftp://. beacon announces the listeners; router hears beacons."),
    entry(&["stop"], "URL|beacon|router", 0, "End what start began."),
    entry(&["listinbound"], "", 0, "List the listeners."),
    entry(&["addpartner"], "NAME [OPTION...]", PAIR | PARTNER | NEW_PARTNER, "Add or replace a partner: both directions and its certificate. Outside the configuration file it is saved, and outlasts a restart."),
    entry(&["listpartners"], "", 0, "List the partners, with their last traffic, what is queued, and who is failing."),
    entry(&["showpartner"], "NAME [OPTION...]", PARTNER, "Show a partner's settings in force, each with where it came from, and its certificates."),
    entry(&["removepartner"], "NAME [OPTION...]", PARTNER, "Remove a partner for good, with its certificates and routes. Its queued and repeating sends, our queued receipts and its hold end."),
    entry(&["showprofile"], "[OUR-NAME]", 0, "Print what a partner must know of us: our AS2 name, URL and certificate."),
    entry(&["exportpartners"], "", 0, "Print the partners as CSV, with what has been given for each. Secrets are masked."),
    entry(&["importpartners"], "FILE [OPTION...]", SHEET, "Add and change partners from a CSV file, all rows or none. It is saved as a change from the web console is."),
    entry(&["setup"], "OUR-NAME URL", 0, "Give an agent that has no key its AS2 name with a new key, and the URL at which partners reach it. Both are saved. Either may be *."),
    entry(&["invite"], "NAME [OPTION...]", PARTNER | INVITE, "Make a link to the partners' portal for a new partner, or for one that exists. It is shown once, and ends the earlier ones."),
    entry(&["listinvites"], "", 0, "List the invitations, with the AS2 name, URL and fingerprint that each partner has entered."),
    entry(&["approve"], "NAME [OPTION...]", PARTNER | APPROVE, "Make a partner of what was entered under this invitation. Compare the fingerprint with the partner first."),
    entry(&["decline"], "NAME [OPTION...]", PARTNER | DECLINE, "Turn the entry down. The partner may correct it."),
    entry(&["removeinvite"], "NAME [OPTION...]", PARTNER, "Withdraw an invitation, whose links stop at once. A partner that it has led to stays."),
    entry(&["showconfig"], "", 0, "Print all that is in force as a configuration file. Secrets that were typed out are put into files in pki/shown."),
    entry(&["addpair"], "FROM TO TO-URL RECEIPT-URL NOTIFY-NAME INBOX [in|out] [OPTION...]", PAIR, "Add or replace one direction between two AS2 names. * is none."),
    entry(&["removepair"], "FROM TO", 0, "Remove a pair. Its keys stay."),
    entry(&["listpairs"], "", 0, "List the pairs."),
    entry(&["addroute"], "FROM TO CONDITION FILTER LOC", 0, "Give messages whose filename, content-type, subject, edi-type, edi-usage, edi-sender or edi-receiver matches the glob FILTER another inbox. For the condition header, FILTER is \"NAME: GLOB\". FROM and TO may be *."),
    entry(&["removeroute"], "FROM TO [CONDITION FILTER]", 0, "Remove that route, or all of the pair's."),
    entry(&["listroutes"], "", 0, "List the routes, in the order that they are tried."),
    entry(&["addexpectation"], "NAME in|out PARTNER TYPE OPTION...", EXPECTATION, "Alert when a document is not there in time. PARTNER may be *, and TYPE * or a glob of file names. Outside the configuration file it is saved."),
    entry(&["listexpectations"], "", 0, "List the expectations, with the next deadline and the open misses of each."),
    entry(&["removeexpectation"], "NAME", 0, "Remove an expectation, with its misses."),
    entry(&["listmissed"], "[NAME] [OPTION...]", MISSES | LISTING_MISSES, "List the missed deadlines whose documents have still not come, the latest first."),
    entry(&["dismissmissed"], "NAME [OPTION...]", MISSES, "Clear misses of an expectation whose documents will never come."),
    entry(&["report"], "[OPTION...]", REPORT, "Total documents, bytes, failures and acknowledgement times, by whole days. The totals outlast --keep."),
    entry(&["importkey", "importkeys"], "FROM TO USAGE -fCCERT [OPTION...]", KEY, "Load a key: E ours, J the partner's certificate, O all four uses. * for the partner gives ours to all."),
    entry(&["addkey", "addkeys"], "FROM TO USAGE BITS self|ISSUER SUBJECT [OPTION...]", NEW_KEY, "Generate an RSA key in memory. ISSUER is a key file, or a loaded key's CN, FROM or fingerprint. SUBJECT is written C=US;O=Acme;CN=acme."),
    entry(&["exportkey", "exportkeys"], "FROM TO [USAGE] CERTFILE KEYFILE", 0, "Write the newest key as PEM files. KEYFILE may be *. Nothing is overwritten."),
    entry(&["removekey", "removekeys"], "FROM TO USAGE [OPTION...]", REMOVE_KEY, "Remove the keys with that usage."),
    entry(&["listkeys"], "", 0, "List the keys and offers, and when each last saw traffic."),
    entry(&["offerkey"], "FROM TO [OPTION...]", OFFER, "Offer the partner TO our next certificate, which is made if there is none."),
    entry(&["acceptkey"], "FROM TO [OPTION...]", REMOVE_KEY | ANSWER, "Trust the certificates that the partner has offered, and tell it so."),
    entry(&["rejectkey"], "FROM TO [OPTION...]", REJECT | ANSWER, "Turn them down, and tell it so."),
    entry(&["rollover"], "OUR-NAME OPTION...", ROLLOVER, "Change our certificate for all partners, by CEM or by mail, to the key in -fC or a new one. While that is under way, it moves the date, notes a partner's answer, or ends it."),
    entry(&["listrollover"], "[OUR-NAME] [OPTION...]", LISTING_ROLLOVER, "List each partner as told, accepted, seen on the new key, or still on the old one."),
    entry(&["showrollover"], "OUR-NAME [PARTNER]", 0, "Print the text and the new certificate, to send to a partner by hand."),
    entry(&["certrequest"], "FROM TO [CSRFILE] [OPTION...]", REQUEST, "Write a request to a CA for our newest key. importkey takes the answer without -fK."),
    entry(&["send"], "http|https FROM TO [OPTION...]", SEND, "Queue a file (-fN), an outbox (-fP) or a broker's queue (-ds), and answer with the id."),
    entry(&["listsends"], "", 0, "List repeating sends, and the sends, receipts and deliveries under way."),
    entry(&["listmessages"], "[OPTION...]", FILTER, "List messages, newest first."),
    entry(&["listdocuments"], "[OPTION...]", DOCUMENTS, "List transaction sets, newest first, each with its acknowledgement."),
    entry(&["showorder"], "NUMBER [OPTION...]", ORDER, "Show the documents of one order in time order, and what is missing."),
    entry(&["showmessage"], "ID", 0, "Show a message and its attempts, by id or Message-ID."),
    entry(&["resend"], "ID | OPTION...", FILTER | FORCING, "Send again under the same Message-ID, sealed afresh if the keys have changed."),
    entry(&["resubmit"], "ID | OPTION...", FILTER | FORCING, "Send the same document as a new message, which the partner will take as new."),
    entry(&["cancel"], "ID | OPTION...", FILTER, "Stop a send or a repeating send, or move a waiting delivery to the overflow folder."),
    entry(&["dismiss"], "ID | OPTION...", FILTER, "Take a failure or an overdue acknowledgement off the dashboard. Nothing else changes."),
    entry(&["undismiss"], "ID | OPTION...", FILTER, "Put what was dismissed back on the dashboard."),
    entry(&["importreceipt"], "FILE", 0, "Take a receipt that came by mail, saved with its headers."),
    entry(&["hold"], "FROM TO [OPTION...]", HOLD, "Pause a pair's sends without spending attempts. It outlasts a restart."),
    entry(&["release"], "FROM TO", 0, "End the hold."),
    entry(&["replay"], "ID", 0, "Take a rejected message from the error folder again, now that its cause is fixed. It is delivered once at most."),
    entry(&["redeliver"], "ID | OPTION...", FILTER, "Put received messages from the archive through routes and hooks again, marked as repeats. With an id it also releases one that is set aside."),
    entry(&["doctor"], "FROM TO [OPTION...]", DOCTOR, "Test the way to a partner step by step, and name the cure for the first step that fails. With sftp://USER@HOST/PATH in place of FROM TO, it tests that address and shows its host key. With s3://BUCKET/PREFIX, it tests that bucket."),
    entry(&["evidence"], "ID FILE", 0, "Write an exchange as a zip that p2pagent verify or openssl can check."),
    entry(&["audit"], "[OPTION...]", AUDIT, "Reconcile ledger, spool and archive, and check the record of changes; fail on any difference."),
    entry(&["rekey"], "SECRET", 0, "Change the storage key, as to file:storage-2.key. Then name the new one in the configuration."),
    entry(&["backup"], "DIR", 0, "Copy the state of the running agent to a new folder."),
    entry(&["adduser"], "NAME admin|operator|viewer|auditor|metrics [OPTION...]", WEB_USER, "Add or replace a user of the web console. Without --password, one is made and shown once."),
    entry(&["removeuser"], "NAME", 0, "Remove a web user, whose logins end at once."),
    entry(&["resettotp"], "NAME", 0, "Remove a web user's second factor, as when the phone is lost. Their logins end."),
    entry(&["listusers"], "", 0, "List the web users."),
    entry(&["addtoken"], "NAME admin|operator|viewer|auditor|metrics [OPTION...]", WEB_TOKEN, "Make a token for the API. It is shown once."),
    entry(&["removetoken"], "NAME", 0, "Remove a token, which stops at once on every node."),
    entry(&["listtokens"], "", 0, "List the tokens, with when each expires and was last used."),
    entry(&["listchanges"], "[OPTION...]", RECORD, "List who changed what, and logins, refusals and downloads, newest first."),
    entry(&["revert"], "FROM TO", 0, "Forget what addpartner, a profile or the web console has saved of that pair and its keys, and reload."),
    entry(&["listtransports"], "", 0, "List the Router's pool."),
    entry(&["dbconnect"], "", 0, "Use the database that set -dd names as the ledger."),
    entry(&["dbmigrate"], "", 0, "As dbconnect, and move all that the embedded ledger holds there."),
    entry(&["insertpair"], "FROM TO TO-URL RECEIPT-URL NOTIFY-NAME INBOX [in|out] [OPTION...]", PAIR, "Add or replace a pair in the database."),
    entry(&["getpairs"], "", 0, "Load the database's pairs and routes."),
    entry(&["deletepair"], "FROM TO PROTOCOL", 0, "Delete the http or https pair from the database."),
    entry(&["insertkey"], "FROM TO USAGE CERTFILE KEYFILE [ENCRYPT] [OPTION...]", STORED_KEY, "Put a key into the database, in place of others with that usage. KEYFILE may be *. A private key is encrypted whatever ENCRYPT says."),
    entry(&["getkeys"], "", 0, "Load the database's keys."),
    entry(&["deletekey"], "FROM TO USAGE PENDING", 0, "Delete keys from the database. PENDING is y or n."),
    entry(&["insertserver"], "NAME GROUP T|R URL CONTROL-URL [OPTION...]", SERVER, "Add or replace a server in the database."),
    entry(&["getservers"], "", 0, "Load the database's servers."),
    entry(&["deleteserver"], "NAME", 0, "Delete a server from the database."),
    entry(&["addserver"], "NAME GROUP T|R URL CONTROL-URL [OPTION...]", SERVER, "Add or replace an agent of the fleet, as a Transport or a Router."),
    entry(&["removeserver"], "NAME", 0, "Remove an agent from the fleet."),
    entry(&["listservers"], "", 0, "List the fleet, with each agent's health and last contact."),
    entry(&["remoteserver"], "NAME", 0, "Bring that agent up now, and say whether it worked."),
    entry(&["remotepair"], "NAME FROM TO TO-URL RECEIPT-URL NOTIFY-NAME INBOX [in|out] [OPTION...]", PAIR, "As addpair, for that agent alone. INBOX is the Admin's."),
    entry(&["remotekey"], "FROM TO USAGE [OPTION...]", KEY, "As importkey, or without -fC for a key that is loaded; answers once each Transport has it."),
];

pub fn find(name: &str) -> Result<&'static Entry, String> {
    let lower = name.to_ascii_lowercase();
    COMMANDS.iter().find(|entry| entry.names.contains(&&*lower)).ok_or_else(|| {
        match crate::base::text::nearest(name, COMMANDS.iter().map(|entry| entry.names[0])) {
            Some(near) => format!("unknown command {}; did you mean {near}?", super::options::mask(name)),
            None => format!("unknown command {}; help lists them", super::options::mask(name)),
        }
    })
}

/// The commands that take an option.
pub fn takers(spec: &Spec) -> Vec<&'static str> {
    COMMANDS.iter().filter(|entry| spec.is(entry.scope)).map(|entry| entry.names[0]).collect()
}

fn meaning(spec: &Spec) -> String {
    match &(spec.choices)()[..] {
        [] => spec.help.to_owned(),
        choices => format!("{}: {}", spec.help, choices.join(", ")),
    }
}

impl Entry {
    pub fn usage(&self) -> String {
        format!("{} {}", self.names[0], self.arguments).trim_end().to_owned()
    }

    pub fn options(&self) -> impl Iterator<Item = &'static Spec> {
        ALL.iter().filter(|spec| spec.is(self.scope))
    }

    pub fn explain(&self) -> String {
        let mut out = format!("{}\n  {}\n", self.usage(), self.help);
        for spec in self.options() {
            let default = if spec.default.is_empty() { String::new() } else { format!(" ({})", spec.default) };
            let _ = write!(
                out,
                "\n  {:<30} {}{default}",
                spec.usage().split(", ").next().unwrap_or_default(),
                meaning(spec)
            );
        }
        out.trim_end().to_owned()
    }
}

pub fn overview() -> String {
    let lines: Vec<_> = COMMANDS.iter().map(|entry| format!("  {:<13} {}", entry.names[0], entry.help)).collect();
    format!("{}\n\nhelp COMMAND shows its arguments and options.", lines.join("\n"))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn reference() -> String {
        let cell = |text: &str| text.replace('|', "\\|").replace('*', "\\*");
        let mut out = "# Commands and options\n\nThis page is made from the tables that the parser and `help` use; \
            `UPDATE_REFERENCE=1 cargo test reference` rewrites it.\n\n## Commands\n\n| Command | Does |\n|---|---|\n"
            .to_owned();
        for entry in COMMANDS {
            let also = if entry.names.len() > 1 {
                format!(" Also `{}`.", entry.names[1..].join("`, `"))
            } else {
                String::new()
            };
            writeln!(out, "| `{}` | {}{also} |", entry.usage().replace('|', "\\|"), cell(entry.help)).unwrap();
        }
        out.push_str("\n## Options\n\nOptions on `send` override the pair's, which override those of `set`. \
            An option marked † is refused in a dropped work order.\n\n| Option | Meaning | Default | On |\n|---|---|---|---|\n");
        for spec in ALL {
            let is_privileged = spec.key().is_some_and(|key| key.is(crate::model::settings::Traits::PRIVILEGED));
            let mark = if is_privileged { " †" } else { "" };
            writeln!(
                out,
                "| `{}`{mark} | {} | {} | {} |",
                spec.usage(),
                cell(&meaning(spec)),
                spec.default,
                takers(spec).join(", ")
            )
            .unwrap();
        }
        out
    }

    #[test]
    fn the_reference_page_is_current() {
        let path = concat!(env!("CARGO_MANIFEST_DIR"), "/docs/reference.md");
        if std::env::var_os("UPDATE_REFERENCE").is_some() {
            std::fs::write(path, reference()).unwrap();
        }
        assert!(std::fs::read_to_string(path).unwrap() == reference(), "run UPDATE_REFERENCE=1 cargo test reference");
    }
}
