//! The system's allocator, with huge pages for large blocks, as NumPy asks for them.
//!
//! A solve of a million entries touches each of its vectors only a few times, so faults on small pages were a third of it.
#![allow(unsafe_code)]

use std::alloc::{GlobalAlloc, Layout, System};

/// A smaller block may hold no whole huge page.
const LARGE: usize = 4 << 20;

/// Advice is given from a multiple of this, which is one of every size of page.
const PAGE: usize = 1 << 16;

struct HugePages;

#[global_allocator]
static ALLOCATOR: HugePages = HugePages;

fn advised(block: *mut u8, size: usize) -> *mut u8 {
    if size >= LARGE && !block.is_null() {
        let skipped = block.addr().next_multiple_of(PAGE) - block.addr();
        // SAFETY: the range lies in the block. This advice changes no contents, and a refusal changes nothing.
        unsafe { libc::madvise(block.wrapping_add(skipped).cast(), size - skipped, libc::MADV_HUGEPAGE) };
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
