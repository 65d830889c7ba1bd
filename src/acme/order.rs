//! One order, from placing it or taking it up again to its certificate.

use super::{
    account::base64url,
    advice,
    failure::{Failure, Problem},
    request,
    server::Session,
    slot::{Slot, identity_of},
    timing,
};
use crate::{
    base::{
        clock::later,
        fault::{Cause, Result, refuse},
    },
    model::settings::{AcmeChallengeKind, Choice},
    net::issued::ServerIdentity,
    store::ledger::{AcmeChallenge, AcmeRecord},
};
use serde::{Deserialize, de::DeserializeOwned};
use serde_json::json;
use std::time::{Duration, Instant};
use url::Url;

/// How long one try waits for one step of the CA's. A later try goes on with the same order.
const PATIENCE: Duration = Duration::from_secs(90);
const FIRST_PAUSE: Duration = Duration::from_millis(200);
const LONGEST_PAUSE: Duration = Duration::from_secs(5);
/// An order has one for each name, and `--acme` takes no more names.
const MAX_AUTHORIZATIONS: usize = 100;

#[derive(Clone, Copy, PartialEq, Deserialize)]
#[serde(rename_all = "lowercase")]
enum Status {
    Pending,
    Ready,
    Processing,
    Valid,
    /// Invalid, expired, revoked or deactivated.
    #[serde(other)]
    Ended,
}

#[derive(Deserialize)]
struct Order {
    status: Status,
    #[serde(default)]
    authorizations: Vec<Url>,
    finalize: Url,
    certificate: Option<Url>,
    error: Option<Problem>,
}

#[derive(Deserialize)]
struct Authorization {
    status: Status,
    identifier: Identifier,
    #[serde(default)]
    challenges: Vec<Challenge>,
}

#[derive(Deserialize)]
struct Identifier {
    value: String,
}

#[derive(Deserialize)]
struct Challenge {
    #[serde(rename = "type")]
    kind: String,
    url: Url,
    status: Status,
    #[serde(default)]
    token: String,
    error: Option<Problem>,
}

impl Challenge {
    /// `None` for one that we cannot answer. A token goes into an answer, so it must be base64url.
    fn usable_kind(&self) -> Option<AcmeChallengeKind> {
        let is_token = self.token.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(&byte));
        AcmeChallengeKind::named(&self.kind).filter(|_| is_token && (1..=1024).contains(&self.token.len()))
    }
}

pub(super) struct Ordering<'a, 'b> {
    pub session: Session,
    pub slot: &'a mut Slot<'b>,
    /// The challenges that the listeners can answer, the preferred one first.
    pub kinds: &'a [AcmeChallengeKind],
    pub should_end: &'a dyn Fn() -> bool,
}

impl Ordering<'_, '_> {
    /// Leaves the certificate in the slot, for the caller to save.
    pub fn run(&mut self) -> Result<ServerIdentity, Failure> {
        let (url, mut order) = match self.resume()? {
            Some(resumed) => resumed,
            None => self.place()?,
        };

        if order.status == Status::Pending {
            self.authorize(&order.authorizations)?;
            order = self.poll(&url, |order: &Order| order.status != Status::Pending)?;
        }
        if order.status == Status::Ready {
            let csr = request::signing_request(self.next_key()?, &self.session.server.settings.hosts)?;
            order = self.session.post(&order.finalize, Some(&json!({ "csr": base64url(&csr) })))?.json()?;
        }
        if matches!(order.status, Status::Ready | Status::Processing) {
            order = self.poll(&url, |order: &Order| !matches!(order.status, Status::Ready | Status::Processing))?;
        }

        match order.certificate.filter(|_| order.status == Status::Valid) {
            Some(certificate) => self.download(&certificate),
            None => Err(order.error.unwrap_or_default().into_failure("the CA has given the order up", None)),
        }
    }

    fn next_key(&self) -> Result<&[u8]> {
        match &self.slot.stored.next_key {
            Some(key) => Ok(key),
            None => refuse!(NotAKey, "the key of the order is missing"),
        }
    }

    /// The order of an earlier try, if the CA still has it.
    fn resume(&mut self) -> Result<Option<(Url, Order)>, Failure> {
        let Some(url) = self.slot.stored.record.order.clone() else { return Ok(None) };
        match self.session.post(&url, None) {
            Ok(answer) => {
                let order = answer.json::<Order>().ok().filter(|order| order.status != Status::Ended);
                Ok(order.map(|order| (url, order)))
            }
            Err(failure) if failure.is_final => Ok(None),
            Err(failure) => Err(failure),
        }
    }

    fn place(&mut self) -> Result<(Url, Order), Failure> {
        self.slot.stored.record.order = None;
        let hosts = self.session.server.settings.sorted_hosts();
        let identifiers: Vec<_> = hosts.iter().map(|host| json!({ "type": "dns", "value": host })).collect();
        let new_order = self.session.directory.new_order.clone();

        // A CA may exempt a renewal from its limits. It may also refuse the claim, which must not stop the order.
        let predecessor = identity_of(&self.slot.stored).filter(|_| self.session.directory.renewal_info.is_some());
        let as_renewal = predecessor.as_ref().and_then(advice::certificate_id).map(|replaced| {
            self.session.post(&new_order, Some(&json!({ "identifiers": identifiers, "replaces": replaced })))
        });
        let answer = match as_renewal {
            None | Some(Err(Failure { is_final: true, .. })) => {
                self.session.post(&new_order, Some(&json!({ "identifiers": identifiers })))?
            }
            Some(answered) => answered?,
        };

        let url = answer.location()?;
        self.slot.stored.record.order = Some(url.clone());
        self.slot.stored.next_key = Some(request::generate_key()?);
        self.slot.save_claimed()?;
        Ok((url, answer.json()?))
    }

    /// The answers are in the ledger before the CA is told to look, so any node can give them.
    fn authorize(&mut self, urls: &[Url]) -> Result<(), Failure> {
        let mut open = Vec::new();
        for url in urls.iter().take(MAX_AUTHORIZATIONS) {
            let authorization: Authorization = self.session.post(url, None)?.json()?;
            if authorization.status != Status::Valid {
                open.push((url, authorization));
            }
        }

        let answers = open.iter().flat_map(|(_, authorization)| self.answers_to(authorization)).collect();
        self.slot.stored.record.challenges = answers;
        self.slot.save_claimed()?;

        for (_, authorization) in &open {
            self.begin_validation(authorization)?;
        }
        for (url, _) in open {
            let ended = self.poll(url, |authorization: &Authorization| authorization.status != Status::Pending)?;
            if ended.status != Status::Valid {
                return Err(failed_validation(ended));
            }
        }
        Ok(())
    }

    fn answers_to(&self, authorization: &Authorization) -> Vec<AcmeChallenge> {
        let answer = |challenge: &Challenge| {
            Some(AcmeChallenge {
                kind: challenge.usable_kind()?,
                host: authorization.identifier.value.clone(),
                token: challenge.token.clone(),
                key_authorization: self.session.account.key_authorization(&challenge.token),
            })
        };
        authorization.challenges.iter().filter_map(answer).collect()
    }

    fn begin_validation(&mut self, authorization: &Authorization) -> Result<(), Failure> {
        let challenges = &authorization.challenges;
        let has_begun = challenges.iter().any(|challenge| challenge.status != Status::Pending);
        if has_begun || authorization.status != Status::Pending {
            return Ok(());
        }

        let of_kind = |kind| challenges.iter().find(|challenge| challenge.usable_kind() == Some(kind));
        let Some(challenge) = self.kinds.iter().copied().find_map(of_kind) else {
            let kinds: Vec<_> = self.kinds.iter().map(|kind| kind.choice_name()).collect();
            let text = format!("the CA does not offer {}; http-01 needs an http:// listener", kinds.join(" or "));
            return Err(Failure::for_good(Cause::BadParameter.because(text)));
        };
        self.session.post(&challenge.url, Some(&json!({}))).map(drop)
    }

    /// Asks for what is at the URL until it has settled, as often as the CA allows.
    fn poll<T: DeserializeOwned>(&mut self, url: &Url, has_settled: impl Fn(&T) -> bool) -> Result<T, Failure> {
        let clock = self.slot.clock;
        let began = Instant::now();
        let mut usual_pause = FIRST_PAUSE;
        loop {
            let answer = self.session.post(url, None)?;
            let found = answer.json()?;
            if has_settled(&found) {
                return Ok(found);
            }

            let now = clock.now();
            let next = answer.retry_at.unwrap_or(now).max(later(now, usual_pause));
            let pause = next.duration_since(now).unsigned_abs();
            if began.elapsed() + pause > PATIENCE {
                let fault = Cause::Busy.because("the CA is still at work on the order");
                return Err(Failure { not_before: answer.retry_at, ..fault.into() });
            }
            self.pause(pause)?;
            usual_pause = (usual_pause * 2).min(LONGEST_PAUSE);
        }
    }

    fn pause(&self, length: Duration) -> Result<()> {
        let began = Instant::now();
        while let Some(left) = length.checked_sub(began.elapsed()) {
            if (self.should_end)() {
                refuse!(Busy, "the agent is stopping");
            }
            std::thread::sleep(left.min(FIRST_PAUSE));
        }
        Ok(())
    }

    fn download(&mut self, url: &Url) -> Result<ServerIdentity, Failure> {
        let chain = String::from_utf8_lossy(&self.session.post(url, None)?.body).into_owned();
        let identity =
            self.check(&chain).map_err(|fault| Failure::for_good(fault.during("the CA's certificate will not do")))?;

        let now = self.slot.clock.now();
        let life = timing::Life::of(&identity.certificate);
        let stored = &mut self.slot.stored;
        stored.private_key = stored.next_key.take();
        stored.record = AcmeRecord {
            chain: Some(chain),
            renew_at: Some(life.renewal(now)),
            ask_at: self.session.directory.renewal_info.as_ref().map(|_| life.first_question(now)),
            claim: stored.record.claim.take(),
            preferred: stored.record.preferred,
            ..AcmeRecord::default()
        };
        Ok(identity)
    }

    fn check(&self, chain: &str) -> Result<ServerIdentity> {
        let identity = ServerIdentity::new(chain, self.next_key()?)?;
        if let Some(host) = self.session.server.settings.hosts.iter().find(|host| !identity.names(host)) {
            refuse!(NotACertificate, "it does not name {host}");
        }
        if identity.certificate.not_after <= self.slot.clock.now() {
            refuse!(NotACertificate, "it has expired already; check this machine's clock");
        }
        Ok(identity)
    }
}

fn failed_validation(authorization: Authorization) -> Failure {
    let host = crate::base::text::printable(crate::base::text::clip(&authorization.identifier.value, 255)).into_owned();
    let failed = authorization.challenges.into_iter().find(|challenge| challenge.error.is_some());
    let kind = failed.as_ref().and_then(Challenge::usable_kind);

    let advice = kind.map(|kind| match kind {
        AcmeChallengeKind::TlsAlpn => {
            format!("the CA must reach this listener at port 443 of {host}, through no proxy that ends TLS")
        }
        AcmeChallengeKind::Http => format!("the CA must reach an http:// listener of ours at port 80 of {host}"),
    });
    let by = kind.map(|kind| format!(" by {}", kind.choice_name())).unwrap_or_default();
    let problem = failed.and_then(|challenge| challenge.error).unwrap_or_default();
    problem.into_failure(&format!("the CA could not validate {host}{by}"), advice.as_deref())
}
