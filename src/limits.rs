//! The stated limits, and the check that a job fits in memory before it starts.

use crate::error::{Result, bail};
use indicatif::HumanBytes;

/// The largest rank.
pub const MAX_RANK: usize = 512;

/// Fails, with the figures, if `bytes` more cannot be had for `purpose`.
pub fn check_memory(bytes: u64, purpose: &str) -> Result<()> {
    let reservable = usize::try_from(bytes).is_ok_and(|n| Vec::<u8>::new().try_reserve_exact(n).is_ok());
    if !reservable {
        bail!(Limit, "{purpose} needs about {} more memory than is free", HumanBytes(bytes));
    }
    Ok(())
}
