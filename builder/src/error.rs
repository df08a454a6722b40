//! Why a job was not done. No message names a command or a flag: that advice is the caller's.

pub use fsaudit_editor::error::{
    Aspect, BadFault, BadOptions, BadPath, BadUndo, Error, Need, OutputError, Shortage, Uneditable,
    Unstorable,
};
