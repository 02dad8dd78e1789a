//! Any bytes as a model file, with its checksums made good: it is refused, or answers queries.

#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| als_gpu::internals::fuzz_model(bytes));
