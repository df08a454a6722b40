//! The `mkfs_adder` program.

fn main() -> std::process::ExitCode {
    fsaudit::run::<fsaudit::dropins::MkfsAdder>()
}
