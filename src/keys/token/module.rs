//! A vendor's PKCS#11 library: loading it, finding a token in it, and logging in.

use super::failure::{Failure, Outcome};
use crate::{
    base::log::lock,
    model::{Secret, TokenAttribute, TokenUri},
};
use cryptoki::{
    context::{CInitializeArgs, CInitializeFlags, Pkcs11},
    error::{Error, RvError},
    session::{Session, UserType},
    slot::{Slot, TokenInfo},
    types::AuthPin,
};
use std::{
    os::unix::fs::PermissionsExt,
    path::{Path, PathBuf},
    sync::{Arc, Mutex, PoisonError, RwLock, RwLockReadGuard},
    time::{Duration, Instant},
};

const BETWEEN_RESTARTS: Duration = Duration::from_secs(1);

/// A library is never unloaded, since it may have threads of its own.
static MODULES: Mutex<Vec<Arc<Module>>> = Mutex::new(Vec::new());

pub fn has_loaded_library() -> bool {
    !lock(&MODULES).is_empty()
}

pub(super) struct Module {
    path: PathBuf,
    /// Every call holds this for reading, since no call may be under way while the library is restarted.
    library: RwLock<Library>,
    /// Held during each login, so that a PIN is known to be wrong before another session tries it.
    refused_pins: Mutex<Vec<RefusedPin>>,
}

#[derive(Default)]
pub(super) struct Library {
    loaded: Option<Pkcs11>,
    is_initialized: bool,
    restarted: Option<Instant>,
    /// It grows with each restart, which ends all sessions.
    pub generation: u64,
}

#[derive(PartialEq)]
struct RefusedPin {
    token_serial: String,
    token_label: String,
    pin: String,
}

impl Module {
    pub fn at(path: &Path) -> Arc<Module> {
        // Two names of one file are one library to the loader.
        let path = path.canonicalize().unwrap_or_else(|_| path.to_owned());

        let mut modules = lock(&MODULES);
        if let Some(known) = modules.iter().find(|module| module.path == path) {
            return known.clone();
        }
        let module = Arc::new(Module { path, library: RwLock::default(), refused_pins: Mutex::default() });
        modules.push(module.clone());
        module
    }

    /// The library, which is loaded and initialized if it was not.
    pub fn enter(&self) -> Outcome<RwLockReadGuard<'_, Library>> {
        let read = || self.library.read().unwrap_or_else(PoisonError::into_inner);
        if !read().is_initialized {
            self.library.write().unwrap_or_else(PoisonError::into_inner).initialize(&self.path)?;
        }
        Ok(read())
    }

    /// Many libraries see a token that has come back only after this. False if a call is under way, or if the
    /// library has just been restarted.
    pub fn restart(&self) -> bool {
        let Ok(mut library) = self.library.try_write() else { return false };
        if !library.is_initialized || library.restarted.is_some_and(|then| then.elapsed() < BETWEEN_RESTARTS) {
            return false;
        }

        if let Some(loaded) = library.loaded.clone() {
            let _ = loaded.finalize();
        }
        library.is_initialized = false;
        library.generation += 1;
        library.restarted = Some(Instant::now());
        true
    }

    /// A session that is logged in. Dropping it does not close it, since a restart may have given its number away.
    pub fn open_session(&self, library: &Library, uri: &TokenUri) -> Outcome<Session> {
        let pkcs11 = library.loaded.as_ref().filter(|_| library.is_initialized);
        let pkcs11 = pkcs11.ok_or_else(|| Failure::Away("the library is being restarted".to_owned()))?;

        let (slot, token) = find_token(pkcs11, uri)?;
        let session = pkcs11.open_ro_session_no_drop(slot)?;
        match self.log_in(&session, &token, uri.pin.as_ref().map(Secret::reveal)) {
            Ok(()) => Ok(session),
            Err(failure) => {
                let _ = session.close();
                Err(failure)
            }
        }
    }

    fn log_in(&self, session: &Session, token: &TokenInfo, pin: Option<&str>) -> Outcome<()> {
        let cannot = |why: &str| Err(Failure::Login(why.to_owned()));
        let wrong_pin = "the token has refused the PIN, which is not tried again; correct it, and reload";

        let Some(pin) = pin.filter(|pin| !pin.is_empty()) else {
            return if token.login_required() { cannot("the token needs a PIN; give pin-source=") } else { Ok(()) };
        };
        let attempt = RefusedPin {
            token_serial: token.serial_number().to_owned(),
            token_label: token.label().to_owned(),
            pin: pin.to_owned(),
        };

        let mut refused = lock(&self.refused_pins);
        if refused.contains(&attempt) {
            return cannot(wrong_pin);
        }
        if token.user_pin_locked() {
            return cannot("the token's PIN is locked");
        }
        if token.user_pin_final_try() {
            return cannot("one more wrong PIN would lock the token, so none is tried; log in once with its own tool");
        }

        match session.login(UserType::User, Some(&AuthPin::from(pin))) {
            Ok(()) | Err(Error::Pkcs11(RvError::UserAlreadyLoggedIn, _)) => Ok(()),
            Err(Error::Pkcs11(RvError::PinIncorrect | RvError::PinInvalid | RvError::PinLenRange, _)) => {
                refused.push(attempt);
                cannot(wrong_pin)
            }
            Err(Error::Pkcs11(RvError::PinExpired, _)) => cannot("the token's PIN has expired"),
            Err(Error::Pkcs11(RvError::PinLocked, _)) => cannot("the token's PIN is locked"),
            Err(error) => Err(error.into()),
        }
    }
}

impl Library {
    fn initialize(&mut self, path: &Path) -> Outcome<()> {
        if self.is_initialized {
            return Ok(());
        }
        let loaded = match &self.loaded {
            Some(loaded) => loaded,
            None => self.loaded.insert(load(path)?),
        };

        match loaded.initialize(CInitializeArgs::new(CInitializeFlags::OS_LOCKING_OK)) {
            Ok(()) | Err(Error::Pkcs11(RvError::CryptokiAlreadyInitialized, _)) => self.is_initialized = true,
            Err(error) => return Err(error.into()),
        }
        Ok(())
    }
}

fn load(path: &Path) -> Outcome<Pkcs11> {
    let cannot = |why: String| Failure::Away(format!("cannot load the library {}: {why}", path.display()));

    let metadata = path.metadata().map_err(|error| cannot(error.to_string()))?;
    if metadata.permissions().mode() & 0o002 != 0 {
        return Err(cannot("any user can write to it".to_owned()));
    }
    Pkcs11::new(path).map_err(|error| cannot(error.to_string()))
}

/// The URI must fit one token alone, or the PIN could go to the wrong one.
fn find_token(pkcs11: &Pkcs11, uri: &TokenUri) -> Outcome<(Slot, TokenInfo)> {
    let mut fitting = Vec::new();
    for slot in pkcs11.get_slots_with_token()? {
        // Another slot's trouble is none of this token's.
        let Ok(token) = pkcs11.get_token_info(slot) else { continue };
        let has = |(attribute, wanted): (&TokenAttribute, &String)| {
            value_of(*attribute, pkcs11, slot, &token).is_ok_and(|value| {
                value == *wanted || (*attribute == TokenAttribute::LibraryVersion && value == format!("{wanted}.0"))
            })
        };
        if token.token_initialized() && uri.token.iter().all(has) {
            fitting.push((slot, token));
        }
    }

    match fitting.len() {
        0 => {
            Err(Failure::Away("the token is not there; check the URI, and the library's own configuration".to_owned()))
        }
        1 => Ok(fitting.remove(0)),
        count => Err(Failure::Away(format!("{count} tokens fit the URI; name one with token= or serial="))),
    }
}

fn value_of(attribute: TokenAttribute, pkcs11: &Pkcs11, slot: Slot, token: &TokenInfo) -> Result<String, Error> {
    Ok(match attribute {
        TokenAttribute::LibraryManufacturer => pkcs11.get_library_info()?.manufacturer_id().to_owned(),
        TokenAttribute::LibraryDescription => pkcs11.get_library_info()?.library_description().to_owned(),
        TokenAttribute::LibraryVersion => {
            let version = pkcs11.get_library_info()?.library_version();
            format!("{}.{}", version.major(), version.minor())
        }
        TokenAttribute::SlotManufacturer => pkcs11.get_slot_info(slot)?.manufacturer_id().to_owned(),
        TokenAttribute::SlotDescription => pkcs11.get_slot_info(slot)?.slot_description().to_owned(),
        TokenAttribute::SlotId => slot.id().to_string(),
        TokenAttribute::Model => token.model().to_owned(),
        TokenAttribute::Manufacturer => token.manufacturer_id().to_owned(),
        TokenAttribute::Serial => token.serial_number().to_owned(),
        TokenAttribute::Token => token.label().to_owned(),
    })
}
