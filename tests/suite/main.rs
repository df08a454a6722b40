//! End-to-end tests. They drive the real programs, with e2fsprogs as the judge.

mod differential;
mod support;
