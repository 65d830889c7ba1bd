//! Lets TLS sign its handshakes with a key that OpenSSL cannot see.
//!
//! This is an OpenSSL provider of one key type and one signature algorithm. It lives in a library context of its own,
//! so OpenSSL never picks it for another key. `RSA_METHOD` would be shorter, but it is deprecated, and it hands over
//! PSS blocks that are padded already, which a token can sign only if it allows raw RSA.

mod provider;

use openssl::{error::ErrorStack, ssl::SslContextBuilder};
use openssl_sys::{self as ffi, EVP_PKEY, OSSL_LIB_CTX};
use provider::{Function, start};
use std::{
    ffi::{CStr, c_char, c_int, c_long, c_void},
    ptr::{null, null_mut},
    sync::{Arc, OnceLock},
};

const PROVIDER: &CStr = c"p2pagent";
/// The parameter that carries a key into the provider.
const KEY_PARAMETER: &CStr = c"p2pagent-key";
/// `ERR_LIB_USER`, which OpenSSL leaves to applications.
const OUR_ERRORS: c_int = 128;

const SELECT_KEY_PAIR: c_int = 3;

/// What a handshake needs signed.
pub struct SignRequest<'a> {
    /// OpenSSL's name of the digest.
    pub digest: &'a str,
    /// RSASSA-PSS, with a salt as long as the digest.
    pub is_pss: bool,
    pub message: &'a [u8],
}

/// Its error is a sentence, which [`signer_failure`] finds again.
pub type Signer = Box<dyn Fn(SignRequest) -> Result<Vec<u8>, String> + Send + Sync>;

/// Makes `signer` the private key of the context's certificate, which must be set already.
pub fn use_signer(context: &mut SslContextBuilder, public_key_der: &[u8], signer: Signer) -> Result<(), ErrorStack> {
    let library = library_context().ok_or_else(ErrorStack::get)?;
    let mut cursor = public_key_der.as_ptr();

    // SAFETY: every pointer is checked before its use, and each object that is made here is freed here or owned by
    // `key`. The parameter holds the address of `key`, which `import_key` clones before `EVP_PKEY_fromdata` returns.
    let is_set = unsafe {
        let public = ffi::d2i_PUBKEY(null_mut(), &mut cursor, public_key_der.len() as c_long);
        if public.is_null() {
            return Err(ErrorStack::get());
        }
        let key = Arc::new(Key { public, signer });

        let address = (&raw const key).cast_mut().cast();
        let carrier = ffi::OSSL_PARAM_construct_octet_string(KEY_PARAMETER.as_ptr(), address, size_of::<Arc<Key>>());
        let mut parameters = [carrier, ffi::OSSL_PARAM_construct_end()];
        let maker = ffi::EVP_PKEY_CTX_new_from_name(library, EVP_PKEY_get0_type_name(public), null());

        let mut private = null_mut();
        let is_set = !maker.is_null()
            && ffi::EVP_PKEY_fromdata_init(maker) == 1
            && ffi::EVP_PKEY_fromdata(maker, &mut private, SELECT_KEY_PAIR, parameters.as_mut_ptr()) == 1
            && ffi::SSL_CTX_use_PrivateKey(context.as_ptr(), private) == 1;
        ffi::EVP_PKEY_free(private);
        ffi::EVP_PKEY_CTX_free(maker);
        is_set
    };
    if is_set { Ok(()) } else { Err(ErrorStack::get()) }
}

/// What the signer said, if it is why a handshake has failed.
pub fn signer_failure(stack: &ErrorStack) -> Option<&str> {
    stack.errors().iter().find(|error| error.library_code() == OUR_ERRORS)?.data()
}

type Start = unsafe extern "C" fn(*const c_void, *const c_void, *mut *const Function, *mut *mut c_void) -> c_int;

unsafe extern "C" {
    fn OSSL_PROVIDER_add_builtin(library: *mut OSSL_LIB_CTX, name: *const c_char, start: Start) -> c_int;
    fn EVP_PKEY_get0_type_name(key: *const EVP_PKEY) -> *const c_char;
}

/// A pointer that all threads may have: OpenSSL locks what it points to, or nothing ever changes that.
#[repr(transparent)]
struct Shared<T>(T);

// SAFETY: see above.
unsafe impl<T> Send for Shared<T> {}
// SAFETY: see above.
unsafe impl<T> Sync for Shared<T> {}

fn library_context() -> Option<*mut OSSL_LIB_CTX> {
    static LIBRARY: OnceLock<Option<Shared<*mut OSSL_LIB_CTX>>> = OnceLock::new();

    // SAFETY: the name and the function are static, and the context is never freed.
    let load = || unsafe {
        let library = ffi::OSSL_LIB_CTX_new();
        let is_loaded = !library.is_null()
            && OSSL_PROVIDER_add_builtin(library, PROVIDER.as_ptr(), start) == 1
            && !ffi::OSSL_PROVIDER_load(library, PROVIDER.as_ptr()).is_null();
        is_loaded.then_some(Shared(library))
    };
    LIBRARY.get_or_init(load).as_ref().map(|library| library.0)
}

struct Key {
    /// An ordinary key of OpenSSL's, which answers all questions about this one.
    public: *mut EVP_PKEY,
    signer: Signer,
}

// SAFETY: OpenSSL lets threads share a key that none of them changes.
unsafe impl Send for Key {}
// SAFETY: as for `Send`.
unsafe impl Sync for Key {}

impl Drop for Key {
    fn drop(&mut self) {
        // SAFETY: this is the one reference that `use_signer` made.
        unsafe { ffi::EVP_PKEY_free(self.public) };
    }
}
