//! What an entry's action was, in words. The record keeps it as the command that was given, since its hash covers that.

use super::details::{capitalised, without_syntax};
use crate::{language::script::Statement, operations::ChangeRow};

/// What a command is about. A number is the place of the argument that names it.
#[derive(Clone, Copy)]
enum Object {
    Nothing,
    Name(usize),
    /// From one AS2 name to the next.
    Route(usize),
    /// Between two AS2 names.
    Both(usize),
    /// One message, or all that match a filter.
    Messages,
}

use Object::{Both, Messages, Name, Nothing, Route};

struct Phrase {
    commands: &'static [&'static str],
    /// It starts with a verb.
    words: &'static str,
    object: Object,
}

const fn phrase(commands: &'static [&'static str], words: &'static str, object: Object) -> Phrase {
    Phrase { commands, words, object }
}

const PHRASES: &[Phrase] = &[
    phrase(&["set"], "change the settings", Nothing),
    phrase(&["batch"], "run the commands in", Name(0)),
    phrase(&["reload"], "reload the configuration file", Nothing),
    phrase(&["shutdown", "exit", "quit"], "stop the agent", Nothing),
    phrase(&["start"], "start the listener", Name(0)),
    phrase(&["stop"], "stop the listener", Name(0)),
    phrase(&["addpartner", "partner"], "save the partner", Name(0)),
    phrase(&["removepartner"], "remove the partner", Name(0)),
    phrase(&["importpartners"], "import partners from a spreadsheet", Nothing),
    phrase(&["exportpartners"], "export the partners as CSV", Nothing),
    phrase(&["setup"], "set up our profile as", Name(0)),
    phrase(&["invite"], "invite", Name(0)),
    phrase(&["approve"], "approve the details of", Name(0)),
    phrase(&["decline"], "decline the details of", Name(0)),
    phrase(&["removeinvite"], "withdraw the invitation of", Name(0)),
    phrase(&["rollover"], "plan the rollover of", Name(0)),
    phrase(&["showconfig"], "read the whole configuration", Nothing),
    phrase(&["addpair", "insertpair"], "save the connection", Route(0)),
    phrase(&["remotepair"], "save one server's connection", Route(1)),
    phrase(&["removepair", "deletepair"], "remove the connection", Route(0)),
    phrase(&["revert"], "undo the saved changes to the connection", Route(0)),
    phrase(&["addroute"], "add a rule for the inbox of messages", Route(0)),
    phrase(&["removeroute"], "remove rules for the inbox of messages", Route(0)),
    phrase(&["addexpectation"], "save the expectation", Name(0)),
    phrase(&["removeexpectation"], "remove the expectation", Name(0)),
    phrase(&["dismissmissed"], "dismiss missed deadlines of", Name(0)),
    phrase(&["importkey", "importkeys", "insertkey", "remotekey"], "add a certificate", Both(0)),
    phrase(&["addkey", "addkeys"], "make a key", Both(0)),
    phrase(&["exportkey", "exportkeys"], "export a key", Both(0)),
    phrase(&["removekey", "removekeys", "deletekey"], "remove a certificate", Both(0)),
    phrase(&["offerkey"], "offer our next certificate to", Name(1)),
    phrase(&["acceptkey"], "accept an offered certificate", Both(0)),
    phrase(&["rejectkey"], "reject an offered certificate", Both(0)),
    phrase(&["certrequest"], "make a certificate request", Both(0)),
    phrase(&["send"], "send", Route(1)),
    phrase(&["resend"], "resend", Messages),
    phrase(&["resubmit"], "send a new copy of", Messages),
    phrase(&["cancel"], "cancel", Messages),
    phrase(&["dismiss"], "dismiss", Messages),
    phrase(&["undismiss"], "undo the dismissal of", Messages),
    phrase(&["replay"], "replay", Messages),
    phrase(&["redeliver"], "redeliver", Messages),
    phrase(&["evidence"], "export the evidence of", Messages),
    phrase(&["importreceipt"], "import the receipt", Name(0)),
    phrase(&["hold"], "hold the sends", Route(0)),
    phrase(&["release"], "release the sends", Route(0)),
    phrase(&["doctor"], "test the connection", Route(0)),
    phrase(&["audit"], "check the ledger and the record", Nothing),
    phrase(&["rekey"], "change the storage key", Nothing),
    phrase(&["backup"], "make a backup in", Name(0)),
    phrase(&["adduser"], "save the user", Name(0)),
    phrase(&["removeuser"], "remove the user", Name(0)),
    phrase(&["resettotp"], "reset the second factor of", Name(0)),
    phrase(&["addtoken"], "make the token", Name(0)),
    phrase(&["removetoken"], "remove the token", Name(0)),
    phrase(&["dbconnect"], "connect to the shared database", Nothing),
    phrase(&["dbmigrate"], "move the ledger to the shared database", Nothing),
    phrase(&["getpairs"], "load the database's connections", Nothing),
    phrase(&["getkeys"], "load the database's keys", Nothing),
    phrase(&["getservers"], "load the database's servers", Nothing),
    phrase(&["addserver", "insertserver"], "save the server", Name(0)),
    phrase(&["removeserver", "deleteserver"], "remove the server", Name(0)),
    phrase(&["remoteserver"], "update the server", Name(0)),
    phrase(&["orders"], "take orders from the Admin", Nothing),
];

/// The verbs whose past is not made by adding `ed` or `d`.
const IRREGULAR: &[[&str; 2]] = &[
    ["cancel", "cancelled"],
    ["get", "got"],
    ["hold", "held"],
    ["log", "logged"],
    ["make", "made"],
    ["plan", "planned"],
    ["read", "read"],
    ["resend", "resent"],
    ["reset", "reset"],
    ["run", "ran"],
    ["send", "sent"],
    ["set", "set"],
    ["stop", "stopped"],
    ["take", "took"],
    ["undo", "undid"],
    ["withdraw", "withdrew"],
];

fn in_the_past(deed: &str) -> String {
    let deed = deed.replace(", and log in", ", and logged in");
    let (verb, rest) = deed.split_at(deed.find(' ').unwrap_or(deed.len()));
    match IRREGULAR.iter().find(|[present, _]| *present == verb) {
        Some([_, past]) => format!("{past}{rest}"),

        None if verb.ends_with('e') => format!("{verb}d{rest}"),
        None => format!("{verb}ed{rest}"),
    }
}

impl Phrase {
    /// Where one command has changed several partners, their own entries have its name alone, and `names` says whose.
    fn with(&self, arguments: &[&str], names: &[String]) -> String {
        let words = self.words;
        let argument = |place: usize| arguments.get(place).filter(|word| !word.starts_with("--"));
        let side = |place: usize| argument(place).map(|name| if *name == "*" { "all partners" } else { name });

        let object = match self.object {
            Nothing => None,
            Name(place) => argument(place).map(ToString::to_string),
            Route(place) => side(place).zip(side(place + 1)).map(|(from, to)| format!("from {from} to {to}")),
            Both(place) => side(place).zip(side(place + 1)).map(|(one, other)| format!("for {one} and {other}")),
            Messages => Some(messages(arguments)),
        };
        match object {
            Some(object) => format!("{words} {object}"),
            None if arguments.is_empty() => format!("{words}{}", concerned(names)),
            None => words.to_owned(),
        }
    }
}

/// Such as " (ACME and RETAIL)".
fn concerned(names: &[String]) -> String {
    if names.is_empty() {
        return String::new();
    }
    format!(" ({})", names.join(" and ").replace('*', "all partners"))
}

fn messages(arguments: &[&str]) -> String {
    let state = arguments.iter().find_map(|word| word.strip_prefix("--state=").or(word.strip_prefix("--ack=")));
    let ids: Vec<_> = arguments.iter().filter(|word| word.trim_end_matches(',').parse::<u64>().is_ok()).collect();

    if let [named @ .., "and", more, "more"] = arguments {
        return format!("{} messages", named.len() + more.parse::<usize>().unwrap_or(0));
    }
    match (arguments.first(), state) {
        (_, Some(state)) => format!("{} messages", state.replace('-', " ")),
        _ if ids.len() > 1 => format!("{} messages", ids.len()),
        (Some(first), _) if !first.starts_with('-') && *first != "by" => format!("message {first}"),
        _ => "the messages that matched a filter".to_owned(),
    }
}

/// `address` is such as `/api/messages.csv?state=failed`.
fn export(address: &str) -> String {
    let file = address.split('?').next().unwrap_or_default().rsplit('/').next().unwrap_or_default();
    format!("export {} as CSV", file.trim_end_matches(".csv").replace("report", "a report"))
}

/// What was asked for, starting with a verb.
fn deed(command: &str, names: &[String]) -> String {
    let statement = Statement::from_line(command);
    let words: Vec<_> = statement.words.iter().map(|word| word.text.as_str()).collect();

    match words[..] {
        [] => "do nothing".to_owned(),
        ["start", "p2pagent", version, ..] => format!("start the agent, version {}", version.trim_end_matches(',')),
        ["send", from, "->", to, ref file @ ..] => format!("send {} from {from} to {to}", file.join(" ")),
        ["importpartners", .., "--preview"] => "preview an import of partners".to_owned(),
        ["rollover", us, ..] if words.contains(&"--remind") => format!("remind the partners of the rollover of {us}"),
        ["rollover", us, ..] if words.contains(&"--cancel") => format!("call off the rollover of {us}"),
        ["rollover", us, ..] if words.contains(&"--finish") => format!("finish the rollover of {us}"),
        ["approve"] => format!("approve an invitation{}", concerned(names)),
        ["setup"] => "set up our profile".to_owned(),
        ["export", address] => export(address),
        ["GET" | "HEAD", path] => format!("read {path}"),
        ["POST" | "PUT" | "PATCH" | "DELETE", path] => format!("change {path}"),
        [name, ref arguments @ ..] => {
            let name = name.to_ascii_lowercase();
            let phrase = PHRASES.iter().find(|phrase| phrase.commands.contains(&name.as_str()));
            phrase.map_or_else(|| without_syntax(command), |phrase| phrase.with(arguments, names))
        }
    }
}

/// The API joins the commands for a change of several parts with semicolons.
fn commands_in(action: &str) -> Vec<&str> {
    let is_part =
        |text: &str| ["addpair ", "removepair ", "importkey ", "removekey "].iter().any(|name| text.starts_with(name));
    let mut commands = Vec::new();
    let mut start = 0;
    for (end, separator) in action.match_indices("; ").filter(|(end, _)| is_part(&action[end + 2..])) {
        commands.push(&action[start..end]);
        start = end + separator.len();
    }
    commands.push(&action[start..]);
    commands
}

/// Such as "Held the sends from ACME to RETAIL", or "Tried to remove the user ann".
pub fn summary(row: &ChangeRow) -> String {
    if row.action.starts_with(|first: char| first.is_ascii_digit()) {
        return row.action.clone();
    }
    let mut deeds: Vec<_> = commands_in(&row.action).into_iter().map(|command| deed(command, &row.names)).collect();
    deeds.dedup();

    // The error of a lock-out is its reason.
    if row.error.is_some() && row.action != "lock out" {
        return format!("Tried to {}", deeds.join(", and to "));
    }
    capitalised(&deeds.iter().map(|deed| in_the_past(deed)).collect::<Vec<_>>().join(", and "))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::language::catalog::COMMANDS;

    #[test]
    fn each_command_that_can_change_anything_has_words() {
        let only_reads = |name: &str| {
            name.starts_with("list") || name.starts_with("show") || ["status", "help", "?", "report"].contains(&name)
        };
        for name in COMMANDS.iter().flat_map(|command| command.names).filter(|name| !only_reads(name)) {
            assert!(PHRASES.iter().any(|phrase| phrase.commands.contains(name)), "{name} has no phrase");
        }
    }

    #[test]
    fn a_deed_is_a_whole_sentence_in_the_past() {
        let names = ["ACME".to_owned(), "NORDIC".to_owned()];
        let said = |command| in_the_past(&deed(command, &names));

        assert_eq!(said("rollover ACME --activate=30d"), "planned the rollover of ACME");
        assert_eq!(said("approve"), "approved an invitation (ACME and NORDIC)");
        assert_eq!(said("setup"), "set up our profile");
    }
}
