//! The `robin` program.

fn main() -> std::process::ExitCode {
    fsaudit::run::<fsaudit::dropins::Robin>()
}
