//! Unpacks a zip or tar archive.

use std::io::Read;
use std::os::unix::fs::symlink;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::SystemTime;
use std::{fs, io};

use fsaudit_dumper::containers::Unpacking;
use fsaudit_dumper::containers::archive::{Archive, Member, MemberKind};
use fsaudit_formats::host::name_from_bytes;
use fsaudit_formats::{Budget, Device, Escaped, FileDevice, ReadError};

use super::quota::{BYTES_PER_ENTRY, Quota};
use crate::grading::paths::member_steps;

/// Linux's `PATH_MAX`.
const LONGEST_TARGET: u64 = 4096;

fn as_io(error: ReadError) -> io::Error {
    match error {
        ReadError::Io(error) => error,
        ReadError::Opaque(what)
        | ReadError::Unrecognised {
            looks_like: Some(what),
        } => io::Error::other(format!("it is {what}, which cannot be unpacked")),
        other => io::Error::other(other),
    }
}

/// Puts the name of a member or of an archive before an error.
pub fn after_name(name: &[u8], error: io::Error) -> io::Error {
    io::Error::new(error.kind(), format!("{}: {error}", Escaped(name)))
}

/// Makes the folder `to`, and returns the members that could not be unpacked, by their paths in it.
/// All files get the same time, so that `make` treats every archive alike.
pub fn unpack(file: &Path, to: &Path, limit: u64) -> io::Result<Vec<(PathBuf, io::Error)>> {
    let packed: Arc<dyn Device> = Arc::new(FileDevice::open(file)?);
    let mut budget = Budget::for_packed(packed.size());
    let device = Unpacking::new(packed.size(), Some(limit))
        .take_off_wrappers(packed, &mut budget, &mut Vec::new())
        .map_err(as_io)?;
    let Some((mut archive, mut members)) = Archive::open(&device, &budget).map_err(as_io)? else {
        return Err(io::Error::other("it is no zip or tar archive"));
    };
    fs::create_dir(to)?;
    // Links come last, so that no file is written through one.
    members.sort_by_key(|member| matches!(member.kind, MemberKind::Symlink(_)));
    let mut writer = MemberWriter {
        to,
        quota: Quota::new(limit),
        time: SystemTime::now(),
    };
    let mut failed = Vec::new();
    for member in &members {
        let steps = member_steps(&member.name);
        let path: PathBuf = steps.clone().take_while(|step| step != "..").collect();
        let written = match steps.clone().all(|step| step != "..") {
            true => writer.write(&mut archive, member, &path),
            false => Err(io::Error::other("it leads out of its folder")),
        };
        match written {
            Err(error) if writer.quota.is_spent() => return Err(error),
            Err(error) => failed.push((path, after_name(&member.name, error))),
            Ok(()) => {}
        }
    }
    Ok(failed)
}

struct MemberWriter<'a> {
    to: &'a Path,
    quota: Quota,
    time: SystemTime,
}

impl MemberWriter<'_> {
    fn write(&mut self, archive: &mut Archive, member: &Member, path: &Path) -> io::Result<()> {
        self.quota.spend(BYTES_PER_ENTRY)?;
        self.make_folders(path.parent().unwrap_or(path))?;
        let to = self.to.join(path);
        match &member.kind {
            MemberKind::Directory => self.make_folders(path),
            MemberKind::File(storage) => {
                let content = archive.reader(storage).map_err(as_io)?;
                let file = self.quota.write(&to, content, member.is_executable)?;
                file.set_modified(self.time)
            }
            MemberKind::Symlink(storage) => {
                let mut target = Vec::new();
                let content = archive.reader(storage).map_err(as_io)?;
                content.take(LONGEST_TARGET).read_to_end(&mut target)?;
                symlink(name_from_bytes(target), to)
            }
            MemberKind::Special => Ok(()),
        }
    }

    /// Unlike `create_dir_all`, this does not take a link for the folder that it leads to.
    fn make_folders(&mut self, path: &Path) -> io::Result<()> {
        let mut folder = self.to.to_owned();
        for name in path {
            folder.push(name);
            if !fs::symlink_metadata(&folder).is_ok_and(|metadata| metadata.is_dir()) {
                self.quota.spend(BYTES_PER_ENTRY)?;
                fs::create_dir(&folder)?;
            }
        }
        Ok(())
    }
}
