//! A key on a token, and whether it can be used just now.
//!
//! Once a call has found the key unavailable, the next ones fail at once, so that no thread waits for a token that
//! hangs. The key is then looked for in the background until it is back.

use super::{
    failure::{Failure, Outcome},
    object::{OpenKey, WantedKey},
    pool::{PATIENCE, Pool, Worker},
};
use crate::{
    base::{
        fault::{Result, refuse},
        log::lock,
        text,
    },
    model::{Secret, TokenUri},
    protocol::{
        cms::algorithms::{Digest, KeyType, Pss},
        x509::{Certificate, KeyError, PrivateKey, RsaPadding},
    },
};
use openssl::pkey::{PKey, Public};
use std::{
    fmt,
    sync::{Arc, Mutex, Weak, mpsc},
    time::{Duration, Instant},
};

const WHILE_WELL: Duration = Duration::from_secs(10);
const SOONEST_RETRY: Duration = Duration::from_secs(1);
const LATEST_RETRY: Duration = Duration::from_secs(30);

static KEYS: Mutex<Keys> = Mutex::new(Keys { in_use: Vec::new(), made: 0, on_first: None });

struct Keys {
    in_use: Vec<Weak<TokenKey>>,
    made: u64,
    on_first: Option<Box<dyn FnOnce() + Send>>,
}

/// The keys that a key ring or a TLS context has.
pub fn keys_in_use() -> Vec<Arc<TokenKey>> {
    lock(&KEYS).in_use.iter().filter_map(Weak::upgrade).collect()
}

/// Calls `then` as soon as this process has a key on a token.
pub fn once_in_use(then: impl FnOnce() + Send + 'static) {
    let mut keys = lock(&KEYS);
    if keys.made == 0 {
        keys.on_first = Some(Box::new(then));
    } else {
        drop(keys);
        then();
    }
}

pub struct TokenKey {
    wanted: Arc<WantedKey>,
    pool: Arc<Pool>,
    state: Arc<Mutex<State>>,
}

#[derive(Default)]
struct State {
    trouble: Option<Trouble>,
    /// When the look in the background began, if it has not ended.
    looking_since: Option<Instant>,
    last_look: Option<Instant>,
}

struct Trouble {
    why: String,
    since: Instant,
}

impl State {
    fn note<T>(&mut self, outcome: &Outcome<T>) {
        self.trouble = match outcome {
            Err(Failure::Away(why) | Failure::Login(why)) => {
                let since = self.trouble.as_ref().map_or_else(Instant::now, |trouble| trouble.since);
                Some(Trouble { why: why.clone(), since })
            }
            Ok(_) | Err(Failure::Unable(_)) => None,
        };
    }

    /// A look may restart the library, which costs its other tokens a login. So looks grow rare in a long absence.
    fn is_look_due(&self) -> bool {
        let pause = match &self.trouble {
            Some(trouble) => (trouble.since.elapsed() / 4).clamp(SOONEST_RETRY, LATEST_RETRY),
            None => WHILE_WELL,
        };
        self.looking_since.is_none() && self.last_look.is_none_or(|last| last.elapsed() >= pause)
    }
}

fn no_answer() -> Failure {
    Failure::Away(format!("the token has not answered in {}", text::show_time(PATIENCE)))
}

impl TokenKey {
    /// Calls no library, since a token that is away must not keep its key out of the configuration. `password` is
    /// the PIN if the URI has none.
    pub fn new(uri: &TokenUri, password: Option<&Secret>, certificate: &Arc<Certificate>) -> Result<Arc<TokenKey>> {
        if certificate.key_type == KeyType::Dsa {
            refuse!(NotAKey, "a key on a token must be an RSA or an elliptic-curve key");
        }
        let uri = TokenUri { pin: uri.pin.as_ref().or(password).cloned(), ..uri.clone() };

        let mut keys = lock(&KEYS);
        keys.in_use.retain(|key| key.strong_count() > 0);
        let is_it = |key: &Arc<TokenKey>| key.wanted.uri == uri && key.belongs_to(certificate);
        if let Some(known) = keys.in_use.iter().filter_map(Weak::upgrade).find(is_it) {
            return Ok(known);
        }

        keys.made += 1;
        let pool = Pool::of(&uri);
        let wanted = Arc::new(WantedKey { number: keys.made, uri, certificate: certificate.clone() });
        let key = Arc::new(TokenKey { wanted, pool, state: Arc::default() });
        keys.in_use.push(Arc::downgrade(&key));

        let on_first = keys.on_first.take();
        drop(keys);
        if let Some(on_first) = on_first {
            on_first();
        }
        Ok(key)
    }

    /// Its URI, without the library and the PIN.
    pub fn name(&self) -> String {
        self.wanted.uri.name()
    }

    /// Why it cannot be used, as far as is known. This does not wait, and has the key looked for if that is due.
    pub fn trouble(&self) -> Option<String> {
        let mut state = lock(&self.state);
        if state.looking_since.take_if(|since| since.elapsed() >= PATIENCE).is_some() {
            state.note::<()>(&Err(no_answer()));
        }
        if state.is_look_due() && self.look_in_background() {
            state.looking_since = Some(Instant::now());
        }
        state.trouble.as_ref().map(|trouble| trouble.why.clone())
    }

    /// Whether no look for it has ended yet.
    pub fn is_untried(&self) -> bool {
        lock(&self.state).last_look.is_none()
    }

    fn look_in_background(&self) -> bool {
        let wanted = self.wanted.clone();
        let state = self.state.clone();
        self.pool.submit(move |worker| {
            let outcome = worker.look_for(&wanted);

            let mut state = lock(&state);
            state.note(&outcome);
            state.looking_since = None;
            state.last_look = Some(Instant::now());
        })
    }

    fn call<T: Send + 'static>(&self, work: impl Fn(OpenKey) -> Outcome<T> + Send + 'static) -> Result<T, KeyError> {
        if let Some(why) = self.trouble() {
            return Err(self.error(Failure::Away(why)));
        }
        self.wait_for(move |worker, wanted| worker.with_key(wanted, &work))
    }

    fn wait_for<T: Send + 'static>(
        &self,
        work: impl FnOnce(&mut Worker, &WantedKey) -> Outcome<T> + Send + 'static,
    ) -> Result<T, KeyError> {
        let (answer, answered) = mpsc::channel();
        let wanted = self.wanted.clone();
        if !self.pool.submit(move |worker| drop(answer.send(work(worker, &wanted)))) {
            return Err(self.error(Failure::Away("too many calls are waiting for the token".to_owned())));
        }

        let outcome = answered.recv_timeout(PATIENCE).unwrap_or_else(|_| Err(no_answer()));
        lock(&self.state).note(&outcome);
        outcome.map_err(|failure| self.error(failure))
    }

    fn error(&self, failure: Failure) -> KeyError {
        match failure {
            Failure::Away(why) | Failure::Login(why) => KeyError::Unavailable(format!("{}: {why}", self.name())),
            Failure::Unable(why) => KeyError::Unable(why),
        }
    }
}

impl fmt::Debug for TokenKey {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(&self.name())
    }
}

impl PrivateKey for TokenKey {
    fn sign(&self, digest: Digest, pss: Option<Pss>, value: &[u8]) -> Result<Vec<u8>, KeyError> {
        let value = value.to_vec();
        self.call(move |key| key.sign(digest, pss, &value))
    }

    fn unwrap(&self, padding: &RsaPadding, wrapped: &[u8]) -> Result<Option<Vec<u8>>, KeyError> {
        let padding = padding.clone();
        let wrapped = wrapped.to_vec();
        self.call(move |key| key.unwrap(&padding, &wrapped))
    }

    fn agree(&self, theirs: &PKey<Public>) -> Result<Option<Vec<u8>>, KeyError> {
        // Not every token checks the point, and one off the curve could draw the key out of it.
        if theirs.ec_key().and_then(|theirs| theirs.check_key()).is_err() {
            return Ok(None);
        }
        let theirs = theirs.clone();
        self.call(move |key| key.agree(&theirs).map(Some))
    }

    fn belongs_to(&self, certificate: &Certificate) -> bool {
        self.wanted.certificate.key.public_eq(&certificate.key)
    }

    fn to_pem(&self, _: Option<&str>) -> Result<Vec<u8>, KeyError> {
        Err(KeyError::Unable(format!("{} cannot leave its token", self.name())))
    }

    fn token(&self) -> Option<String> {
        Some(self.name())
    }

    fn check_available(&self) -> Result<(), KeyError> {
        self.wait_for(Worker::look_for)
    }
}
