//! Black-box tests of the binary.

mod support;

mod algorithms;
mod backlog;
mod cli;
mod cluster;
mod console;
mod crash;
mod diagnosis;
mod durability;
mod fleet;
mod futile;
mod housekeeping;
mod hung_folders;
mod limits;
mod network;
mod office;
mod outbox;
mod outbox_isolation;
mod package;
mod profiles;
mod queue;
mod quirks;
mod receipts;
mod refusals;
mod releases;
mod rights;
mod schemas;
mod tables;
mod turned_away;
mod upkeep;
mod web;
mod with_openssl;
mod with_pyas2lib;
mod work_orders;
