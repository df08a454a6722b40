//! The steps of a real image build: scripts of edits, resizing, mke2fs's options, and containers.

mod containers;
mod mke2fs;
mod resize;
mod scripts;
mod sources;
