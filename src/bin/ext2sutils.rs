//! The `ext2sutils` program.

fn main() -> std::process::ExitCode {
    fsaudit::run::<fsaudit::dropins::Ext2sUtils>()
}
