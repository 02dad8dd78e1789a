//! Large arrays on huge pages, where the system grants them on request. With ordinary pages, filling
//! such an array takes a fault every 4 KiB, and nearly every scattered access misses the
//! address-translation cache.

/// An empty vector with room for `len` elements.
pub fn scattered<T>(len: usize) -> Vec<T> {
    let mut vector = Vec::with_capacity(len);
    reserve(&mut vector, len);
    vector
}

/// Makes room for `more` elements, if there is the memory.
pub fn reserve<T>(vector: &mut Vec<T>, more: usize) {
    let _ = vector.try_reserve_exact(more);
    #[cfg(target_os = "linux")]
    if let bytes @ 0x20_0000.. = vector.capacity() * size_of::<T>() {
        // Advice on part of a mapping would split it, and growing it would then need a copy.
        let start = vector.as_mut_ptr().cast::<libc::c_void>();
        let before = start.addr() % 4096;
        // SAFETY: the range is the pages that the vector's allocation lies in, and this advice
        // changes neither their contents nor who may use them. A refusal is harmless.
        unsafe { libc::madvise(start.wrapping_byte_sub(before), before + bytes, libc::MADV_HUGEPAGE) };
    }
}
