//! `doctor`: the way to a partner, step by step, and the test sends.

use super::{Call, messages::note_dismissal};
use crate::{
    base::{
        clock::Clock,
        fault::{Cause, OnFile, Result, refuse},
        lifecycle::Lifecycle,
    },
    diagnosis::doctor::{self, Finding, Network, StepResult, UNKNOWN_NAME, bucket::BucketTest, pulling::PulledFolder},
    model::{
        Origin, Partnership, PartnershipId, S3Address, SendOrder, Service, SftpAddress,
        address::{Scheme, show_url},
        explanation::Explanation,
        settings::{Assignment, Key, MdnRequest, Overrides, Setting, Settings},
    },
    net::{client::Route, listeners::Listeners, s3::S3},
    outbound::{self, Outbound},
    registry::Registry,
    store::Store,
};
use serde::Serialize;
use std::{path::Path, sync::Arc, time::Instant};
use utoipa::ToSchema;

const TEST_TEXT: &str = "This is a test of the AS2 connection. It needs no action.\r\n";

struct TestSend {
    name: &'static str,
    mdn: MdnRequest,
    sign: bool,
    encrypt: bool,
    compress: bool,
}

const TESTS: [TestSend; 5] = [
    TestSend { name: "1-plain", mdn: MdnRequest::None, sign: false, encrypt: false, compress: false },
    TestSend { name: "2-receipt", mdn: MdnRequest::Unsigned, sign: false, encrypt: false, compress: false },
    TestSend { name: "3-signed", mdn: MdnRequest::Signed, sign: true, encrypt: false, compress: false },
    TestSend { name: "4-encrypted", mdn: MdnRequest::Signed, sign: true, encrypt: true, compress: false },
    TestSend { name: "5-compressed", mdn: MdnRequest::Signed, sign: true, encrypt: true, compress: true },
];
/// The places in [`TESTS`] of the unsigned send with an MDN, and of the signed and encrypted one.
const UNSIGNED: usize = 1;
const SECURED: usize = 3;

impl TestSend {
    /// It goes once and is answered at once, whatever the pair's own settings say.
    fn overrides(&self, file: &Path) -> Overrides {
        let mut overrides = Overrides::from_iter([
            Setting::Files(vec![file.to_owned()]),
            Setting::Mdn(self.mdn),
            Setting::Sign(self.sign),
            Setting::Encrypt(self.encrypt),
            Setting::Compress(self.compress),
            Setting::Attempts(1),
            Setting::AsyncMdn(false),
            Setting::Restart(false),
            Setting::ContentType("text/plain".to_owned()),
            Setting::Subject("Connection test".to_owned()),
        ]);
        overrides.put(Assignment::Reset(Key::Charset));
        overrides.put(Assignment::Reset(Key::NamePattern));
        overrides.put(Assignment::Reset(Key::RetryFor));
        overrides
    }
}

pub struct Diagnose {
    pub names: PartnershipId,
    /// Five small text files are sent too.
    pub sends_tests: bool,
}

/// An SFTP address that need not be a pair's.
pub struct DiagnoseAddress {
    pub address: SftpAddress,
    pub overrides: Overrides,
    /// A hidden file is written, renamed and removed.
    pub tries_writing: bool,
}

#[derive(Serialize, ToSchema)]
pub struct Diagnosis {
    pub ok: bool,
    #[schema(value_type = Vec<StepSchema>)]
    pub steps: Vec<Finding>,
    /// The step that failed.
    pub failed: Option<String>,
    /// Why that step has failed, in plain words.
    pub explanation: Option<Explanation>,
    /// In the words of the console.
    pub cure: Option<String>,
    /// Fit to mail to the partner.
    pub summary: String,
}

pub struct DiagnoseBucket {
    pub address: S3Address,
    /// Two hidden objects are written, read and deleted.
    pub tries_writing: bool,
}

impl Diagnosis {
    fn add(&mut self, step: Finding) {
        if self.ok && step.has_failed() {
            self.ok = false;
            self.failed = Some(step.step.clone());
            self.cure.clone_from(&step.cure);
        }
        self.steps.push(step);
    }
}

/// A [`Finding`], as the API describes it.
#[derive(ToSchema)]
#[schema(as = Step)]
#[expect(dead_code, reason = "only the description reads it")]
struct StepSchema {
    step: String,
    /// `ok`, `failed`, `note` or `skipped`.
    result: String,
    ms: u64,
    detail: String,
    cure: Option<String>,
}

/// What has been tested for a partner.
struct Examined {
    title: String,
    steps: Vec<Finding>,
    /// The conclusion, if no step has failed.
    success: &'static str,
}

pub struct Doctor {
    pub network: Network,
    pub revocations: crate::revocation::Revocations,
    pub s3: Arc<S3>,
    pub ports: Arc<Listeners>,
    pub store: Arc<Store>,
    pub config: Arc<Registry>,
    pub outbound: Arc<Outbound>,
    pub lifecycle: Lifecycle,
    pub clock: Clock,
}

impl Doctor {
    pub(super) fn diagnose(&self, call: &Call, request: Diagnose) -> Result<Diagnosis> {
        let names = &request.names;
        let config = self.config.get();
        let pulled = PulledFolder::of(&config, names);

        let mut examined = match (config.sending_pair(names, Scheme::Http), &pulled) {
            (Ok(pair), _) if pair.is_fetched() => self.examine_fetching(&request)?,
            (Ok(pair), _) => self.examine_sending(call, &request, pair)?,
            (Err(_), Some(folder)) if !request.sends_tests => Examined {
                title: format!("Test of pulling from {}", folder.address),
                steps: Vec::new(),
                success: "The folder can be listed.",
            },
            (Err(fault), _) => return Err(fault),
        };
        if let Some(folder) = &pulled {
            examined.steps.extend(folder.examine(&self.network, &self.s3, call.permit.scope().is_confined()));
        }

        let Examined { title, steps, success } = examined;
        let explanation = steps.iter().find(|step| step.has_failed()).and_then(|step| step.explanation(names));
        let mut diagnosis = Diagnosis { explanation, ..self.diagnosis(&title, steps, success) };

        // The summary is for the partner, whom our database does not concern.
        if let Some(suite) = self.store.suite.get().filter(|_| !call.permit.scope().is_confined()) {
            diagnosis.add(doctor::tables(&suite));
        }
        Ok(diagnosis)
    }

    fn examine_sending(&self, call: &Call, request: &Diagnose, pair: &Partnership) -> Result<Examined> {
        let url = pair.url.as_ref().ok_or_else(|| Cause::BadUrl.because("the pair has no TO-URL"))?;
        let settings = self.config.get().settings_for(Some(pair), None);
        let steps = match pair.sftp_address() {
            Some(address) => self.examine_sftp(call, request, &address, &settings)?,
            None => self.examine_as2(call, request, &settings)?,
        };

        let mut without_login = url.clone();
        let protocol = if pair.sends_plain() { "SFTP" } else { "AS2" };
        if !pair.sends_plain() {
            let _ = without_login.set_username("");
            let _ = without_login.set_password(None);
        }
        let title = format!("{protocol} test of {} at {}", request.names, show_url(&without_login));
        let success = if request.sends_tests {
            "The exchange works."
        } else {
            "The server can be reached; --send tests the exchange itself."
        };
        Ok(Examined { title, steps, success })
    }

    fn examine_fetching(&self, request: &Diagnose) -> Result<Examined> {
        let names = &request.names;
        if request.sends_tests {
            refuse!(BadParameter, "{} fetches from our SFTP server; send it a file, and have it fetch that", names.to);
        }

        let config = self.config.get();
        let mut steps = vec![
            doctor::fetching::server(self.ports.of(Service::Sftp).len(), self.store.ledger.is_shared()),
            doctor::fetching::account(&config, names),
        ];
        let order = SendOrder { scheme: Scheme::Http, names: names.clone(), overrides: Overrides::default() };
        if let Err(fault) = outbound::check_send(&config, &order) {
            steps.push(Finding::new("settings", Instant::now(), Err(fault)));
        }

        let title = format!("SFTP test of {names} at our server");
        Ok(Examined { title, steps, success: "The partner fetches from our server, so only it can test the way here." })
    }

    pub(super) fn diagnose_address(&self, _: &Call, request: DiagnoseAddress) -> Result<Diagnosis> {
        let address = &request.address;
        let settings = self.config.get().shared_sftp_settings(address).with(&request.overrides);
        let steps = self.network.examine_sftp(address, &settings, request.tries_writing);

        let success =
            if request.tries_writing { "Files can be put there." } else { "We can log in; --send also tests writing." };
        Ok(self.diagnosis(&format!("SFTP test of {address}"), steps, success))
    }

    pub(super) fn diagnose_bucket(&self, _: &Call, request: DiagnoseBucket) -> Result<Diagnosis> {
        let address = &request.address;
        let steps = BucketTest { s3: &self.s3, store: &self.store, address }.run(request.tries_writing)?;

        let success =
            if request.tries_writing { "The bucket works." } else { "It can be listed; --send also tests writing." };
        Ok(self.diagnosis(&format!("S3 test of {address}"), steps, success))
    }

    fn examine_sftp(
        &self,
        call: &Call,
        request: &Diagnose,
        address: &SftpAddress,
        settings: &Settings,
    ) -> Result<Vec<Finding>> {
        let names = &request.names;
        let mut steps = self.network.examine_sftp(address, settings, false);
        if steps.iter().any(Finding::has_failed) {
            return Ok(steps);
        }

        let order = SendOrder { scheme: Scheme::Http, names: names.clone(), overrides: Overrides::default() };
        if let Err(fault) = outbound::check_send(&self.config.get(), &order) {
            steps.push(Finding::new("settings", Instant::now(), Err(fault)));
        } else if request.sends_tests {
            steps.extend(self.send_tests(call, names, &TESTS[..1])?);
        }
        Ok(steps)
    }

    fn examine_as2(&self, call: &Call, request: &Diagnose, settings: &Settings) -> Result<Vec<Finding>> {
        let names = &request.names;
        let config = self.config.get();
        let pair = config.sending_pair(names, Scheme::Http)?;
        let server_check = self.revocations.for_testing_tls(settings.keys.revocation);
        let route = Route { server_check, ..Route::to(&config.endpoint(pair, None)?, settings)? };

        let mut steps = self.network.examine(&config, route);
        if request.sends_tests
            && let Some(step) = steps.last_mut().filter(|step| step.is_http_refusal())
        {
            step.excuse(StepResult::Note, "a POST may fare better");
        }
        if !steps.iter().any(Finding::has_failed) {
            let order = SendOrder { scheme: Scheme::Http, names: names.clone(), overrides: Overrides::default() };
            steps.push(doctor::keys(&config, names, outbound::check_send(&config, &order), self.clock.now()));
        }
        if !steps.iter().any(Finding::has_failed) {
            steps.extend(doctor::revocation::examine(&self.revocations, &config, names, self.clock.now()));
        }
        if request.sends_tests && !steps.iter().any(Finding::has_failed) {
            let mut tests = self.send_tests(call, names, &TESTS)?;
            weigh(&mut tests);
            steps.extend(tests);
        }
        Ok(steps)
    }

    /// `success` is its conclusion if no step has failed.
    fn diagnosis(&self, title: &str, steps: Vec<Finding>, success: &str) -> Diagnosis {
        let failed = steps.iter().find(|step| step.has_failed());
        Diagnosis {
            ok: failed.is_none(),
            failed: failed.map(|step| step.step.clone()),
            explanation: None,
            cure: failed.and_then(|step| step.cure.clone()),
            summary: self.summary(title, &steps, success),
            steps,
        }
    }

    fn summary(&self, title: &str, steps: &[Finding], success: &str) -> String {
        let heading = format!("{title}, {:.0}", self.clock.now());
        let line =
            |step: &Finding| format!("{:<18} {:<7} {:>6} ms  {}\n", step.step, step.result, step.ms, step.detail);
        let conclusion = match steps.iter().find(|step| step.has_failed()) {
            Some(step) => format!("It fails at {}. {}", step.step, step.cure.as_deref().unwrap_or_default()),
            None => success.to_owned(),
        };
        format!("{heading}\n\n{}\n{conclusion}", steps.iter().map(line).collect::<String>())
    }

    fn send_tests(&self, call: &Call, names: &PartnershipId, tests: &[TestSend]) -> Result<Vec<Finding>> {
        let now = self.clock.now();
        if self.store.ledger.read(|db| db.pair_holds().of(names, now))?.is_some() {
            refuse!(Busy, "{names} is held; release it first");
        }
        if let Some(end) = outbound::paused_until(&self.config.get(), names, now) {
            refuse!(Busy, "{names} is in its maintenance window (--pause) until {end:.0}");
        }
        if !self.lifecycle.started.is_cancelled() {
            refuse!(BadParameter, "no traffic flows during start-up; give doctor --send at the console or with ctl");
        }

        let folder = tempfile::tempdir().on(Cause::FileCreate, &std::env::temp_dir())?;
        tests.iter().map(|test| self.send_test(call, names, test, folder.path())).collect()
    }

    fn send_test(&self, call: &Call, names: &PartnershipId, test: &TestSend, folder: &Path) -> Result<Finding> {
        let began = Instant::now();
        let name = format!("test {}", test.name);
        let path = folder.join(format!("p2pagent-test{}.txt", test.name));
        let is_sftp = self.config.get().sending_pair(names, Scheme::Http)?.sends_plain();
        let text = if is_sftp { TEST_TEXT.replace("AS2", "SFTP") } else { TEST_TEXT.to_owned() };
        std::fs::write(&path, text).on(Cause::FileWrite, &path)?;

        let order = SendOrder { scheme: Scheme::Http, names: names.clone(), overrides: test.overrides(&path) };
        if let Err(fault) = outbound::check_send(&self.config.get(), &order) {
            let mut step = Finding::new(&name, began, Err(fault));
            step.excuse(StepResult::Skipped, "it cannot be sealed");
            return Ok(step);
        }

        // The file is our own, so no guard of the caller's applies to it.
        let id = self.outbound.files.send(&order, Origin::Operator, None)?.first().map_or(0, |message| message.id);
        let ended =
            self.outbound.endings.wait_for(id, call.is_waiting)?.filter(|message| !message.state.is_under_way());
        let Some(message) = ended else { refuse!(Busy, "message {id} has not ended") };
        if !message.state.is_success() {
            // The report judges it, so the dashboard need not.
            note_dismissal(&self.store, &self.clock, vec![id], None)?;
        }

        Ok(Finding::of_send(&name, began, call.permit.discretion().message(message)))
    }
}

/// A partner may rightly refuse the weaker tests, so the strongest that could be sent decides.
fn weigh(steps: &mut [Finding]) {
    let decisive = (0..=SECURED).rfind(|index| steps[*index].result != StepResult::Skipped).unwrap_or(0);

    // An unsigned message has no certificate that could be wrong, so it is our name that is unknown.
    if steps[UNSIGNED].doubts_who_we_are() && steps[decisive].has_failed() {
        for step in steps[UNSIGNED..].iter_mut().filter(|step| step.has_failed()) {
            step.cure = Some(UNKNOWN_NAME.to_owned());
        }
    }

    let cure = steps[decisive].cure.clone();
    let why = if cure.is_some() { "see below" } else { "the partner demands more security" };
    for step in steps[..decisive].iter_mut().filter(|step| step.has_failed() && step.cure != cure) {
        step.excuse(StepResult::Note, why);
    }
}
