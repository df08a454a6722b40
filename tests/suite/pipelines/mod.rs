//! The steps of a real image build: scripts of edits, mke2fs's options, and containers.

mod containers;
mod mke2fs;
mod mke2fs_peer;
mod scripts;
mod sources;
