//! The `lab3a` program.

fn main() -> std::process::ExitCode {
    fsaudit::run::<fsaudit::dropins::Lab3a>()
}
