//! The system's allocator, with huge pages for large blocks, as NumPy asks for them.
//!
//! A solve of a million entries touches each of its vectors only a few times, so faults on small pages were a third of it.
#![allow(unsafe_code)]

use std::alloc::{GlobalAlloc, Layout, System};

/// A run with no block of this size would pay more for clearing a huge page than it saves.
const LARGE: usize = 1 << 20;

const HUGE_PAGE: usize = 2 << 20;

/// The heap serves blocks of up to the first size, and keeps up to the second when they are freed, as glibc comes to do by
/// itself. It grows by the third, so that there are whole huge pages ahead of each block.
const HEAP: [(libc::c_int, libc::c_int); 3] =
    [(libc::M_MMAP_THRESHOLD, 32 << 20), (libc::M_TRIM_THRESHOLD, 64 << 20), (libc::M_TOP_PAD, 16 << 20)];

struct HugePages;

#[global_allocator]
static ALLOCATOR: HugePages = HugePages;

/// Call it before any other thread runs.
pub fn prepare() {
    for (setting, value) in HEAP {
        // SAFETY: no other thread allocates yet, and the settings only say where later blocks come from.
        unsafe { libc::mallopt(setting, value) };
    }
}

fn advised(block: *mut u8, size: usize) -> *mut u8 {
    if size >= LARGE && !block.is_null() {
        let before = block.addr() % HUGE_PAGE;
        let (first, len) = (block.wrapping_sub(before), (before + size).next_multiple_of(HUGE_PAGE));
        // SAFETY: this advice changes no contents and unmaps nothing, whatever lies in the range.
        unsafe { libc::madvise(first.cast(), len, libc::MADV_HUGEPAGE) };
    }
    block
}

// SAFETY: every call goes to `System` with its own arguments, and returns what that does.
unsafe impl GlobalAlloc for HugePages {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        advised(unsafe { System.alloc(layout) }, layout.size())
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        advised(unsafe { System.alloc_zeroed(layout) }, layout.size())
    }

    unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        advised(unsafe { System.realloc(block, layout, size) }, size)
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        unsafe { System.dealloc(block, layout) }
    }
}
