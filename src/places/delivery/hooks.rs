//! Programs and webhooks.

use super::places::Destination;
use crate::model::settings::Settings;
use crate::{
    base::{
        fault::{Cause, Fault, OnFile, Result},
        text::{self, show_time},
    },
    context::Context,
    model::settings::Overrides,
    net::{
        Trouble,
        client::{Client, Outgoing, Route},
        tls::TlsFiles,
    },
    protocol::mime::{self, Headers},
    registry::Config,
    store::ledger::{Delivery, Facts},
};
use openssl::{hash::MessageDigest, pkey::PKey, sign::Signer};
use rustix::process::{Pid, Signal, kill_process_group};
use std::{
    os::unix::{fs::FileExt, process::CommandExt},
    path::PathBuf,
    process::{Command, Stdio},
    sync::Arc,
    time::{Duration, Instant},
};
use url::Url;

fn facts(parcel: &Delivery) -> Facts {
    parcel.facts.clone().into_iter().chain([("delivery_id".to_owned(), parcel.uid.clone())]).collect()
}

fn late(patience: Duration) -> Trouble {
    Trouble::Refused(Cause::TooSlow.because(format!("it did not end in {} (--hook-timeout)", show_time(patience))))
}

pub struct Program(pub PathBuf);

impl Destination for Program {
    fn deliver(&mut self, config: &Arc<Config>, parcel: &Delivery, _: Vec<u8>) -> Result<(), Trouble> {
        let (state, patience) = (config.state_folder(), config.settings().events.hook_timeout);
        let said = tempfile::tempfile_in(&state).on(Cause::FileCreate, &state)?;
        let mut command = Command::new(&self.0);
        command
            .envs(facts(parcel).into_iter().map(|(name, value)| (format!("P2P_{}", name.to_ascii_uppercase()), value)));
        command.current_dir(&config.home).process_group(0).stdin(Stdio::null()).stdout(Stdio::null());
        let spawned = said.try_clone().and_then(|said| command.stderr(said).spawn());
        let mut child = spawned.map_err(|error| Cause::FileOpen.because(format!("it cannot be run: {error}")))?;

        let began = Instant::now();
        let status = loop {
            if let Some(status) = child.try_wait().map_err(Fault::from)? {
                break status;
            } else if began.elapsed() > patience {
                let _ = kill_process_group(Pid::from_child(&child), Signal::KILL);
                let _ = child.wait();
                return Err(late(patience));
            }
            std::thread::sleep((began.elapsed() / 8).clamp(Duration::from_micros(500), Duration::from_millis(50)));
        };
        if status.success() {
            return Ok(());
        }
        let mut start = [0; 200];
        let len = said.read_at(&mut start, 0).unwrap_or(0);
        Err(Trouble::Refused(
            Cause::BadParameter.because(format!("it ended with {status}, and said {}", text::excerpt(&start[..len]))),
        ))
    }
}

pub struct Webhook {
    context: Arc<Context>,
    client: Client,
    url: Url,
}

/// The keys that a receiver may make of the secret. The Standard Webhooks libraries take it as base64,
/// with `whsec_` before it or without, and other receivers take its text as it is.
fn keys(secret: &str) -> Vec<Vec<u8>> {
    let decode = |text: &str| mime::unbase64(text.as_bytes()).filter(|key| !key.is_empty());
    match secret.strip_prefix("whsec_").and_then(decode) {
        Some(key) => vec![key],
        None => std::iter::once(secret.into()).chain(decode(secret)).collect(),
    }
}

/// One signature for each key. A receiver accepts the call if any of them is right.
fn signatures(secret: &str, signed: &str) -> Result<String> {
    let mut signatures = Vec::new();
    for key in keys(secret) {
        let key = PKey::hmac(&key)?;
        let mac = Signer::new(MessageDigest::sha256(), &key)?.sign_oneshot_to_vec(signed.as_bytes())?;
        signatures.push(format!("v1,{}", mime::base64(&mac)));
    }
    Ok(signatures.join(" "))
}

impl Webhook {
    pub fn new(context: Arc<Context>, url: Url) -> Webhook {
        Webhook { context, client: Client::default(), url }
    }
}

impl Destination for Webhook {
    fn deliver(&mut self, config: &Arc<Config>, parcel: &Delivery, _: Vec<u8>) -> Result<(), Trouble> {
        let (settings, body, now) =
            (config.settings(), serde_json::json!(facts(parcel)).to_string(), jiff::Timestamp::now().as_second());
        let id = &parcel.uid;
        let mut headers = Headers::default()
            .with("Content-Type", "application/json")
            .with("Webhook-Id", id)
            .with("Webhook-Timestamp", now.to_string());
        if let Some(secret) = settings.events.hook_secret.as_ref() {
            headers.push("Webhook-Signature", signatures(secret.reveal(), &format!("{id}.{now}.{body}"))?);
        }
        // The settings' login, proxy and certificates are for partners.
        let route = Route {
            tls: TlsFiles::trusting(settings.events.hook_ca.as_deref()),
            takes_cut_answer: true,
            ..Route::new(&self.url, Settings::defaults())?
        };
        let (patience, post) = (
            settings.events.hook_timeout,
            self.client.post(config, &route, &headers, Outgoing::bytes(body.into_bytes())),
        );
        let answer = self
            .context
            .runtime
            .block_on(async { tokio::time::timeout(patience, post).await })
            .map_err(|_| late(patience))?;
        let answer = answer.map_err(|failure| {
            failure
                .fault
                .cause
                .because(failure.fault.text.replace("the partner", "the webhook").replace("--tls-ca", "--hook-ca"))
        })?;
        let fault = Cause::HttpStatus.because(format!("it answered HTTP {}", answer.status));
        match answer.status {
            200..300 => Ok(()),
            429 | 502..=504 => Err(Trouble::Down(fault)),
            _ => Err(Trouble::Refused(fault)),
        }
    }
}
