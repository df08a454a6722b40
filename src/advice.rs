//! Says what to do about an error. The libraries know nothing of commands and flags, so all advice
//! that names one is here.

use std::error::Error;
use std::io::{self, ErrorKind};

use fsaudit_builder::error::{
    BadFault, BadOptions, BadPath, BadUndo, Error as BuildError, Uneditable,
};
use fsaudit_formats::host::is_medium_error;
use fsaudit_formats::output::OutputError;
use fsaudit_formats::text::{BeyondClassic, WriteError};
use fsaudit_formats::{FileErrorKind, Limit, ReadError};
use fsaudit_tree::{Error as TreeError, Fault};

use crate::grading::Error as GradingError;

type Advice = Option<&'static str>;

const AUDIT_SAYS_WHY: &str = "`fsaudit audit` says why";

/// The whole message, and then the next step if there is one to add.
pub fn explain(error: &anyhow::Error) -> String {
    with_advice(format!("{error:#}"), error.chain().find_map(for_cause))
}

pub fn explain_opening(error: &ReadError) -> String {
    with_advice(error.to_string(), for_opening(error))
}

fn with_advice(mut message: String, advice: Advice) -> String {
    message.extend(advice.map(|step| format!("; {step}")));
    message
}

fn for_cause(cause: &(dyn Error + 'static)) -> Advice {
    if let Some(error) = cause.downcast_ref() {
        for_opening(error)
    } else if let Some(error) = cause.downcast_ref() {
        for_building(error)
    } else if let Some(error) = cause.downcast_ref() {
        for_tree(error)
    } else if let Some(WriteError::Read(error)) = cause.downcast_ref() {
        for_opening(error)
    } else if let Some(error) = cause.downcast_ref() {
        for_grading(error)
    } else if let Some(error) = cause.downcast_ref() {
        for_output(error)
    } else if cause.is::<BeyondClassic>() {
        Some("`fsaudit dump` without --classic writes the full dialect")
    } else {
        for_host(cause.downcast_ref()?)
    }
}

fn for_opening(error: &ReadError) -> Advice {
    match error {
        ReadError::Io(error) => for_host(error),

        ReadError::Limit(Limit::Unpacked { .. } | Limit::Zeros { .. }) => {
            Some("raise that with --unpack-limit")
        }
        ReadError::NoSuchRegion { present, .. } if present.is_empty() => {
            Some("name the whole image, and leave out --partition")
        }
        ReadError::SeveralVolumes { .. } => Some("name one of them, or choose it with --partition"),
        ReadError::Unrecognised { looks_like: None } => {
            Some("name an image or a dump, and give --offset if it starts further in")
        }
        ReadError::Overwritten { .. } => {
            Some("write nothing to it, and add --from-backup to read that")
        }
        ReadError::NeedsJournal(_) => {
            Some("name that with --journal, or audit the raw state with --no-replay")
        }
        ReadError::NotUtf8 { .. } => Some(
            "save it as UTF-8, or tell fsaudit what it is in, as with --encoding windows-1252 or --encoding utf-16le",
        ),
        ReadError::NoVolume => Some("`fsaudit info` lists them"),
        ReadError::NoSuperblock => Some(AUDIT_SAYS_WHY),
        ReadError::File(error) => for_file(&error.kind),
        _ => None,
    }
}

fn for_file(kind: &FileErrorKind) -> Advice {
    Some(match kind {
        FileErrorKind::NotFound(_) | FileErrorKind::NotBelowDirectory(_) => {
            "`fsaudit ls` shows what there is, and with --deleted what there was"
        }
        FileErrorKind::UnusedInode(_) => "`fsaudit ls -r` lists those that are",
        FileErrorKind::WrongKind(_) => "use `fsaudit ls`",
        FileErrorKind::LinkLoop => "`fsaudit ls` shows where each leads",
        _ => AUDIT_SAYS_WHY,
    })
}

fn for_tree(error: &TreeError) -> Advice {
    match error {
        TreeError::Io(error) => for_host(error),
        TreeError::Image(error) => for_opening(error),
        TreeError::Source {
            fault: Fault::WhichImage(_),
            ..
        } => Some("name it with --container-image"),
        _ => None,
    }
}

fn for_grading(error: &GradingError) -> Advice {
    match error {
        GradingError::Io(error) => for_host(error),
        GradingError::NotBlessed(_) => Some("run the staff's solution with --bless first"),
        GradingError::NoSandbox(_) => Some(
            "install the package bubblewrap and allow it user namespaces, or pass --no-sandbox on a \
             machine that you can throw away",
        ),
        _ => None,
    }
}

fn for_building(error: &BuildError) -> Advice {
    Some(match error {
        BuildError::Io(error)
        | BuildError::Undo {
            why: BadUndo::Io(error),
            ..
        } => return for_host(error),
        BuildError::Output { why, .. } => return for_building(why),
        BuildError::Name(error) => return for_output(error),
        BuildError::FormatInterrupted(_) => "`fsaudit recover` puts that back",
        BuildError::Read(error) => return for_opening(error),
        BuildError::Source(error) => return for_tree(error),
        BuildError::Interrupted(_) => "`fsaudit recover` or the next edit finishes it",
        BuildError::Options(BadOptions::NoSize) => "give --size or --from",
        BuildError::Options(BadOptions::DeviceTooSmall { .. }) => "give a smaller size",
        BuildError::Options(BadOptions::WouldReplace(_)) => "add --force to replace that",
        BuildError::Image(Uneditable::NoLog(_)) => {
            "if it has another hard link, run `fsaudit recover` on that name"
        }
        BuildError::Path(BadPath::Taken(_)) => "`fsaudit add --replace` does that in one step",
        BuildError::Image(Uneditable::Damaged(_)) => {
            "`fsaudit audit` lists all that is wrong, and `fsaudit repair` mends it"
        }
        BuildError::Image(Uneditable::GuessedSectors(_)) => "say which with --sector-size",
        BuildError::Image(Uneditable::DataInTheWay { .. }) => {
            "if it is not needed, erase it by giving that --offset and --length to `fallocate --punch-hole`"
        }
        BuildError::Image(Uneditable::NeedsRecovery) => {
            "`fsaudit repair --in-place` replays it too"
        }
        BuildError::Image(Uneditable::HalfWritten) => "run `fsaudit recover` first",
        BuildError::Image(Uneditable::NotExt2s(_)) => "`fsaudit convert` turns ext2 into ext2s",
        BuildError::Image(Uneditable::AlreadyExt2s) => "`fsaudit recount` rewrites its counters",
        BuildError::Path(BadPath::SourceIsDirectory(_)) => "add it with -r",
        BuildError::Path(BadPath::NotEmpty(_) | BadPath::IsDirectory(_)) => "remove it with -r",
        BuildError::Path(BadPath::NotFound(_)) => "`fsaudit ls` shows what there is",
        BuildError::Path(BadPath::NotDirectory(_) | BadPath::NotRegular(_)) => {
            "`fsaudit ls -r` shows those that are"
        }
        BuildError::Fault(BadFault::Unknown(_) | BadFault::NoVictim(_)) => {
            "--list shows the faults that apply"
        }
        _ => return None,
    })
}

fn for_output(error: &OutputError) -> Advice {
    match error {
        OutputError::NotBlank => Some("add --force to replace it"),
        OutputError::Io(error) => for_host(error),
        _ => None,
    }
}

fn for_host(error: &io::Error) -> Advice {
    Some(match error.kind() {
        ErrorKind::NotFound | ErrorKind::NotADirectory | ErrorKind::InvalidFilename => {
            "check the path"
        }
        ErrorKind::IsADirectory | ErrorKind::AlreadyExists => "choose another name",
        ErrorKind::PermissionDenied => "check its permissions, and those of its folder",
        ErrorKind::ReadOnlyFilesystem => "work in a folder that can be written",
        ErrorKind::StorageFull | ErrorKind::QuotaExceeded => "make room, or write somewhere else",
        ErrorKind::FileTooLarge => "check `ulimit -f`, or write to a file system for larger files",
        _ if is_medium_error(error) => "the medium may be failing, so work on a copy",
        _ => return None,
    })
}
