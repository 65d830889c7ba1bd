//! `doctor`, `evidence` and `replay`.

use super::{Agent, Caller, Reply, messages};
use crate::language::options;
use crate::{
    base::{
        fault::{Cause, OnFile, Result, refuse},
        log,
    },
    diagnosis::{
        doctor::{self, Step, TESTS, UNKNOWN_NAME},
        evidence,
    },
    language::{options::scope, values},
    model::{Origin, PartnershipId, SendOrder, settings::Overrides},
    net::client::Route,
    outbound,
};
use serde_json::json;
use std::{path::Path, time::Instant};

/// The places in [`TESTS`] of the unsigned send with a receipt, and of the signed and encrypted one.
const UNSIGNED: usize = 1;
const SECURED: usize = 3;

impl Agent {
    fn test_send(
        &self,
        names: &PartnershipId,
        (name, words): (&str, &str),
        folder: &Path,
        caller: &Caller,
    ) -> Result<Step> {
        let (config, began, path) =
            (self.context.config.get(), Instant::now(), folder.join(format!("p2pagent-test{name}.txt")));
        std::fs::write(&path, "This is a test of the AS2 connection. It needs no action.\r\n")
            .on(Cause::FileWrite, &path)?;
        let fixed = [
            "-oZ-",
            "-n1",
            "--retry-for-",
            "--async-",
            "--restart-",
            "--charset-",
            "--content-type=text/plain",
            "--subject=Connection test",
        ];
        let words: Vec<_> = fixed
            .into_iter()
            .chain(words.split(' '))
            .map(str::to_owned)
            .chain([format!("-fN{}", path.display())])
            .collect();
        let mut overrides = Overrides::default();
        for word in &words {
            options::add(&mut overrides, word, scope::SEND, &config.home)
                .map_err(|text| Cause::BadParameter.because(text))?;
        }
        let (order, name) = (SendOrder { https: false, names: names.clone(), overrides }, format!("test {name}"));
        if let Err(fault) = outbound::check_send(&config, &order) {
            let mut step = Step::new(&name, began, Err(fault.text));
            step.excuse("skipped", "it cannot be sealed");
            return Ok(step);
        }
        let id = self.outbound.send_file(&order, Origin::Operator, None)?.first().map_or(0, |message| message.id);
        let ended = self.outbound.wait_for(id, caller.is_waiting)?.filter(|message| !message.state.is_under_way());
        let Some(message) = ended else { refuse!(Busy, "message {id} has not ended") };
        if !message.state.is_success() {
            // The report judges it, so the dashboard need not.
            self.dismiss(&crate::language::Selection::Id(id.to_string()))?;
        }
        let said = format!("{} is {}", message.message_id, message.state.name());
        Ok(Step::new(&name, began, message.error.map_or(Ok(said.clone()), |error| Err(format!("{said}: {error}")))))
    }

    /// A partner may rightly refuse the weaker ones, so the strongest that could be sent decides.
    fn test_sends(&self, names: &PartnershipId, caller: &Caller) -> Result<Vec<Step>> {
        if self.context.store.ledger.read(|db| db.is_held(names))? {
            refuse!(Busy, "{names} is held; release it first");
        }
        if let Some(end) = outbound::paused_until(&self.context.config.get(), names, jiff::Timestamp::now()) {
            refuse!(Busy, "{names} is in its maintenance window (--pause) until {end:.0}");
        }
        if !self.context.lifecycle.started.is_cancelled() {
            refuse!(BadParameter, "no traffic flows during start-up; give doctor --send at the console or with ctl");
        }
        let folder = tempfile::tempdir().on(Cause::FileCreate, &std::env::temp_dir())?;
        let mut steps = TESTS
            .into_iter()
            .map(|test| self.test_send(names, test, folder.path(), caller))
            .collect::<Result<Vec<_>>>()?;
        let decisive = (0..=SECURED).rfind(|index| steps[*index].result != "skipped").unwrap_or(0);
        // An unsigned message has no certificate that could be wrong.
        let is_unknown =
            ["authentication-failed", "unknown-trading"].iter().any(|phrase| steps[UNSIGNED].detail.contains(phrase));
        if is_unknown && steps[decisive].has_failed() {
            steps[UNSIGNED..]
                .iter_mut()
                .filter(|step| step.has_failed())
                .for_each(|step| step.cure = Some(UNKNOWN_NAME.to_owned()));
        }
        let cure = steps[decisive].cure.clone();
        let why = if cure.is_some() { "see below" } else { "the partner demands more security" };
        steps[..decisive]
            .iter_mut()
            .filter(|step| step.has_failed() && step.cure != cure)
            .for_each(|step| step.excuse("note", why));
        Ok(steps)
    }

    pub(super) fn doctor(&self, names: &PartnershipId, sends: bool, caller: &Caller) -> Result<Reply> {
        let config = self.context.config.get();
        let pair = config.sending_pair(names, false)?;
        let url = pair.url.as_ref().ok_or_else(|| Cause::BadUrl.because("the pair has no TO-URL"))?;
        let mut steps =
            doctor::network(&self.context, &config, Route::new(url, &config.settings_for(Some(pair), None))?);
        if let Some(step) =
            steps.last_mut().filter(|step| sends && step.has_failed() && step.detail.contains("is answered HTTP"))
        {
            step.excuse("note", "a POST may fare better");
        }
        if !steps.iter().any(Step::has_failed) {
            let order = SendOrder { https: false, names: names.clone(), overrides: Overrides::default() };
            steps.push(doctor::keys(&config, names, outbound::check_send(&config, &order)));
        }
        if sends && !steps.iter().any(Step::has_failed) {
            steps.extend(self.test_sends(names, caller)?);
        }

        let failed = steps.iter().find(|step| step.has_failed());
        let mut shown = url.clone();
        let _ = (shown.set_username(""), shown.set_password(None));
        let mut lines = vec![
            format!(
                "AS2 test of {names} at {}, {:.0}",
                crate::model::address::show_url(&shown),
                jiff::Timestamp::now()
            ),
            String::new(),
        ];
        lines.extend(
            steps.iter().map(|step| format!("{:<18} {:<7} {:>6} ms  {}", step.step, step.result, step.ms, step.detail)),
        );
        lines.push(String::new());
        lines.push(match failed {
            Some(step) => format!("It fails at {}. {}", step.step, step.cure.as_deref().unwrap_or_default()),
            None if sends => "The exchange works.".to_owned(),
            None => "The server can be reached; --send tests the exchange itself.".to_owned(),
        });
        let data = json!({ "ok": failed.is_none(), "steps": steps, "failed": failed.map(|step| &step.step), "cure": failed.and_then(|step| step.cure.as_ref()), "summary": lines.join("\n") });
        let lines: Vec<_> = lines.iter().map(|line| crate::base::text::printable(line)).collect();
        Ok(Reply::note(lines.join("\n"), data).unless(failed.map(|step| format!("{} failed", step.step))))
    }

    pub(super) fn evidence(&self, name: &str, path: &Path) -> Result<Reply> {
        let (message, config) = (self.find_message(name, false)?, self.context.config.get());
        let findings = evidence::export(&config, &self.context.store, &message, path)?;
        let note = format!("the evidence of message {} is in {}", message.id, config.show_path(path));
        log::ok!("POPT", log::AGENT, "{note}");
        Ok(Reply::note(
            format!("{note}\n{}", findings.last().map_or("", String::as_str)),
            json!({ "path": path.to_string_lossy(), "findings": findings }),
        ))
    }

    pub(super) fn replay(&self, name: &str) -> Result<Reply> {
        let rejected = self.find_message(name, false)?;
        let (message, is_new) = self.inbound.replay(&rejected)?;
        let note = match is_new {
            true => format!(
                "message {} is delivered as message {}; unless its receipt is asynchronous, the partner still takes it for refused",
                rejected.id, message.id
            ),
            false => format!(
                "message {} was already delivered as message {}, and is not delivered again",
                rejected.id, message.id
            ),
        };
        let mut data = messages::summary(&message);
        data["is_new"] = is_new.into();
        Ok(Reply::note(note, data))
    }
}
