//! The `fsaudit` program.

fn main() -> std::process::ExitCode {
    fsaudit::run::<fsaudit::Cli>()
}
