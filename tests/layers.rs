//! Each folder of `src/` uses only the folders before it. `docs/architecture.md` says what each is for.

use proc_macro2::{TokenStream, TokenTree};
use std::path::{Path, PathBuf};

const LAYERS: &[&str] = &[
    "base",
    "protocol",
    "model",
    "store",
    "keys",
    "access",
    "registry",
    "net",
    "scheduler",
    "acme",
    "housekeeping",
    "places",
    "revocation",
    "inbound",
    "outbound",
    "documents",
    "sftp_server",
    "rollover",
    "cluster",
    "diagnosis",
    "operations",
    "language",
    "agent",
    "console",
    "web",
    "cli",
];

/// These lie outside the layers, and may use them all.
const ENTRY_POINTS: &[&str] = &["lib.rs", "main.rs", "fuzzing.rs", "protocol_tests"];

fn source_folder() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("src")
}

fn rust_files(folder: &Path) -> Vec<PathBuf> {
    let mut files = Vec::new();
    for entry in std::fs::read_dir(folder).unwrap() {
        let path = entry.unwrap().path();
        if path.is_dir() {
            files.extend(rust_files(&path));
        } else if path.extension().is_some_and(|extension| extension == "rs") {
            files.push(path);
        }
    }
    files
}

/// Every path in the code, such as `crate::base::log`, with the braces of a `use` multiplied out.
/// Comments and strings are not tokens, and the insides of macros are.
fn paths(tokens: TokenStream, prefix: &[String]) -> Vec<Vec<String>> {
    let mut found = Vec::new();
    let mut path = prefix.to_vec();
    let mut colons = 0;

    for token in tokens {
        let goes_on = colons == 2;
        colons = if matches!(&token, TokenTree::Punct(mark) if mark.as_char() == ':') { colons + 1 } else { 0 };

        if colons == 0 && !goes_on {
            found.push(std::mem::replace(&mut path, prefix.to_vec()));
        }
        match token {
            TokenTree::Ident(name) => path.push(name.to_string()),
            TokenTree::Group(group) => found.extend(paths(group.stream(), if goes_on { &path } else { &[] })),
            TokenTree::Punct(_) | TokenTree::Literal(_) => {}
        }
    }
    found.push(path);
    found
}

/// The layers that the code names, though they come after its own. `file` is its path from `src/`.
fn forbidden_layers(file: &Path, code: &str) -> Vec<String> {
    let rank = |name: &str| LAYERS.iter().position(|layer| *layer == name);
    let own_layer = file.iter().next().unwrap().to_str().unwrap();
    let Some(own_rank) = rank(own_layer) else { return vec![format!("{own_layer} is no layer")] };
    let depth = file.iter().count() - usize::from(file.ends_with("mod.rs"));

    let mut forbidden = Vec::new();
    for path in paths(code.parse().unwrap(), &[]) {
        let steps_up = path.iter().take_while(|name| *name == "super").count();
        let layer = match path.first().map(String::as_str) {
            Some("crate") => path.get(1),
            _ if steps_up >= depth => path.get(steps_up),
            _ => None,
        };
        forbidden.extend(layer.filter(|layer| rank(layer) > Some(own_rank)).cloned());
    }
    forbidden.sort();
    forbidden.dedup();
    forbidden
}

#[test]
fn no_layer_uses_a_later_one() {
    let source = source_folder();
    let mut breaches = Vec::new();

    for path in rust_files(&source) {
        let file = path.strip_prefix(&source).unwrap();
        if !ENTRY_POINTS.iter().any(|name| file.starts_with(name)) {
            let layers = forbidden_layers(file, &std::fs::read_to_string(&path).unwrap());
            breaches.extend(layers.iter().map(|layer| format!("{}: {layer}", file.display())));
        }
    }
    assert!(breaches.is_empty(), "hand it in, or move it down:\n{}", breaches.join("\n"));
}

#[test]
fn the_check_sees_each_way_to_name_a_layer() {
    let check = |code| forbidden_layers(Path::new("store/spool.rs"), code);

    assert_eq!(check("use crate::{base::{log, text}, web::App, cli};"), ["cli", "web"]);
    assert_eq!(check("fn size() { println!(\"{}\", crate::net::LIMIT) }"), ["net"]);
    assert_eq!(check("fn open(config: super::super::registry::Config) {}"), ["registry"]);
    assert!(check("use super::web; use crate::model::web; // crate::web\nconst A: &str = \"crate::web\";").is_empty());
    assert_eq!(forbidden_layers(Path::new("context.rs"), ""), ["context.rs is no layer"]);
}

#[test]
fn the_protocol_and_the_model_have_no_sockets_runtime_or_clock() {
    let forbidden: [&[&str]; 7] = [
        &["tokio"],
        &["hyper"],
        &["rusqlite"],
        &["TcpStream"],
        &["Timestamp", "now"],
        &["Instant", "now"],
        &["SystemTime", "now"],
    ];
    let mut breaches = Vec::new();

    for file in ["protocol", "model"].into_iter().flat_map(|layer| rust_files(&source_folder().join(layer))) {
        let text = std::fs::read_to_string(&file).unwrap();
        let is_test = ["tests.rs", "corpus.rs"].iter().any(|name| file.ends_with(name));
        let code = if is_test { "" } else { text.split("#[cfg(test)]\nmod tests {").next().unwrap() };

        for path in paths(code.parse().unwrap(), &[]) {
            if forbidden.iter().any(|names| path.windows(names.len()).any(|part| part == *names)) {
                breaches.push(format!("{}: {}", file.display(), path.join("::")));
            }
        }
    }
    assert!(breaches.is_empty(), "{}", breaches.join("\n"));
}

#[test]
fn the_architecture_page_lists_the_layers_in_their_order() {
    let page = std::fs::read_to_string(concat!(env!("CARGO_MANIFEST_DIR"), "/docs/architecture.md")).unwrap();
    let section = page.split("## Layers").nth(1).unwrap().split("\n## ").next().unwrap();

    let listed: Vec<_> = section.lines().filter_map(|line| line.strip_prefix("| `")?.split("/`").next()).collect();
    assert_eq!(listed, LAYERS);
}
