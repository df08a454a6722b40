//! The `lab3b` program.

fn main() -> std::process::ExitCode {
    fsaudit::run::<fsaudit::dropins::Lab3b>()
}
