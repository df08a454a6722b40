//! End-to-end tests. They drive the real programs, with e2fsprogs as the judge.

mod accidents;
mod archives;
mod browsing;
mod catalogue;
mod causes;
mod claims;
mod class_audit;
mod classroom;
#[cfg(target_os = "linux")]
mod coreutils;
#[cfg(target_os = "linux")]
mod crash;
mod csv_input;
mod differential;
mod disks;
mod edits;
mod ext2s;
mod facts;
mod fates;
mod files;
mod grading;
mod guards;
mod healthy;
mod hostile;
mod journal;
mod libraries;
mod linux;
mod lvm;
mod manual;
mod minivsfs;
mod mkfs;
mod outputs;
mod pipelines;
mod pipes;
mod repair;
mod reports;
mod rescue;
mod resize;
mod reviews;
mod short_cut;
mod support;
mod tables;
mod undo;
mod wrappers;
