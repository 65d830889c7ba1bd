//! A CA that `openssl ca` and `openssl ocsp` run, behind a listener of the test's own.

use crate::support::*;
use std::{
    fs,
    path::PathBuf,
    sync::{Arc, Mutex},
};

const NEW_KEY: &str = "-nodes -days 30 -newkey ec -pkeyopt ec_paramgen_curve:P-256";

#[derive(Clone)]
pub enum Conduct {
    Honest,
    /// Its CRLs run out after a few seconds.
    Hasty,
    Down,
    Hanging(Gate),
    /// It gives these bytes, whatever is asked.
    Replaying(Vec<u8>),
}

/// The CA's files. A certificate is named by its path without `.crt`.
#[derive(Clone)]
pub struct Books(PathBuf);

pub struct Authority {
    pub books: Books,
    pub server: Partner,
    conduct: Arc<Mutex<Conduct>>,
    _folder: tempfile::TempDir,
}

impl Authority {
    /// Every one has the same name, so one can pose as another.
    pub fn new() -> Authority {
        let folder = tempfile::tempdir().unwrap();
        let books = Books(folder.path().to_owned());
        books.open();

        let conduct = Arc::new(Mutex::new(Conduct::Honest));
        let server = Partner::new({
            let books = books.clone();
            let conduct = conduct.clone();
            move |request, _| {
                let conduct = conduct.lock().unwrap().clone();
                books.answer(request, conduct)
            }
        });
        Authority { books, server, conduct, _folder: folder }
    }

    pub fn behave(&self, conduct: Conduct) {
        *self.conduct.lock().unwrap() = conduct;
    }

    /// A certificate that points to this CA's `ocsp`, `crl` and `issuer`, as far as `pointers` names them.
    pub fn issue(&self, name: &str, pointers: &str) -> String {
        self.issue_with(name, pointers, "-addext basicConstraints=CA:false")
    }

    pub fn issue_with(&self, name: &str, pointers: &str, options: &str) -> String {
        let url = format!("URI:http://{}", self.server.address);
        let access = [("ocsp", format!("OCSP;{url}/ocsp")), ("issuer", format!("caIssuers;{url}/issuer"))];
        let access: Vec<_> = access.into_iter().filter(|(kind, _)| pointers.contains(kind)).map(|(_, it)| it).collect();

        let mut options = options.to_owned();
        if !access.is_empty() {
            options += &format!(" -addext authorityInfoAccess={}", access.join(","));
        }
        if pointers.contains("crl") {
            options += &format!(" -addext crlDistributionPoints={url}/crl");
        }
        self.books.issue(name, &options)
    }
}

impl Books {
    pub fn path(&self, name: &str) -> String {
        self.0.join(name).display().to_string()
    }

    fn open(&self) {
        let ca = self.path("ca");
        let configuration = format!(
            "[ca]\ndefault_ca = own\n[own]\ndatabase = {}\ncertificate = {ca}.crt\nprivate_key = {ca}.key\n\
             default_md = sha256\ndefault_crl_days = 1\nunique_subject = no\n\
             [elsewhere]\nissuingDistributionPoint = critical, @point\n[point]\nfullname = URI:http://127.0.0.1:9/\n\
             [for_cas]\nissuingDistributionPoint = critical, @cas\n[cas]\nonlyCA = TRUE\n\
             [for_users]\nissuingDistributionPoint = critical, @users\n[users]\nonlyuser = TRUE\n\
             [delta]\n2.5.29.27 = critical, ASN1:INTEGER:1\n",
            self.path("index.txt")
        );
        fs::write(self.path("ca.cnf"), configuration).unwrap();
        fs::write(self.path("index.txt"), "").unwrap();

        openssl(&format!("req -x509 {NEW_KEY} -subj /CN=Test-CA -keyout {ca}.key -out {ca}.crt"), b"");
        self.issue("responder", "-addext basicConstraints=CA:false -addext extendedKeyUsage=OCSPSigning");
    }

    fn ca(&self, words: &str) -> Vec<u8> {
        openssl(&format!("ca -config {} {words}", self.path("ca.cnf")), b"")
    }

    /// `NAME.pem` has the certificate with the CA's.
    fn issue(&self, name: &str, options: &str) -> String {
        let stem = self.path(name);
        let ca = self.path("ca");
        let files = format!("-CA {ca}.crt -CAkey {ca}.key -keyout {stem}.key -out {stem}.crt");
        openssl(&format!("req -x509 {NEW_KEY} -subj /CN={name} {files} {options}"), b"");
        self.ca(&format!("-valid {stem}.crt"));

        let chain = [&stem, &ca].map(|stem| fs::read(format!("{stem}.crt")).unwrap());
        fs::write(format!("{stem}.pem"), chain.concat()).unwrap();
        stem
    }

    pub fn revoke(&self, certificate: &str, reason: &str) {
        self.ca(&format!("-revoke {certificate}.crt -crl_reason {reason}"));
    }

    pub fn crl(&self, options: &str) -> Vec<u8> {
        openssl("crl -outform DER", &self.ca(&format!("-gencrl {options}")))
    }

    /// The status of a certificate, signed by any key.
    pub fn status_of(&self, certificate: &str, signer: &str) -> Vec<u8> {
        let request = format!("ocsp -no_nonce -issuer {} -cert {certificate}.crt -reqout -", self.path("ca.crt"));
        self.respond(&openssl(&request, b""), signer)
    }

    fn respond(&self, request: &[u8], signer: &str) -> Vec<u8> {
        let books = format!("-index {} -CA {}", self.path("index.txt"), self.path("ca.crt"));
        openssl(&format!("ocsp {books} -rsigner {signer}.crt -rkey {signer}.key -ndays 1 -reqin - -respout -"), request)
    }

    fn answer(&self, request: &Message, conduct: Conduct) -> Vec<u8> {
        if let Conduct::Hanging(gate) = &conduct {
            gate.pass();
        }
        let body = match (conduct, request.head.split(' ').nth(1).unwrap()) {
            (Conduct::Down, _) => return Message::default().response(503),
            (Conduct::Replaying(bytes), _) => bytes,
            (_, "/ocsp") => self.respond(&request.body, &self.path("responder")),
            (Conduct::Hasty, "/crl") => self.crl("-crlsec 4"),
            (_, "/crl") => self.crl(""),
            _ => openssl(&format!("x509 -outform DER -in {}", self.path("ca.crt")), b""),
        };
        Message::new("application/octet-stream", body).response(200)
    }
}
