//! The formats on the wire. Nothing here has a socket, a database, a runtime or a clock.

pub mod as2;
pub mod cms;
pub mod edi;
pub mod mime;
pub mod x509;
