//! Keys and certificates, made once for each run by the `openssl` program.

use std::{
    io::Write,
    path::{Path, PathBuf},
    process::{Command, Stdio},
    sync::LazyLock,
};

/// `forged` has another key under the very issuer and serial of `retail`.
const SELF_SIGNED: [(&str, &str, &str); 8] = [
    ("acme", "rsa:2048", "/O=Acme/CN=acme -set_serial 17"),
    ("retail", "rsa:2048", "/O=Retail/CN=retail -set_serial 34"),
    ("forged", "rsa:2048", "/O=Retail/CN=retail -set_serial 34"),
    ("stranger", "rsa:2048", "/CN=stranger -set_serial 51"),
    ("ec", "ec -pkeyopt ec_paramgen_curve:P-256", "/CN=ec"),
    ("dsa", "dsa:dsa.params", "/CN=dsa"),
    ("tls", "ec -pkeyopt ec_paramgen_curve:P-256", "/CN=names-no-host"),
    ("ca", "ec -pkeyopt ec_paramgen_curve:P-256", "/CN=ca"),
];

pub static FOLDER: LazyLock<PathBuf> = LazyLock::new(|| {
    let folder = Path::new(env!("CARGO_TARGET_TMPDIR")).join(format!("keys-{}", std::process::id()));
    std::fs::create_dir_all(&folder).unwrap();
    let make = |words: &str| openssl_in(&folder, words, b"");
    make("genpkey -genparam -algorithm DSA -pkeyopt pbits:2048 -pkeyopt qbits:256 -out dsa.params");
    let request = |name: &str, kind: &str, subject: &str| {
        make(&format!("req -x509 -nodes -days 400 -newkey {kind} -keyout {name}.key -out {name}.crt -subj {subject}"))
    };
    SELF_SIGNED.iter().for_each(|(name, kind, subject)| drop(request(name, kind, subject)));
    let issued = "-CA ca.crt -CAkey ca.key -addext basicConstraints=CA:false -addext subjectAltName=IP:127.0.0.1";
    request("issued", "rsa:2048", &format!("/CN=issued {issued}"));
    let old = make("req -new -nodes -newkey rsa:2048 -keyout expired.key -subj /CN=expired");
    openssl_in(&folder, "x509 -req -key expired.key -days -1 -out expired.crt", &old);
    folder
});

pub fn key(file: &str) -> PathBuf {
    FOLDER.join(file)
}

/// Runs `openssl` in the keys' folder, and gives its output.
#[track_caller]
pub fn openssl(words: &str, input: &[u8]) -> Vec<u8> {
    openssl_in(&FOLDER, words, input)
}

#[track_caller]
fn openssl_in(folder: &Path, words: &str, input: &[u8]) -> Vec<u8> {
    let mut command = Command::new("openssl");
    command.args(words.split_whitespace()).current_dir(folder);
    command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
    let mut child = command.spawn().expect("the tests need the openssl program");
    let mut stdin = child.stdin.take().unwrap();
    let output = std::thread::scope(|scope| {
        scope.spawn(move || stdin.write_all(input));
        child.wait_with_output().unwrap()
    });
    assert!(output.status.success(), "openssl {words}: {}", String::from_utf8_lossy(&output.stderr));
    output.stdout
}
