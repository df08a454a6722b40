//! The commands of a script, with their options and operands.

use std::ffi::OsString;

use fsaudit_formats::{FileTime, Uuid};

use super::letters::{FlagChange, ModeChange};
use super::operands::{self, Capabilities, NodeKind};
use super::paths::Transfer;

#[derive(Debug, clap::Parser)]
#[command(
    no_binary_name = true,
    args_override_self = true,
    arg_required_else_help = false,
    disable_help_subcommand = true,
    disable_help_flag = true
)]
pub enum Command {
    Mkdir {
        #[arg(short)]
        parents: bool,
        #[arg(required = true)]
        paths: Vec<OsString>,
    },
    Put {
        #[arg(short, short_alias = 'R')]
        recursive: bool,
        #[command(flatten)]
        files: Transfer,
    },
    Rm {
        #[arg(short, short_alias = 'R')]
        recursive: bool,
        #[arg(short)]
        force: bool,
        #[arg(required_unless_present = "force")]
        paths: Vec<OsString>,
    },
    Mv {
        /// `-f` only stops questions, and a script asks none.
        #[arg(short = 'f')]
        _force: bool,
        #[command(flatten)]
        files: Transfer,
    },
    Ln(Ln),
    Mknod(Mknod),
    Chmod {
        #[arg(short = 'R')]
        recursive: bool,
        #[arg(allow_hyphen_values = true, value_parser = ModeChange::parse)]
        mode: ModeChange,
        #[arg(required = true)]
        paths: Vec<OsString>,
    },
    Chown {
        #[arg(short = 'R')]
        recursive: bool,
        #[arg(short = 'h')]
        of_link: bool,
        owner: OsString,
        #[arg(required = true)]
        paths: Vec<OsString>,
    },
    Touch {
        #[arg(short = 'd', value_parser = operands::time)]
        time: Option<FileTime>,
        #[arg(required = true)]
        paths: Vec<OsString>,
    },
    Setxattr {
        path: OsString,
        name: OsString,
        #[arg(allow_hyphen_values = true)]
        value: OsString,
    },
    Removexattr {
        path: OsString,
        name: OsString,
    },
    Setcap {
        #[arg(allow_hyphen_values = true, value_parser = Capabilities::parse)]
        capabilities: Capabilities,
        path: OsString,
    },
    Chattr {
        #[arg(allow_hyphen_values = true, value_parser = FlagChange::parse)]
        flags: FlagChange,
        #[arg(required = true, allow_hyphen_values = true)]
        paths: Vec<OsString>,
    },
    Label {
        label: OsString,
    },
    Uuid {
        #[arg(value_parser = operands::uuid)]
        uuid: Uuid,
    },
    Trim,
}

#[derive(Debug, clap::Args)]
pub struct Ln {
    #[arg(short)]
    pub symbolic: bool,
    #[arg(short)]
    pub force: bool,
    #[arg(short)]
    pub no_dereference: bool,
    #[command(flatten)]
    pub files: Transfer,
}

#[derive(Debug, clap::Args)]
pub struct Mknod {
    pub path: OsString,
    pub kind: NodeKind,
    #[arg(value_parser = operands::device_number)]
    pub numbers: Vec<u32>,
}
