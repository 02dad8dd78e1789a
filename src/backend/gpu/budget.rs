//! How much device memory may be used. wgpu cannot say how much there is, so the budget starts at a cap
//! and shrinks each time that the device refuses an allocation.

use super::context::Context;
use crate::error::HumanBytes;
use crate::{Error, ErrorKind};

pub(super) struct Budget {
    bytes: u64,
    refused: bool,
}

impl Budget {
    /// Drivers page sooner than they refuse, which is far slower than streaming. So the default cap is one
    /// that nearly every adapter of its kind has free.
    pub fn new(cap: Option<u64>, adapter: &super::Adapter) -> Self {
        Self {
            bytes: cap.unwrap_or(if adapter.kind == "discrete" { 3 << 30 } else { 2 << 30 }),
            refused: false,
        }
    }

    pub fn bytes(&self) -> u64 {
        self.bytes
    }

    /// Notes that the device has just refused an allocation.
    pub fn shrink(&mut self, context: &Context) {
        self.bytes = self.bytes.min(context.refused()) / 4 * 3;
        self.refused = true;
    }

    /// The error for a job whose smallest plan takes `least` bytes, `binding` of them in one buffer.
    pub fn too_small(&self, context: &Context, least: u64, binding: u64) -> Error {
        let (least, most) = (HumanBytes(least.next_multiple_of(1024)), context.limits.binding);
        let (kind, message) = if binding > most {
            let (binding, most) = (HumanBytes(binding), HumanBytes(most));
            let cause = format!("this rank needs a GPU buffer of {binding}, and the GPU allows {most}");
            (ErrorKind::Device, format!("{cause}; lower `rank` or use `backend=cpu`"))
        } else if self.refused {
            let cause = format!("the GPU ({}) is out of memory: this rank needs {least}", context.adapter);
            (ErrorKind::Device, format!("{cause}; close other programs that use it, or use `backend=cpu`"))
        } else {
            let cause = format!("`gpu_memory` is {}, and this rank needs {least}", HumanBytes(self.bytes));
            (ErrorKind::Limit, format!("{cause}; raise it or lower `rank`"))
        };
        Error::new(kind, message)
    }
}
