//! Why a token has not done what it was asked.

use crate::base::fault::{Fault, openssl_reason};
use cryptoki::error::{Error, RvError};
use openssl::error::ErrorStack;

#[derive(Debug, Clone)]
pub(super) enum Failure {
    /// The library, the token or the key is not there, or does not work. A new session may mend that.
    Away(String),
    /// We cannot log in, and trying again would not help.
    Login(String),
    /// The token works, but not with this algorithm.
    Unable(String),
}

pub(super) type Outcome<T> = Result<T, Failure>;

impl Failure {
    /// For a failure on the way to the key. Whatever its code, it is not the fault of the message in hand.
    pub fn before_use(self) -> Failure {
        match self {
            Failure::Unable(why) => Failure::Away(why),
            other => other,
        }
    }
}

impl From<Error> for Failure {
    fn from(error: Error) -> Failure {
        use RvError::*;
        match error {
            Error::Pkcs11(
                code @ (MechanismInvalid | MechanismParamInvalid | ArgumentsBad | DataLenRange | KeySizeRange),
                call,
            ) => Failure::Unable(format!("the token lacks this algorithm or padding (C_{call:?} gave {code:?})")),
            Error::Pkcs11(
                code @ (KeyFunctionNotPermitted
                | KeyTypeInconsistent
                | TemplateInconsistent
                | TemplateIncomplete
                | AttributeValueInvalid
                | FunctionNotSupported),
                call,
            ) => Failure::Unable(format!("the token or the key's attributes forbid it (C_{call:?} gave {code:?})")),
            Error::Pkcs11(code, call) => Failure::Away(format!("C_{call:?} gave {code:?}")),
            other => Failure::Away(other.to_string()),
        }
    }
}

impl From<ErrorStack> for Failure {
    fn from(stack: ErrorStack) -> Failure {
        Failure::Unable(openssl_reason(&stack))
    }
}

impl From<Fault> for Failure {
    fn from(fault: Fault) -> Failure {
        Failure::Unable(fault.text)
    }
}
