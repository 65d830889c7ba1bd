//! Power cuts under load. One agent lives on an ext4 image, which is shut down without its log being flushed.
//! That drops all that was not synced, as a power cut does.

use super::sweep::supervisor::{self, Kind, Ruling};
use crate::support::*;
use rustix::process::Signal;
use std::{
    collections::BTreeMap,
    fs::{self, File},
    io::Write,
    os::fd::AsRawFd,
};

const CUTS: usize = 5;

fn cut_power(disk: &Disk, agent: &mut Agent) {
    const SHUT_DOWN: libc::Ioctl = 0x8004_587D_u32 as _;
    const WITHOUT_FLUSHING_THE_LOG: u32 = 2;

    agent.signal(Signal::STOP);
    let root = File::open(disk.mount_point()).unwrap();
    // SAFETY: the call gets an open descriptor, and reads one u32.
    assert_eq!(unsafe { libc::ioctl(root.as_raw_fd(), SHUT_DOWN, &WITHOUT_FLUSHING_THE_LOG) }, 0);
    drop(root);
    agent.kill();

    wait_until("the disk to be let go", || disk.unmount());
    assert!(disk.mount());
}

#[derive(Clone, Copy, PartialEq)]
enum Victim {
    Sender,
    Receiver,
}

#[derive(Clone, Copy, PartialEq)]
enum Syncing {
    On,
    /// Each of the victim's syncs reports success, and does nothing.
    Off,
}

/// One in ten is too large to stay in memory.
fn content(number: usize) -> Vec<u8> {
    let len = if number.is_multiple_of(10) { 200_000 } else { 2000 };
    [format!("{number}\n").into_bytes(), Random(number as u64).bytes(len)].concat()
}

/// Puts files into the outbox durably, as a back office must.
fn hand_over(sender: &Agent, numbers: std::ops::Range<usize>) {
    for number in numbers.clone() {
        let mut file = File::create(sender.path(&format!("outbox/.{number}"))).unwrap();
        file.write_all(&content(number)).and_then(|()| file.sync_all()).unwrap();
    }
    for number in numbers {
        fs::rename(sender.path(&format!("outbox/.{number}")), sender.path(&format!("outbox/{number}.edi"))).unwrap();
    }
    File::open(sender.path("outbox")).unwrap().sync_all().unwrap();
}

/// How often each document is in the inbox, whole.
fn arrivals(receiver: &Agent) -> BTreeMap<usize, usize> {
    let mut arrivals = BTreeMap::new();
    for bytes in receiver.inbox() {
        let first_line = bytes.split(|byte| *byte == b'\n').next().unwrap_or_default();
        let number = String::from_utf8_lossy(first_line).parse().ok().filter(|number| bytes == content(*number));
        if let Some(number) = number {
            *arrivals.entry(number).or_default() += 1;
        }
    }
    arrivals
}

struct Harm {
    lost: usize,
    doubled: usize,
}

/// `None` if this machine cannot mount a disk image.
fn exchange(victim: Victim, syncing: Syncing) -> Option<Harm> {
    let (acme, retail) = (Home::new(), Home::new());
    let outbox = "send http ACME RETAIL -fPoutbox -tC200ms -sC -e -r1 -n1000 --parallel=8";
    let acme = acme.trading("ACME", "RETAIL", &retail.url(), outbox);
    let retail = retail.trading("RETAIL", "ACME", &acme.url(), "");
    fs::create_dir(acme.path("outbox")).unwrap();

    let home = if victim == Victim::Sender { acme.path("") } else { retail.path("") };
    let disk = Disk::with_size(&home, 512 << 20)?;
    let mut agents = [acme.unstarted(&[]), retail.unstarted(&[])];
    let start = |agent: &mut Agent| match syncing {
        Syncing::On => agent.start(),
        Syncing::Off => {
            let rule = |call: &supervisor::Call| if call.kind == Kind::Sync { Ruling::Pretend } else { Ruling::Allow };
            supervisor::start_supervised(agent, rule)
        }
    };
    // Its first start is synced in any case, so that there is a ledger to come back to.
    agents.iter_mut().for_each(Agent::start);
    agents[victim as usize].kill();
    start(&mut agents[victim as usize]);

    let cuts = if syncing == Syncing::On { CUTS } else { 1 };
    let share = load(1000) / CUTS;
    for cut in 0..cuts {
        hand_over(&agents[0], cut * share..(cut + 1) * share);
        let halfway = cut * share + share / 2;
        wait_until("half of the documents", || agents[1].names("inbox").len() >= halfway);
        cut_power(&disk, &mut agents[victim as usize]);
        if syncing == Syncing::Off {
            // If the kernel happened to write this note back, the agent would notice its loss and not start.
            fs::remove_file(agents[victim as usize].path("state/ledger.commits")).unwrap();
        }
        start(&mut agents[victim as usize]);
    }

    let [sender, receiver] = &agents;
    wait_until("an empty outbox", || sender.names("outbox").is_empty());
    let arrivals = arrivals(receiver);
    if syncing == Syncing::On {
        assert_eq!(sender.messages("--state=delivered").len(), cuts * share);
        assert_eq!(receiver.names("inbox").len(), cuts * share);
        agents.iter().for_each(|agent| drop(agent.ok("audit")));
    }
    let harm = Harm { lost: cuts * share - arrivals.len(), doubled: arrivals.values().map(|count| count - 1).sum() };
    println!("{} documents, {cuts} cut(s): {} lost, {} doubled", cuts * share, harm.lost, harm.doubled);

    // A home cannot be removed while a disk is mounted on it.
    agents.iter_mut().for_each(Agent::kill);
    drop(disk);
    Some(harm)
}

fn assert_harmless(victim: Victim) {
    let Some(harm) = exchange(victim, Syncing::On) else { return missing(Disk::NEEDS) };
    assert_eq!((harm.lost, harm.doubled), (0, 0));
}

#[test]
fn the_receiver_loses_and_doubles_nothing() {
    assert_harmless(Victim::Receiver);
}

#[test]
fn the_sender_loses_and_doubles_nothing() {
    assert_harmless(Victim::Sender);
}

#[test]
fn a_receiver_that_does_not_sync_is_found_out() {
    needs!(supervisor::is_available(), "seccomp's user notification");
    let Some(harm) = exchange(Victim::Receiver, Syncing::Off) else {
        return missing(Disk::NEEDS);
    };
    assert!(harm.lost > 0);
}

#[test]
fn a_sender_that_does_not_sync_is_found_out() {
    needs!(supervisor::is_available(), "seccomp's user notification");
    let Some(harm) = exchange(Victim::Sender, Syncing::Off) else { return missing(Disk::NEEDS) };
    assert!(harm.doubled > 0);
}
