//! The `cos_mkfs` program.

fn main() -> std::process::ExitCode {
    fsaudit::run::<fsaudit::dropins::CosMkfs>()
}
