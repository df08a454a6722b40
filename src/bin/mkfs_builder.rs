//! The `mkfs_builder` program.

fn main() -> std::process::ExitCode {
    fsaudit::run::<fsaudit::dropins::MkfsBuilder>()
}
