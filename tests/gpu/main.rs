//! What is particular to the GPU back end. `scripts/gpu-check` runs these on several drivers.

mod parity;
mod ranking;
mod support;
