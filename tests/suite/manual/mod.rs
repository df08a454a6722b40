//! The manual is true: its examples run, and its reference pages are those that the code gives.

mod reference;

use std::fs;
use std::path::PathBuf;

use fsaudit_formats::text::schemas;

use crate::support::{Sandbox, project};

/// Each page with its text.
fn pages() -> Vec<(PathBuf, String)> {
    let folders = [project().to_owned(), project().join("docs")];
    let entries = folders
        .iter()
        .flat_map(|folder| fs::read_dir(folder).unwrap());
    let paths = entries.map(|entry| entry.unwrap().path());
    let pages = paths.filter(|path| path.extension().is_some_and(|ending| ending == "md"));
    pages
        .map(|page| (page.clone(), fs::read_to_string(page).unwrap()))
        .collect()
}

fn blocks<'a>(text: &'a str, language: &'a str) -> impl Iterator<Item = &'a str> {
    let fenced = text.split("```").skip(1).step_by(2);
    fenced.filter_map(move |block| {
        block
            .strip_prefix(language)
            .filter(|rest| rest.starts_with('\n'))
    })
}

/// They build and install, which a test cannot do from inside Cargo.
#[test]
fn every_command_in_a_shell_block_is_run_by_a_script() {
    let scripts = [".ci/run", "scripts/check-install"];
    let scripts = scripts
        .map(|script| fs::read_to_string(project().join(script)).unwrap())
        .concat();
    let mut commands = 0;
    for (page, text) in pages() {
        for line in blocks(&text, "sh").flat_map(|block| block.trim().lines()) {
            let command = line.split(" #").next().unwrap().trim();
            let is_run = scripts.lines().any(|line| line.trim() == command);
            assert!(is_run, "{}: no script runs `{command}`", page.display());
            commands += 1;
        }
    }
    assert!(commands > 5);
}

#[test]
fn every_link_leads_to_a_page_and_a_heading() {
    let anchor = |heading: &str| -> String {
        let words = heading
            .trim_start_matches('#')
            .trim()
            .to_lowercase()
            .replace(' ', "-");
        words
            .chars()
            .filter(|&it| it.is_alphanumeric() || matches!(it, '-' | '_'))
            .collect()
    };
    for (page, text) in pages() {
        let links = text
            .split("](")
            .skip(1)
            .map(|rest| rest.split(')').next().unwrap());
        for link in links.filter(|link| !link.contains("://")) {
            let (file, wanted) = link.split_once('#').unwrap_or((link, ""));
            let target = if file.is_empty() {
                page.clone()
            } else {
                page.with_file_name(file)
            };
            assert!(target.exists(), "{}: {link}", page.display());
            if !wanted.is_empty() {
                let text = fs::read_to_string(target).unwrap();
                let mut headings = text.lines().filter(|line| line.starts_with('#'));
                assert!(
                    headings.any(|it| anchor(it) == wanted),
                    "{}: {link}",
                    page.display()
                );
            }
        }
    }
}

/// In a `console` block, each `$` line is run, and must print what follows it. `...` stands for the
/// rest. It must exit 0, or with the status of a closing comment such as `# exits 2`.
#[test]
fn every_example_prints_what_is_shown() {
    let mut examples = 0;
    let mut wrong = Vec::new();
    for (page, text) in pages() {
        let sandbox = Sandbox::with_assignments();
        let submissions = project().join("tests/submissions");
        sandbox.ok(&format!(
            "mkdir tests; cp -R '{}' tests",
            submissions.display()
        ));
        let blocks = blocks(&text, "console");
        for example in blocks.flat_map(|block| block.split("\n$ ").skip(1)) {
            let joined = example.replace("\\\n", " ");
            let (command, shown) = joined.split_once('\n').unwrap_or((&joined, ""));
            let done = sandbox.run(&format!("exec 2>&1; {command}"));
            let stated = command.rsplit_once("# exits ");
            let status = stated.map_or(0, |(_, status)| status.parse().unwrap());
            if done.status != status {
                wrong.push(format!(
                    "{}: `{command}` exits {}",
                    page.display(),
                    done.status
                ));
            }
            let printed = done.out;
            let matches = shown
                .trim_end()
                .strip_suffix("...")
                .map_or(printed.trim_end() == shown.trim_end(), |start| {
                    printed.starts_with(start)
                });
            if !matches {
                wrong.push(format!(
                    "{}: `{command}` prints:\n{printed}",
                    page.display()
                ));
            }
            examples += 1;
        }
    }
    assert!(wrong.is_empty(), "{}", wrong.join("\n"));
    assert!(examples > 30);
}

/// Compares what follows the marker in a page with `generated`. `UPDATE_DOCS=1` rewrites it.
fn assert_current(page: &str, generated: &str) {
    const MARKER: &str = "<!-- The rest is generated: UPDATE_DOCS=1 make test -->\n";
    let path = project().join("docs").join(page);
    let text = fs::read_to_string(&path).unwrap();
    let (written, current) = text.split_once(MARKER).unwrap();
    if std::env::var_os("UPDATE_DOCS").is_some() {
        return fs::write(path, [written, MARKER, generated].concat()).unwrap();
    }
    assert!(
        current == generated,
        "docs/{page} is out of date; run the tests with UPDATE_DOCS=1"
    );
}

#[test]
fn the_list_of_findings_is_the_catalogue() {
    let describe = |kind: &fsaudit_auditor::Kind| {
        format!(
            "\n## {} ({})\n`{}`. {} **Remedy:** {}\n",
            kind.code,
            kind.severity,
            kind.wording(),
            kind.cause,
            kind.whole_remedy()
        )
    };
    assert_current(
        "findings.md",
        &fsaudit_auditor::catalogue()
            .map(describe)
            .collect::<String>(),
    );
}

#[test]
fn the_list_of_rows_is_their_schemas() {
    let mut page = String::new();
    for schema in schemas() {
        page += &format!("\n## {}\n{}\n", schema.name, schema.about.trim());
        page += if schema.owned {
            "- `inode`: The inode that the row belongs to.\n"
        } else {
            ""
        };
        page.extend(
            schema
                .columns
                .iter()
                .map(|column| format!("- `{}`: {}\n", column.name, column.about.trim())),
        );
    }
    assert_current("rows.md", &page);
}

#[test]
fn the_list_of_commands_is_their_definitions() {
    assert_current("commands.md", &reference::page());
}

#[test]
fn every_help_ends_with_an_example_and_has_a_man_page() {
    let sandbox = Sandbox::new();
    sandbox.ok("fsaudit generate share; test -s share/completions/_fsaudit");
    for (name, _) in reference::commands() {
        let help = sandbox.ok(&format!("{name} --help"));
        let last_paragraph = help.trim_end().rsplit("\n\n").next().unwrap();
        assert!(last_paragraph.starts_with("Example"), "{name}");
        let page = format!("share/man/man1/{}.1", name.replace(' ', "-"));
        assert!(sandbox.path(&page).exists(), "{name}");
    }
}

#[test]
fn a_refusal_names_the_file_the_cause_and_the_next_step() {
    let sandbox = Sandbox::with_samples();
    sandbox.ok(
        "cp samples/healthy/ext2.img a.img; echo hello > hello; : > empty; printf XFSB > xfs.img",
    );
    sandbox.ok("tar -cf whole.tar hello; head -c 600 whole.tar > cut.tar");
    let commands = [
        "audit missing.img",
        "audit hello",
        "audit empty",
        "audit xfs.img",
        "dump samples/healthy/ext2-classic.csv",
        "dump a.img --out-dir hello/tables",
        "dump a.img > /dev/full",
        "cat a.img /missing",
        "add a.img missing",
        "rm missing.img /etc",
        "mkfs ext4 missing/b.img --size 1M",
        "mkfs ext4 b.img --from missing",
        "mkfs ext4 b.img --from cut.tar",
        "inject a.img --random 1 --output missing/b.img",
    ];
    let said = |command| {
        format!(
            "$ {command}\n{}",
            sandbox.exits(1, &format!("fsaudit {command}")).err
        )
    };
    insta::assert_snapshot!(commands.map(said).concat());
}
