//! What is particular to the GPU back end. `scripts/gpu-check` runs these on several drivers.

mod faults;
mod memory;
mod parity;
mod planning;
mod prior;
mod ranking;
mod shaders;
mod support;
