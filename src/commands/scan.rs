//! `fsaudit scan`

use std::path::PathBuf;

use anyhow::{Context, ensure};
use fsaudit_dumper::{FoundVolume, OpenOptions};
use fsaudit_formats::{Escaped, counted};
use serde::Serialize;

use crate::exit::{Output, Status, say, write_wrapped};
use crate::progress::Progress;
use crate::size::readable;
use crate::table::Format;
use crate::terminal::display_name;

/// Search a whole disk for ext file systems that no partition table lists
#[derive(Debug, clap::Args)]
#[command(after_help = "Examples:
  fsaudit scan disk.img
  fsaudit extract disk.img --offset 1048576 --to out/")]
pub struct Scan {
    /// The disk or its image
    disk: PathBuf,
    /// How to print the file systems
    #[arg(long, value_enum, default_value_t)]
    format: Format,
    /// Refuse compressed or piped input that unpacks to more data than this [default: 64G plus 32 times its size]
    #[arg(long, value_name = "BYTES", value_parser = crate::size::parse)]
    unpack_limit: Option<u64>,
}

const COLUMNS: [&str; 6] = ["offset", "size", "kind", "label", "uuid", "evidence"];

#[derive(Serialize)]
struct VolumeRow {
    offset: u64,
    size: u64,
    kind: String,
    label: String,
    uuid: String,
    evidence: String,
}

impl From<&FoundVolume> for VolumeRow {
    fn from(volume: &FoundVolume) -> Self {
        let backups = counted(volume.backups, "backup");
        Self {
            offset: volume.offset,
            size: volume.size,
            kind: volume.file_system.to_string(),
            label: Escaped(volume.label.as_bytes()).to_string(),
            uuid: volume.uuid.to_string(),
            evidence: match volume.has_primary {
                true => format!("its superblock and {backups}"),
                false => format!("{backups} of its superblock"),
            },
        }
    }
}

impl Scan {
    pub fn run(self, out: Output<'_>) -> anyhow::Result<Status> {
        let name = display_name(&self.disk);
        let options = OpenOptions {
            unpack_limit: self.unpack_limit,
            accept_cut: true,
            accept_bad_sectors: true,
            ..OpenOptions::default()
        };
        let progress = Progress::new("scanning", Some(1));
        let share = progress.input();
        let scan = fsaudit_dumper::scan(&self.disk, &options, |done, all| share.reach(done, all));
        drop(share);
        drop(progress);
        let scan = scan.with_context(|| name.clone())?;

        self.write(scan.volumes.iter().map(VolumeRow::from), out)?;
        if scan.unread_bytes > 0 {
            let bytes = readable(scan.unread_bytes);
            say(format_args!(
                "{name}: warning: {bytes} could not be read, and are not searched"
            ));
        }
        ensure!(
            !scan.volumes.is_empty(),
            "{name}: it has no superblock of ext2, ext3 or ext4"
        );
        Ok(Status::inconsistent_if(scan.unread_bytes > 0))
    }

    fn write(&self, rows: impl Iterator<Item = VolumeRow>, out: Output<'_>) -> std::io::Result<()> {
        match self.format.sink(out) {
            Ok(mut sink) => {
                sink.header(COLUMNS)?;
                for mut row in rows {
                    row.label = sink.text(row.label).into();
                    sink.write(&row)?;
                }
                sink.finish()
            }
            Err(out) => rows.into_iter().try_for_each(|row| {
                let place = format!("--offset {}: {}", row.offset, row.kind);
                let identity = format!("{}, '{}', {}", readable(row.size), row.label, row.uuid);
                write_wrapped(out, &format!("{place}, {identity}, by {}", row.evidence))
            }),
        }
    }
}
