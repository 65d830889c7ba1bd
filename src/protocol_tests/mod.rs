//! Tests of `protocol` that need private keys, which the layer above it makes and reads.

mod corpus;
mod round_trips;
