//! Changes one field at a time, puts the checksums right, and holds the verdict against e2fsck's.

mod excuses;
mod mutations;

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};

use fsaudit_auditor::{Severity, audit};
use fsaudit_dumper::{Image, OpenOptions};
use fsaudit_formats::{Convert, Device};
use rayon::prelude::*;

use crate::support::{Sandbox, noise};
use excuses::Excuses;
use mutations::Subject;

const FEATURE_SETS: [&str; 8] = [
    "-t ext2 -b 1024 -I 128 -g 1024",
    "-t ext3 -b 1024 -g 2048",
    "-t ext4 -b 1024 -g 1024",
    "-t ext4 -b 4096 -O ^has_journal,^metadata_csum,uninit_bg,^64bit,^huge_file",
    "-t ext4 -b 1024 -g 512 -O ^has_journal,inline_data,meta_bg,^resize_inode,^flex_bg",
    "-t ext4 -b 1024 -C 4096 -O ^has_journal,bigalloc",
    "-t ext4 -b 1024 -O quota,project,orphan_file,metadata_csum_seed,sparse_super2",
    "-t ext4 -b 2048 -O ^has_journal,ea_inode,large_dir,casefold",
];

fn base_image(sandbox: &Sandbox, options: &str) -> Arc<Vec<u8>> {
    sandbox.mke2fs(options, "4M");
    sandbox.write("value", noise(3, 400));
    sandbox.write("huge", noise(4, 2048));
    sandbox.debugfs("ea_set /small user.tiny yes; ea_set /file user.one 1; ea_set -f value /file user.long; ea_set /a trusted.x y");
    if options.contains("ea_inode") {
        sandbox.debugfs("ea_set -f huge /big user.huge");
    }
    // debugfs keeps neither quotas nor every sector count.
    assert!(sandbox.run("e2fsck -fy a.img").status <= 1);
    sandbox.assert_sound("a.img");
    Arc::new(sandbox.read("a.img"))
}

/// How often each word of [`check_repair`] came up.
static REPAIRS: Mutex<BTreeMap<&str, u64>> = Mutex::new(BTreeMap::new());

/// e2fsck must accept whatever a repair calls mended, and a second repair must have nothing to do.
fn check_repair(sandbox: &Sandbox, name: &str, bytes: Vec<u8>) -> Result<&'static str, String> {
    let Ok((first, mended)) = fsaudit_builder::repair::in_memory(Arc::new(bytes)) else {
        return Ok("refused");
    };
    if !first.remaining.is_empty() {
        return Ok("errors remain");
    }
    sandbox.write(name, mended.read_up_to(0, usize::MAX).unwrap());
    let problems = sandbox.problems(name);
    std::fs::remove_file(sandbox.path(name)).unwrap();
    if !problems.is_empty() {
        return Err(format!("e2fsck objects to the repair: {problems:?}"));
    }
    match fsaudit_builder::repair::in_memory(mended)
        .unwrap()
        .0
        .steps
        .first()
    {
        Some(step) => Err(format!("a second repair has more to do: {step:?}")),
        None if first.steps.is_empty() => Ok("nothing to repair"),
        None => Ok("mended"),
    }
}

/// What came of one change: a word for an agreement, or a description of a disagreement.
fn compare(
    sandbox: &Sandbox,
    subject: &Subject,
    seed: u64,
    excuses: &Excuses,
) -> Result<&'static str, String> {
    let (change, plan) = subject.mutate(seed);
    let bytes = plan.read_up_to(0, usize::MAX).unwrap();
    let name = format!("{seed}.img");
    sandbox.write(&name, &bytes);
    let mut theirs = sandbox.problems(&name);
    std::fs::remove_file(sandbox.path(&name)).unwrap();
    let repaired =
        check_repair(sandbox, &name, bytes.clone()).map_err(|why| format!("{change}: {why}"))?;
    REPAIRS
        .lock()
        .unwrap()
        .entry(repaired)
        .and_modify(|count| *count += 1)
        .or_insert(1);

    let audited = Image::open(bytes, &OpenOptions::default()).and_then(|image| audit(&image));
    let ours = match audited {
        Ok(findings) => findings,
        Err(_) if !theirs.is_empty() => return Ok("both object"),
        Err(error) => return Err(format!("{change}: only the audit refuses: {error}")),
    };
    let errors: Vec<_> = ours
        .iter()
        .filter(|finding| finding.kind.severity == Severity::Error)
        .collect();
    match (theirs.is_empty(), errors.is_empty()) {
        (false, false) => Ok("both object"),
        (true, true) => Ok("both accept"),
        (false, true) => {
            theirs.retain(|problem| !excuses.cover_problem(problem, &ours));
            let warned: Vec<_> = ours.iter().map(|finding| finding.kind.code).collect();
            match theirs.first() {
                None => Ok("the audit only warns, as documented"),
                Some(_) => Err(format!(
                    "{change}: only e2fsck objects: {theirs:?}, against {warned:?}"
                )),
            }
        }
        (true, false) => match errors
            .iter()
            .find(|error| !excuses.cover_error(error, &errors))
        {
            None => Ok("the audit is stricter, as documented"),
            Some(error) => Err(format!(
                "{change}: only the audit objects: {} [{}], after [{}]",
                error.message, error.kind.code, errors[0].kind.code
            )),
        },
    }
}

#[test]
fn the_audit_agrees_with_e2fsck() {
    let cases: u64 =
        std::env::var("DIFFERENTIAL_CASES").map_or(240, |count| count.parse().unwrap());
    let excuses = Excuses::from_manual();
    let mut tally = BTreeMap::<_, u64>::new();
    let mut disagreements = Vec::new();
    for (set, options) in FEATURE_SETS.iter().enumerate() {
        let sandbox = Sandbox::new();
        let subject = Subject::new(base_image(&sandbox, options));
        let seeds: Vec<_> = (set.to_u64()..cases).step_by(FEATURE_SETS.len()).collect();
        let outcomes: Vec<_> = seeds
            .par_iter()
            .map(|&seed| compare(&sandbox, &subject, seed, &excuses))
            .collect();
        for (seed, outcome) in seeds.iter().zip(outcomes) {
            match outcome {
                Ok(word) => *tally.entry(word).or_default() += 1,
                Err(text) => disagreements.push(format!("{text} (set {set}, seed {seed})")),
            }
        }
    }
    let repairs = REPAIRS.lock().unwrap();
    println!("{cases} cases: {tally:#?}\nrepairs: {repairs:#?}");
    disagreements.sort();
    assert!(
        disagreements.is_empty(),
        "{} disagreements:\n{}",
        disagreements.len(),
        disagreements.join("\n")
    );
    assert!(
        repairs["mended"] > tally["both object"] * 9 / 10,
        "too few are mended"
    );
    assert!(
        tally["both object"] > cases / 4 && tally["both accept"] > cases / 20,
        "the changes are one-sided"
    );
}
