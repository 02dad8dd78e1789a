//! Catching SIGTERM for as long as a server lives, and then giving the process its own handler back.
//!
//! The signal libraries (tokio's, signal-hook, ctrlc) keep their handler for good, which would leave a
//! program that goes on after serving deaf to the signal.

use libc::{SA_RESTART, SA_SIGINFO, SIG_DFL, SIG_IGN, SIGTERM, c_int, c_void, sighandler_t, siginfo_t};
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use std::sync::{Mutex, PoisonError};
use std::{io, mem, ptr};

type PlainHandler = extern "C" fn(c_int);
type InfoHandler = extern "C" fn(c_int, *mut siginfo_t, *mut c_void);

/// The number of signals caught so far.
static CAUGHT: AtomicUsize = AtomicUsize::new(0);
/// The address of the process's own handler, under its signature. The other is `SIG_DFL`.
static OWN_PLAIN_HANDLER: AtomicUsize = AtomicUsize::new(SIG_DFL);
static OWN_INFO_HANDLER: AtomicUsize = AtomicUsize::new(SIG_DFL);
/// Set while that handler runs, since it may in turn pass the signal on to ours.
static FORWARDING: AtomicBool = AtomicBool::new(false);
static WATCHERS: Mutex<Watchers> = Mutex::new(Watchers { count: 0, own_action: None });

struct Watchers {
    count: usize,
    /// What the process did on SIGTERM before the first of them.
    own_action: Option<libc::sigaction>,
}

/// While one of these lives, SIGTERM does not end the process. A handler of the process's own still runs.
pub struct Termination {
    caught_before: usize,
}

impl Termination {
    pub fn watch() -> io::Result<Self> {
        let mut watchers = WATCHERS.lock().unwrap_or_else(PoisonError::into_inner);
        let caught_before = CAUGHT.load(SeqCst);
        let own = swap_action(None)?;
        if !is_ours(&own) {
            let takes_info = own.sa_flags & SA_SIGINFO != 0;
            OWN_PLAIN_HANDLER.store(if takes_info { SIG_DFL } else { own.sa_sigaction }, SeqCst);
            OWN_INFO_HANDLER.store(if takes_info { own.sa_sigaction } else { SIG_DFL }, SeqCst);
            let mut ours = own;
            ours.sa_sigaction = on_signal as InfoHandler as sighandler_t;
            ours.sa_flags = SA_SIGINFO | SA_RESTART;
            swap_action(Some(&ours))?;
            watchers.own_action = Some(own);
        }
        watchers.count += 1;
        Ok(Self { caught_before })
    }

    pub fn requested(&self) -> bool {
        CAUGHT.load(SeqCst) != self.caught_before
    }
}

impl Drop for Termination {
    fn drop(&mut self) {
        let mut watchers = WATCHERS.lock().unwrap_or_else(PoisonError::into_inner);
        watchers.count -= 1;
        // A handler that the process has set in the meantime stays.
        if watchers.count == 0 && swap_action(None).is_ok_and(|action| is_ours(&action)) {
            // It cannot fail, since the system gave us this action.
            let _ = swap_action(watchers.own_action.as_ref());
        }
    }
}

fn is_ours(action: &libc::sigaction) -> bool {
    action.sa_sigaction == on_signal as InfoHandler as sighandler_t
}

/// Gives the present action for SIGTERM, and sets a `new` one if there is one.
fn swap_action(new: Option<&libc::sigaction>) -> io::Result<libc::sigaction> {
    // SAFETY: zeros are a valid `sigaction`, and both pointers are valid or null. A new action is either
    // `on_signal` or one that the process had before.
    unsafe {
        let mut old = mem::zeroed();
        match libc::sigaction(SIGTERM, new.map_or(ptr::null(), ptr::from_ref), &mut old) {
            0 => Ok(old),
            _ => Err(io::Error::last_os_error()),
        }
    }
}

/// It may interrupt any code, so it uses nothing but atomics.
extern "C" fn on_signal(signal: c_int, info: *mut siginfo_t, context: *mut c_void) {
    CAUGHT.fetch_add(1, SeqCst);
    if FORWARDING.swap(true, SeqCst) {
        return;
    }
    let function = |slot: &AtomicUsize| Some(slot.load(SeqCst)).filter(|&at| at != SIG_DFL && at != SIG_IGN);
    if let Some(address) = function(&OWN_PLAIN_HANDLER) {
        // SAFETY: `sigaction` gave this address as a handler without `SA_SIGINFO`.
        unsafe { mem::transmute::<sighandler_t, PlainHandler>(address)(signal) };
    } else if let Some(address) = function(&OWN_INFO_HANDLER) {
        // SAFETY: `sigaction` gave this address as a handler with `SA_SIGINFO`.
        unsafe { mem::transmute::<sighandler_t, InfoHandler>(address)(signal, info, context) };
    }
    FORWARDING.store(false, SeqCst);
}
