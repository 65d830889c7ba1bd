#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| p2pagent::fuzzing::edi(input));
