//! Any bytes as a file of any kind: the reader gives sound data or a printable error.
//!
//! The last byte chooses the kind of file and the options, so that a real file with one more
//! line end is a good seed.

#![no_main]

use als_gpu::internals::data::fuzz_reader;

libfuzzer_sys::fuzz_target!(
    init: {
        // Handing tiny inputs to other threads would take longer than reading them.
        rayon::ThreadPoolBuilder::new().num_threads(1).use_current_thread().build_global().unwrap();
        // The Parquet and xlsx libraries may panic at a damaged file, and the reader turns that
        // into an error. A panic anywhere else is a finding.
        let abort = std::panic::take_hook();
        std::panic::set_hook(Box::new(move |panic| {
            let file = panic.location().map_or("", |location| location.file());
            if !["/parquet-", "/calamine-", "/bytes-"].iter().any(|library| file.contains(library)) {
                abort(panic);
            }
        }));
    },
    |bytes: &[u8]| fuzz_reader(bytes)
);
