//! The precedence of the sources.

use super::{layers::Layers, wording::NoWords, *};
use crate::model::{
    Direction, Edit, PartnerId, Partnership, SavedEdit, Secret, StoredPair,
    address::Scheme,
    settings::{Given, Key, Overrides, Setting},
};

const HOME: &str = "/var/lib/p2pagent";

fn names() -> PartnershipId {
    PartnershipId::new("ACME", "RETAIL")
}

fn line(line: usize) -> Provenance {
    Provenance::File { path: "p2pagent.cfg".into(), line }
}

fn pair(url: &str, settings: impl IntoIterator<Item = Setting>) -> Partnership {
    let overrides = settings.into_iter().collect();
    Partnership { url: Some(url.parse().unwrap()), overrides, ..Partnership::new(names(), Direction::Out) }
}

fn add(pair: Partnership) -> Prepared {
    Prepared::Plain(Change::AddPair(Box::new(pair)))
}

fn set(setting: Setting) -> Prepared {
    Prepared::Plain(Change::Set([setting].into_iter().collect()))
}

fn password(text: &str) -> Setting {
    Setting::Password(Secret::literal(text))
}

/// A registry that a file has been applied to, one command a line.
fn reading(commands: impl IntoIterator<Item = Prepared>) -> Registry {
    let registry = Registry::new(HOME.into(), &NoWords);
    for (index, command) in commands.into_iter().enumerate() {
        registry.apply(command, &line(index + 1)).unwrap();
    }
    registry
}

fn finish_start(registry: &Registry, saved: Vec<Saved>) {
    registry.end_of_file();
    registry.change(|layers: &mut Layers| layers.set_saved(saved));
}

fn started(commands: impl IntoIterator<Item = Prepared>) -> Registry {
    let registry = reading(commands);
    finish_start(&registry, Vec::new());
    registry
}

fn saved(id: i64, author: Provenance, edit: Edit) -> Saved {
    Saved::load(SavedEdit { id, names: names(), author, edit }, HOME.as_ref())
}

fn stored(pair: &Partnership) -> StoredPair {
    StoredPair::new(pair, HOME.as_ref())
}

fn save(registry: &Registry, edits: impl IntoIterator<Item = Saved>) {
    assert_eq!(registry.change(|layers| layers.put_saved(edits.into_iter().collect())), []);
}

/// The host that a send goes to, and who has said so.
fn host(registry: &Registry) -> Option<(String, Provenance)> {
    let config = registry.get();
    let pair = config.find_sending_pair(&names(), Scheme::Http)?;
    Some((pair.url.as_ref()?.host_str()?.to_owned(), pair.provenance.clone()))
}

fn at(host: &str, provenance: Provenance) -> Option<(String, Provenance)> {
    Some((host.to_owned(), provenance))
}

fn password_sent(registry: &Registry, send: Option<&Overrides>) -> Option<String> {
    let config = registry.get();
    let endpoint = config.endpoint(config.sending_pair(&names(), Scheme::Http).unwrap(), send).unwrap();
    endpoint.credential().login.password.as_ref().map(|password| password.reveal().to_owned())
}

fn giver(registry: &Registry, key: Key) -> Provenance {
    registry.get().overrides.of(key).next().unwrap().provenance.clone()
}

#[test]
fn of_two_commands_the_later_wins_and_an_earlier_snapshot_stays_as_it_was() {
    let registry = started([add(pair("http://file/", []))]);
    let before = registry.get();

    registry.apply(add(pair("http://order/", [])), &Provenance::WorkOrder).unwrap();
    assert_eq!(host(&registry), at("order", Provenance::WorkOrder));
    assert!(registry.load_table(Table::Pairs, vec![Ok(add(pair("http://row/", [])))]).is_empty());
    assert_eq!(host(&registry), at("row", Provenance::Table));

    assert_eq!(before.pairs_of(&names())[0].provenance, line(1));
    assert!(registry.get().version > before.version);
}

#[test]
fn a_reload_applies_only_what_has_changed_in_the_file() {
    let file = |attempts, url| [set(Setting::Attempts(attempts)), set(Setting::Parallel(1)), add(pair(url, []))];
    let registry = started(file(1, "http://file/"));
    registry.apply(set(Setting::Attempts(2)), &Provenance::Console).unwrap();
    registry.apply(set(Setting::Parallel(2)), &Provenance::Console).unwrap();
    registry.apply(add(pair("http://console/", [])), &Provenance::Console).unwrap();

    registry.reload(&reading(file(3, "http://file/")));
    let retry = registry.get().settings().retry.clone();
    assert_eq!([retry.attempts, retry.parallel], [3, 2]);
    assert_eq!([giver(&registry, Key::Attempts), giver(&registry, Key::Parallel)], [line(1), Provenance::Console]);
    assert_eq!(host(&registry), at("console", Provenance::Console));

    registry.reload(&reading([]));
    assert_eq!(host(&registry), None);
}

#[test]
fn a_line_that_has_moved_is_shown_at_its_new_place() {
    let registry = started([set(Setting::Attempts(1)), add(pair("http://file/", []))]);
    registry.reload(&reading([add(pair("http://file/", [])), set(Setting::Attempts(1))]));

    assert_eq!(host(&registry), at("file", line(1)));
    assert_eq!(giver(&registry, Key::Attempts), line(2));
}

#[test]
fn a_table_takes_back_only_its_own_rows_and_none_while_one_is_bad() {
    let registry = started([]);
    registry.load_table(Table::Pairs, vec![Ok(add(pair("http://row/", [])))]);

    let bad_row = Err(crate::base::fault::Cause::BadParameter.because("a typo"));
    assert_eq!(registry.load_table(Table::Pairs, vec![bad_row]).len(), 1);
    assert_eq!(host(&registry), at("row", Provenance::Table));
    registry.load_table(Table::Pairs, Vec::new());
    assert_eq!(host(&registry), None);

    registry.apply(add(pair("http://console/", [])), &Provenance::Console).unwrap();
    registry.load_table(Table::Pairs, Vec::new());
    assert_eq!(host(&registry), at("console", Provenance::Console));
}

#[test]
fn an_admins_orders_replace_its_earlier_ones_and_leave_the_rest() {
    let orders = |changes: Vec<Prepared>| {
        let mut layer = Layer::default();
        for change in changes {
            layer.order(change).unwrap();
        }
        layer
    };
    let registry = started([set(Setting::Parallel(1)), set(Setting::Attempts(1))]);

    registry.obey(orders(vec![set(Setting::Attempts(2)), add(pair("http://admin/", []))]));
    assert_eq!(host(&registry), at("admin", Provenance::Admin));
    assert_eq!([giver(&registry, Key::Attempts), giver(&registry, Key::Parallel)], [Provenance::Admin, line(1)]);

    registry.obey(orders(Vec::new()));
    assert_eq!(host(&registry), None);
    assert!(registry.get().is_managed);
}

#[test]
fn an_edit_lies_over_the_file_and_yields_to_the_console_until_the_next_reload() {
    let file = |url| [add(pair(url, []))];
    let registry = started(file("http://file/"));
    save(&registry, [saved(1, Provenance::Web, Edit::Pair(stored(&pair("http://web/", []))))]);
    assert_eq!(host(&registry), at("web", Provenance::Web));
    assert_eq!(registry.conflicts().len(), 1);

    registry.apply(add(pair("http://console/", [])), &Provenance::Console).unwrap();
    assert_eq!(host(&registry), at("console", Provenance::Console));
    registry.reload(&reading(file("http://changed/")));
    assert_eq!(host(&registry), at("web", Provenance::Web));

    registry.change(|layers| layers.revert(&names()));
    assert_eq!(host(&registry), at("changed", line(1)));
    assert_eq!(registry.conflicts(), []);
}

#[test]
fn a_saved_partner_lies_over_the_file_and_beneath_later_commands() {
    let file = |url| [add(pair(url, []))];
    let registry = reading(file("http://file/"));
    finish_start(&registry, vec![saved(1, Provenance::Console, Edit::WholePair(stored(&pair("http://saved/", []))))]);
    assert_eq!(host(&registry), at("saved", Provenance::Console));

    registry.reload(&reading(file("http://changed/")));
    registry.load_table(Table::Pairs, vec![Ok(add(pair("http://row/", [])))]);
    assert_eq!(host(&registry), at("saved", Provenance::Console));

    registry.apply(add(pair("http://order/", [])), &Provenance::WorkOrder).unwrap();
    registry.reload(&reading(file("http://changed/")));
    assert_eq!(host(&registry), at("order", Provenance::WorkOrder));
}

#[test]
fn edits_that_are_read_in_the_middle_of_the_file_lie_over_its_later_lines_too() {
    let registry = reading([]);
    save(&registry, [saved(1, Provenance::Web, Edit::Pair(stored(&pair("http://web/", []))))]);
    registry.apply(add(pair("http://file/", [])), &line(9)).unwrap();
    assert_eq!(host(&registry), at("web", Provenance::Web));

    finish_start(&registry, Vec::new());
    assert_eq!(host(&registry), at("file", line(9)));
}

#[test]
fn a_profile_yields_where_the_file_loads_the_table() {
    let profile = || vec![saved(1, Provenance::Profile, Edit::WholePair(stored(&pair("http://profile/", []))))];

    let without_table = reading([]);
    finish_start(&without_table, profile());
    assert_eq!(host(&without_table), at("profile", Provenance::Profile));

    let with_table = reading([]);
    with_table.load_table(Table::Pairs, vec![Ok(add(pair("http://row/", [])))]);
    finish_start(&with_table, profile());
    assert_eq!(host(&with_table), at("row", Provenance::Table));
}

#[test]
fn forgetting_acts_on_a_running_node_and_not_on_one_that_starts() {
    let forget = || vec![saved(1, Provenance::Console, Edit::Forget)];

    let running = started([add(pair("http://file/", []))]);
    save(&running, forget());
    assert_eq!(host(&running), None);

    let starting = reading([add(pair("http://file/", []))]);
    finish_start(&starting, forget());
    assert_eq!(host(&starting), at("file", line(1)));
}

#[test]
fn the_credential_of_set_is_only_for_a_site_that_an_operator_has_chosen() {
    let registry = started([set(password("of set")), add(pair("http://file/", []))]);
    assert_eq!(password_sent(&registry, None).as_deref(), Some("of set"));

    registry.apply(add(pair("http://order/", [])), &Provenance::WorkOrder).unwrap();
    registry.load_table(Table::Pairs, vec![Ok(add(pair("https://row/", [])))]);
    assert_eq!(password_sent(&registry, None), None);
}

#[test]
fn a_masked_secret_stands_for_the_files_only_at_the_same_site() {
    let masked = Given::from(password("any")).masked().setting().cloned();
    let edit = |id, url| saved(id, Provenance::Web, Edit::Pair(stored(&pair(url, masked.clone()))));
    let registry = started([add(pair("http://file/", [password("first")]))]);

    save(&registry, [edit(1, "http://file/another/path")]);
    registry.reload(&reading([add(pair("http://file/", [password("second")]))]));
    assert_eq!(password_sent(&registry, None).as_deref(), Some("second"));

    save(&registry, [edit(2, "http://file:81/")]);
    assert_eq!(password_sent(&registry, None), None);
}

#[test]
fn the_credential_of_a_send_is_for_the_site_that_its_pair_had() {
    let registry = started([add(pair("http://file/", []))]);
    let mut send: Overrides = [password("of the send")].into_iter().collect();
    send.bind_credential(registry.get().pairs_of(&names())[0].credential_site());
    assert_eq!(password_sent(&registry, Some(&send)).as_deref(), Some("of the send"));

    registry.apply(add(pair("http://console/", [])), &Provenance::Console).unwrap();
    assert_eq!(password_sent(&registry, Some(&send)), None);
}

#[test]
fn pairs_that_go_both_ways_make_one_partner_each() {
    let both = |from: &str, to: &str| add(Partnership::new(PartnershipId::new(from, to), Direction::Both));
    let registry = started([both("RETAIL", "WE"), both("WE", "RETAIL"), both("SHOP", "WE")]);

    let config = registry.get();
    let ids: Vec<_> = config.partners().iter().map(|partner| partner.id.clone()).collect();
    let of_ours = |name| PartnerId::receiver_of(&PartnershipId::new("WE", name));
    assert_eq!(ids, [of_ours("RETAIL"), of_ours("SHOP")]);
    assert_eq!(&*config.partners().our_only_name().unwrap(), "WE");
}

#[test]
fn a_command_copies_no_pairs_unless_a_snapshot_is_held() {
    let registry = started([add(pair("http://file/", []))]);
    let pairs_in_force = || Arc::as_ptr(&registry.read().layers.commands().pairs);
    registry.apply(add(pair("http://first/", [])), &Provenance::Console).unwrap();

    let before = pairs_in_force();
    registry.apply(add(pair("http://second/", [])), &Provenance::Console).unwrap();
    registry.apply(set(Setting::Attempts(2)), &Provenance::Console).unwrap();
    assert_eq!(pairs_in_force(), before);
}
