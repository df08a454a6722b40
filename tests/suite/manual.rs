//! The manual is true: its examples run, and its reference pages are those that the code gives.

use std::fs;

use clap::CommandFactory;
use fsaudit_formats::text::schemas;

use crate::support::{Sandbox, project};

/// In a `console` block, each `$` line is run, and must print what follows it. `...` stands for the
/// rest. It must exit 0, or with the status of a closing comment such as `# exits 2`.
#[test]
fn every_example_prints_what_is_shown() {
    let pages = fs::read_dir(project().join("docs"))
        .unwrap()
        .map(|entry| entry.unwrap().path());
    let mut examples = 0;
    let mut wrong = Vec::new();
    for page in pages
        .filter(|page| page.extension().unwrap() == "md")
        .chain([project().join("README.md")])
    {
        let text = fs::read_to_string(&page).unwrap();
        let sandbox = Sandbox::with_assignments();
        let blocks = text
            .split("```console")
            .skip(1)
            .map(|rest| rest.split("```").next().unwrap());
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
            kind.template,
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
fn every_help_has_an_example_and_a_man_page() {
    let sandbox = Sandbox::new();
    sandbox.ok("fsaudit generate share; test -s share/completions/_fsaudit");
    let commands = fsaudit::Cli::command()
        .get_subcommands()
        .map(|command| format!("fsaudit {}", command.get_name()))
        .collect::<Vec<_>>();
    let programs = [
        "fsaudit",
        "lab3a",
        "lab3b",
        "mkfs_builder",
        "mkfs_adder",
        "ext2sutils",
        "ext2sutils rm",
        "robin",
        "robin check",
        "cos_mkfs",
    ];
    for command in commands.iter().map(String::as_str).chain(programs) {
        assert!(
            sandbox
                .ok(&format!("{command} --help"))
                .contains("\nExample"),
            "{command}"
        );
        assert!(
            sandbox
                .path(&format!("share/man/man1/{}.1", command.replace(' ', "-")))
                .exists(),
            "{command}"
        );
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
