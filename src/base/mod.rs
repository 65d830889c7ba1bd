//! What every other layer may use: errors, the log, text, streams, time and threads.

pub mod checksum;
pub mod clock;
pub mod csv;
pub mod fault;
pub mod files;
pub mod letter_case;
pub mod lifecycle;
pub mod locked_files;
pub mod log;
pub mod offload;
pub mod platform;
pub mod stream;
pub mod supervise;
pub mod text;
pub mod transfers;
pub mod workers;
pub mod xml;
