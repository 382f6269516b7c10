//! A card that fails beneath SQLite, through the hooks that it has for its own tests. Each thread has its own.

use std::{
    cell::Cell,
    ffi::{CStr, c_int, c_void},
    sync::Once,
};

use rusqlite::ffi;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fault {
    None,
    Full,
    /// After so many reads and writes, so many fail.
    Glitch {
        after: u32,
        failures: u32,
    },
}

thread_local! {
    static FAULT: Cell<Fault> = const { Cell::new(Fault::None) };
}

/// Gives the fault that held until now.
pub fn set(fault: Fault) -> Fault {
    static HOOKS: Once = Once::new();
    HOOKS.call_once(install);
    FAULT.replace(fault)
}

pub fn get() -> Fault {
    FAULT.get()
}

/// For the test's own look at the database.
pub fn spared<T>(look: impl FnOnce() -> T) -> T {
    let fault = set(Fault::None);
    let found = look();
    set(fault);
    found
}

fn fails(is_write: bool) -> bool {
    let error = match FAULT.get() {
        Fault::Full if is_write => libc::ENOSPC,
        Fault::Glitch { after: 0, failures } if failures > 0 => {
            FAULT.set(Fault::Glitch {
                after: 0,
                failures: failures - 1,
            });
            libc::EIO
        }
        Fault::Glitch { after, failures } if after > 0 => {
            FAULT.set(Fault::Glitch {
                after: after - 1,
                failures,
            });
            return false;
        }
        _ => return false,
    };
    // SAFETY: it points at this thread's own errno.
    unsafe { *libc::__errno_location() = error };
    true
}

unsafe extern "C" fn read(file: c_int, bytes: *mut c_void, count: usize, at: i64) -> isize {
    // SAFETY: the arguments are SQLite's own for this call.
    if fails(false) {
        -1
    } else {
        unsafe { libc::pread64(file, bytes, count, at) }
    }
}

unsafe extern "C" fn write(file: c_int, bytes: *const c_void, count: usize, at: i64) -> isize {
    // SAFETY: as above.
    if fails(true) {
        -1
    } else {
        unsafe { libc::pwrite64(file, bytes, count, at) }
    }
}

fn install() {
    let hooks: [(&CStr, *const ()); 4] = [
        (c"pread", read as _),
        (c"pread64", read as _),
        (c"pwrite", write as _),
        (c"pwrite64", write as _),
    ];
    for (name, hook) in hooks {
        // SAFETY: SQLite casts each pointer back to the type of the call that it names.
        let outcome = unsafe {
            let vfs = ffi::sqlite3_vfs_find(std::ptr::null());
            let hook = std::mem::transmute::<*const (), unsafe extern "C" fn()>(hook);
            (*vfs).xSetSystemCall.unwrap()(vfs, name.as_ptr(), Some(hook))
        };
        assert_eq!(outcome, ffi::SQLITE_OK);
    }
}
