//! The functions that OpenSSL calls, and the tables in which it finds them.

use super::{KEY_PARAMETER, Key, OUR_ERRORS, PROVIDER, Shared, SignRequest};
use openssl_sys::{self as ffi, EVP_PKEY, OSSL_PARAM};
use std::{
    ffi::{CStr, CString, c_char, c_int, c_void},
    panic::{AssertUnwindSafe, catch_unwind},
    ptr::{null, null_mut},
    sync::Arc,
};

const SIGNATURE: &CStr = c"P2PAGENT-SIGNATURE";
const OPERATION_KEYS: c_int = 10;
const OPERATION_SIGNATURE: c_int = 12;
const SELECT_PRIVATE_KEY: c_int = 1;

type Callback = unsafe extern "C" fn(*const OSSL_PARAM, *mut c_void) -> c_int;

unsafe extern "C" {
    fn EVP_PKEY_export(key: *const EVP_PKEY, selection: c_int, callback: Callback, argument: *mut c_void) -> c_int;
    fn OSSL_PARAM_get_int(parameter: *const OSSL_PARAM, value: *mut c_int) -> c_int;
}

/// `OSSL_DISPATCH`: a function, under its number in `core_dispatch.h`.
#[repr(C)]
pub(super) struct Function(c_int, *const ());

/// `OSSL_ALGORITHM`.
#[repr(C)]
struct Algorithm {
    names: *const c_char,
    properties: *const c_char,
    functions: *const Function,
    description: *const c_char,
}

const NO_MORE_FUNCTIONS: Function = Function(0, null());
const NO_MORE_ALGORITHMS: Algorithm =
    Algorithm { names: null(), properties: null(), functions: null(), description: null() };

const fn algorithm(names: &'static CStr, functions: &'static [Function]) -> Algorithm {
    let properties = c"provider=p2pagent".as_ptr();
    Algorithm { names: names.as_ptr(), properties, functions: functions.as_ptr(), description: null() }
}

const fn parameter(name: *const c_char, data_type: u32) -> OSSL_PARAM {
    OSSL_PARAM { key: name, data_type, data: null_mut(), data_size: 0, return_size: 0 }
}

static PROVIDER_FUNCTIONS: Shared<[Function; 2]> = Shared([Function(1027, algorithms as _), NO_MORE_FUNCTIONS]);

static KEY_FUNCTIONS: Shared<[Function; 11]> = Shared([
    Function(1, new_key as _),
    Function(10, free_key as _),
    Function(11, describe_key as _),
    Function(12, no_parameters as _),
    Function(20, name_of_operation as _),
    Function(21, key_has as _),
    Function(40, import_key as _),
    Function(41, no_parameters_for as _),
    Function(42, export_key as _),
    Function(43, no_parameters_for as _),
    NO_MORE_FUNCTIONS,
]);

static SIGNATURE_FUNCTIONS: Shared<[Function; 7]> = Shared([
    Function(1, new_signing as _),
    Function(8, begin_signing as _),
    Function(11, sign as _),
    Function(16, free_signing as _),
    Function(20, set_padding as _),
    Function(21, padding_parameters as _),
    NO_MORE_FUNCTIONS,
]);

static KEY_TYPES: Shared<[Algorithm; 4]> = Shared([
    algorithm(c"RSA:rsaEncryption", &KEY_FUNCTIONS.0),
    algorithm(c"RSA-PSS:RSASSA-PSS", &KEY_FUNCTIONS.0),
    algorithm(c"EC:id-ecPublicKey", &KEY_FUNCTIONS.0),
    NO_MORE_ALGORITHMS,
]);
static SIGNATURES: Shared<[Algorithm; 2]> = Shared([algorithm(SIGNATURE, &SIGNATURE_FUNCTIONS.0), NO_MORE_ALGORITHMS]);

const INTEGER: u32 = 1;
const TEXT: u32 = 4;
const PADDING: &CStr = c"pad-mode";
static NO_PARAMETERS: Shared<[OSSL_PARAM; 1]> = Shared([parameter(null(), 0)]);
static PADDING_PARAMETERS: Shared<[OSSL_PARAM; 3]> =
    Shared([parameter(PADDING.as_ptr(), INTEGER), parameter(c"saltlen".as_ptr(), TEXT), parameter(null(), 0)]);

/// OpenSSL makes an empty key, and then imports into it.
type KeySlot = Option<Arc<Key>>;

#[derive(Default)]
struct Signing {
    key: KeySlot,
    digest: String,
    is_pss: bool,
}

// OpenSSL calls the functions below as provider-keymgmt(7) and provider-signature(7) say. It hands each key and
// each signing back as it got it from us, and frees it once. That is what makes their references and boxes sound.

pub(super) unsafe extern "C" fn start(
    _core: *const c_void,
    _core_functions: *const c_void,
    functions: *mut *const Function,
    _context: *mut *mut c_void,
) -> c_int {
    // SAFETY: OpenSSL gives the place for the table.
    unsafe { *functions = PROVIDER_FUNCTIONS.0.as_ptr() };
    1
}

extern "C" fn algorithms(_provider: *mut c_void, operation: c_int, _no_cache: *mut c_int) -> *const Algorithm {
    match operation {
        OPERATION_KEYS => KEY_TYPES.0.as_ptr(),
        OPERATION_SIGNATURE => SIGNATURES.0.as_ptr(),
        _ => null(),
    }
}

extern "C" fn no_parameters(_provider: *mut c_void) -> *const OSSL_PARAM {
    NO_PARAMETERS.0.as_ptr()
}

extern "C" fn no_parameters_for(_selection: c_int) -> *const OSSL_PARAM {
    NO_PARAMETERS.0.as_ptr()
}

extern "C" fn name_of_operation(operation: c_int) -> *const c_char {
    if operation == OPERATION_SIGNATURE { SIGNATURE.as_ptr() } else { null() }
}

extern "C" fn new_key(_provider: *mut c_void) -> Box<KeySlot> {
    Box::default()
}

extern "C" fn free_key(_key: Option<Box<KeySlot>>) {}

extern "C" fn key_has(key: Option<&KeySlot>, _selection: c_int) -> c_int {
    c_int::from(key.is_some_and(Option::is_some))
}

unsafe extern "C" fn import_key(slot: &mut KeySlot, _selection: c_int, parameters: *const OSSL_PARAM) -> c_int {
    // SAFETY: only `use_signer` gives this parameter, and its key outlives this call.
    *slot = unsafe {
        let carrier = ffi::OSSL_PARAM_locate_const(parameters, KEY_PARAMETER.as_ptr()).as_ref();
        carrier.and_then(|carrier| carrier.data.cast::<Arc<Key>>().as_ref().cloned())
    };
    c_int::from(slot.is_some())
}

/// TLS compares the key with its certificate in this way.
unsafe extern "C" fn export_key(key: &KeySlot, selection: c_int, callback: Callback, argument: *mut c_void) -> c_int {
    match key {
        // SAFETY: the callback and its argument are OpenSSL's own.
        Some(key) if selection & SELECT_PRIVATE_KEY == 0 => unsafe {
            EVP_PKEY_export(key.public, selection, callback, argument)
        },
        _ => 0,
    }
}

unsafe extern "C" fn describe_key(key: &KeySlot, parameters: *mut OSSL_PARAM) -> c_int {
    // SAFETY: the parameters are OpenSSL's own.
    key.as_ref().map_or(0, |key| unsafe { ffi::EVP_PKEY_get_params(key.public, parameters) })
}

extern "C" fn new_signing(_provider: *mut c_void, _properties: *const c_char) -> Box<Signing> {
    Box::default()
}

extern "C" fn free_signing(_signing: Option<Box<Signing>>) {}

extern "C" fn padding_parameters(_signing: *mut c_void, _provider: *mut c_void) -> *const OSSL_PARAM {
    PADDING_PARAMETERS.0.as_ptr()
}

unsafe extern "C" fn begin_signing(
    signing: &mut Signing,
    digest: *const c_char,
    key: Option<&KeySlot>,
    parameters: *const OSSL_PARAM,
) -> c_int {
    let Some(key) = key.filter(|_| !digest.is_null()) else { return 0 };

    // SAFETY: the name is a C string, and the parameters are OpenSSL's own.
    unsafe {
        let digest = CStr::from_ptr(digest).to_string_lossy().into_owned();
        *signing = Signing { key: key.clone(), digest, is_pss: false };
        set_padding(signing, parameters)
    }
}

/// The salt's length is not read, since TLS always asks for that of the digest.
unsafe extern "C" fn set_padding(signing: &mut Signing, parameters: *const OSSL_PARAM) -> c_int {
    let mut padding = 0;

    // SAFETY: the parameters are OpenSSL's own, and both calls take a null pointer.
    unsafe {
        let given = ffi::OSSL_PARAM_locate_const(parameters, PADDING.as_ptr());
        if given.is_null() {
            return 1;
        }
        let status = OSSL_PARAM_get_int(given, &mut padding);
        signing.is_pss = padding == ffi::RSA_PKCS1_PSS_PADDING;
        status
    }
}

/// Without a buffer, it says how large that must be.
unsafe extern "C" fn sign(
    signing: &mut Signing,
    buffer: *mut u8,
    written: *mut usize,
    room: usize,
    message: *const u8,
    message_len: usize,
) -> c_int {
    let Some(key) = signing.key.as_ref().filter(|_| !message.is_null()) else { return 0 };

    // SAFETY: `message` has `message_len` bytes, `buffer` has `room`, and `written` is a place for a length.
    unsafe {
        if buffer.is_null() {
            *written = usize::try_from(ffi::EVP_PKEY_size(key.public)).unwrap_or_default();
            return 1;
        }

        let message = std::slice::from_raw_parts(message, message_len);
        let request = SignRequest { digest: &signing.digest, is_pss: signing.is_pss, message };
        match catch_unwind(AssertUnwindSafe(|| (key.signer)(request))) {
            Ok(Ok(signature)) if signature.len() <= room => {
                buffer.copy_from_nonoverlapping(signature.as_ptr(), signature.len());
                *written = signature.len();
                1
            }
            Ok(Err(why)) => fail(&why),
            _ => fail("the key has given no usable signature"),
        }
    }
}

fn fail(why: &str) -> c_int {
    let why = CString::new(why).unwrap_or_default();

    // SAFETY: the format takes one C string, which OpenSSL copies.
    unsafe {
        ffi::ERR_new();
        ffi::ERR_set_debug(PROVIDER.as_ptr(), 0, c"sign".as_ptr());
        ffi::ERR_set_error(OUR_ERRORS, 1, c"%s".as_ptr(), why.as_ptr());
    }
    0
}
