//! Large arrays that are read or written at scattered places.

/// An empty vector with room for `len` elements, on huge pages where the system grants them. With
/// ordinary pages, nearly every access to such an array misses the address-translation cache.
pub fn scattered<T>(len: usize) -> Vec<T> {
    let vector = Vec::<T>::with_capacity(len);
    #[cfg(target_os = "linux")]
    {
        const HUGE_PAGE: usize = 2 << 20;
        let (start, bytes) = (vector.as_ptr().cast::<u8>(), len * size_of::<T>());
        let skipped = start.align_offset(HUGE_PAGE);
        let advised = bytes.saturating_sub(skipped) / HUGE_PAGE * HUGE_PAGE;
        if advised > 0 {
            // SAFETY: the range is within the allocation, and the advice changes no contents. If
            // it is refused, the pages stay as they are.
            unsafe { libc::madvise(start.add(skipped).cast_mut().cast(), advised, libc::MADV_HUGEPAGE) };
        }
    }
    vector
}
