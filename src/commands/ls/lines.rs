//! Spells the lines of a listing.

use std::fmt::{self, Write as _};

use fsaudit_dumper::files::{DirEntry, EntryState, Metadata};
use fsaudit_formats::rows::FileKind;
use fsaudit_formats::{DeviceNumber, Escaped, InodeNo, Timestamp};

/// Some lines, and what is to be said about them.
#[derive(Default)]
pub struct Lines {
    is_long: bool,
    pub text: String,
    /// What could not be listed as it should be.
    pub problems: Vec<String>,
    /// The latest time that was spelled. Neighbours often have the same.
    recent_time: Option<(Timestamp, String)>,
}

impl Lines {
    pub fn new(is_long: bool) -> Self {
        Self {
            is_long,
            ..Self::default()
        }
    }

    pub fn add_entry(&mut self, entry: &DirEntry, path: &str) -> fmt::Result {
        let remark = match entry.state() {
            EntryState::Dangling => " (its inode is not in use)",
            EntryState::Unreadable => " (its inode cannot be read)",
            EntryState::Deleted => " (deleted)",
            EntryState::Reused => " (deleted; its inode has been reused)",
            EntryState::Erased => " (deleted; its inode number was erased)",
            _ => "",
        };
        if entry.state() == EntryState::Unreadable {
            let problem = format!("{path}: its inode cannot be read");
            self.problems.push(problem);
        }
        self.add_line(entry.inode(), entry.metadata(), path, remark)
    }

    pub fn add_line(
        &mut self,
        inode: InodeNo,
        metadata: Option<&Metadata>,
        name: &str,
        remark: &str,
    ) -> fmt::Result {
        let live = metadata.filter(|metadata| !metadata.is_deleted());
        if let Some(cause) = live.and_then(Metadata::doubt) {
            self.problems
                .push(format!("{name}: its line may be wrong, since {cause}"));
        }
        self.add_columns(inode, metadata)?;
        self.text.push_str(name);
        if let Some(metadata) = metadata {
            self.add_extras(metadata)?;
        }
        self.text.push_str(remark);
        self.text.push('\n');
        Ok(())
    }

    /// What comes before a name.
    pub fn add_columns(&mut self, inode: InodeNo, metadata: Option<&Metadata>) -> fmt::Result {
        let kind = metadata.map_or(FileKind::Unknown, Metadata::kind);
        let line = &mut self.text;
        let [mut first, mut second] = [itoa::Buffer::new(); 2];
        add_column(line, 8, &[first.format(inode.0)]);
        write!(line, "{kind} ")?;
        if !self.is_long {
            return Ok(());
        }
        let Some(file) = metadata else {
            return write!(line, "{0:>4} {0:>3} {0:>11} {0:>12} {0:>19} ", '?');
        };
        let permissions = u32::from(file.mode().permissions());
        let octal_digit = |shift: u32| char::from_digit((permissions >> shift) & 0o7, 8);
        line.extend([9, 6, 3, 0].into_iter().filter_map(octal_digit));
        line.push(' ');
        add_column(line, 3, &[first.format(file.links())]);
        let owner = [first.format(file.uid()), ":", second.format(file.gid())];
        add_column(line, 11, &owner);
        match file.device() {
            Some(DeviceNumber { major, minor }) => {
                add_column(line, 12, &[first.format(major), ", ", second.format(minor)])
            }
            None => add_column(line, 12, &[first.format(file.size())]),
        }
        let time = file.mtime().seconds;
        self.recent_time.take_if(|(recent, _)| *recent != time);
        let spell = || (time, time.readable());
        let (_, spelled) = self.recent_time.get_or_insert_with(spell);
        add_column(line, 19, &[spelled]);
        Ok(())
    }

    /// What comes after a name.
    fn add_extras(&mut self, metadata: &Metadata) -> fmt::Result {
        let text = &mut self.text;
        if let Some(target) = metadata.link_target() {
            write!(text, " -> {}", Escaped(target))?;
        }
        for attribute in metadata.attributes() {
            let name = Escaped(&attribute.name);
            write!(text, " [{name}")?;
            if self.is_long {
                text.extend([", ", itoa::Buffer::new().format(attribute.size), " bytes"]);
            }
            text.push(']');
        }
        Ok(())
    }
}

/// Aligns `parts` to the right. `format!` would pad them a space at a time, which takes longer than
/// to read the inode.
fn add_column(line: &mut String, width: usize, parts: &[&str]) {
    const SPACES: &str = "                    ";
    let length = parts.iter().map(|part| part.len()).sum();
    line.push_str(&SPACES[..width.saturating_sub(length)]);
    line.extend(parts.iter().copied());
    line.push(' ');
}
