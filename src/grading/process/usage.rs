//! What a command takes as a whole. The kernel limits only each process and each file by itself.

use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::Path;

use fsaudit_formats::SECTOR_SIZE;
use rustix::process::Pid;
use walkdir::WalkDir;

use super::ending::{Ending, Limits, PROCESS_LIMIT};
use crate::grading::files::BYTES_PER_ENTRY;

/// `top` and all its descendants, or more than the limit allows.
pub(super) fn processes(top: Pid) -> Vec<Pid> {
    let mut found = vec![top];
    let mut next = 0;
    while let Some(&pid) = found.get(next).filter(|_| found.len() <= PROCESS_LIMIT) {
        let threads = fs::read_dir(format!("/proc/{}/task", pid.as_raw_pid()));
        for thread in threads.into_iter().flatten().flatten() {
            let children = fs::read_to_string(thread.path().join("children")).unwrap_or_default();
            let numbers = children.split_whitespace().flat_map(str::parse);
            found.extend(numbers.filter_map(Pid::from_raw));
        }
        next += 1;
    }
    found
}

/// The memory that a process has written to. That of its programs and libraries does not count.
fn memory(pid: Pid) -> u64 {
    let status =
        fs::read_to_string(format!("/proc/{}/status", pid.as_raw_pid())).unwrap_or_default();
    let kibibytes = |line: &str| {
        let value = line
            .strip_prefix("RssAnon:")
            .or(line.strip_prefix("RssShmem:"))?;
        value.split_whitespace().next()?.parse::<u64>().ok()
    };
    status.lines().filter_map(kibibytes).sum::<u64>() << 10
}

fn has_more_than(folder: &Path, limit: u64) -> bool {
    let mut total = 0;
    WalkDir::new(folder).into_iter().flatten().any(|entry| {
        let sectors = entry.metadata().map_or(0, |metadata| metadata.blocks());
        total += BYTES_PER_ENTRY.max(sectors * SECTOR_SIZE);
        total > limit
    })
}

/// The limit that is passed by the processes under `top`, or by the files in `folder`.
pub(super) fn excess(top: Pid, folder: &Path, limits: &Limits) -> Option<Ending> {
    let processes = processes(top);
    if processes.len() > PROCESS_LIMIT {
        Some(Ending::TooManyProcesses)
    } else if processes.into_iter().map(memory).sum::<u64>() > limits.memory {
        Some(Ending::OutOfMemory(limits.memory))
    } else {
        has_more_than(folder, limits.files).then_some(Ending::OutOfRoom(limits.files))
    }
}
