//! The names of this machine's users.

use std::{ffi::CStr, mem::MaybeUninit};

/// The kernel's login id of a process that nobody has logged in for.
const NO_LOGIN: u32 = u32::MAX;

/// Who runs a process, for the record of changes. Under `sudo` or `su` it is `ann as p2pagent`.
///
/// It may ask a directory server, so it blocks.
pub fn person_behind(user: u32, process: Option<i32>) -> String {
    let login = process.and_then(|process| std::fs::read_to_string(format!("/proc/{process}/loginuid")).ok());
    match login.and_then(|login| login.trim().parse().ok()) {
        Some(login) if login != NO_LOGIN && login != user => format!("{} as {}", user_name(login), user_name(user)),
        _ => user_name(user),
    }
}

/// Who runs this process.
pub fn own_person() -> String {
    person_behind(rustix::process::geteuid().as_raw(), Some(std::process::id() as i32))
}

fn user_name(user: u32) -> String {
    let mut entry = MaybeUninit::<libc::passwd>::uninit();
    let mut strings = vec![0; 16 * 1024];
    let mut found = std::ptr::null_mut();

    // SAFETY: all pointers are to live memory of the stated size. If `found` is set, it points to `entry`, which is
    // then filled in, and whose name is a string in `strings`.
    unsafe {
        libc::getpwuid_r(user, entry.as_mut_ptr(), strings.as_mut_ptr(), strings.len(), &raw mut found);
        match found.as_ref() {
            Some(entry) => CStr::from_ptr(entry.pw_name).to_string_lossy().into_owned(),
            None => format!("user {user}"),
        }
    }
}
