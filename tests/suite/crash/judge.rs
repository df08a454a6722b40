//! Holds fsaudit's verdict on an image, and its files, against Linux and e2fsck.

use fsaudit_auditor::{Severity, audit};
use fsaudit_dumper::OpenOptions;

use super::listing::{self, Listing};
use super::mount::Mount;
use crate::support::Sandbox;

/// A word for an agreement, or a description of a disagreement.
pub type Outcome = Result<&'static str, String>;

pub const DAMAGED: &str = "damaged for both";

struct Opinion {
    first_error: Option<String>,
    files: Result<Listing, String>,
}

fn opinion(sandbox: &Sandbox, name: &str) -> Opinion {
    let options = OpenOptions {
        journal: Some(sandbox.path(&format!("{name}.journal"))),
        ..OpenOptions::default()
    };
    let input = fsaudit_dumper::open(sandbox.path(&format!("{name}.img")), &options).unwrap();
    let image = input.into_only_volume().unwrap().image().unwrap();
    let findings = audit(&image).unwrap();
    let error = findings
        .iter()
        .find(|finding| finding.kind.severity == Severity::Error);
    Opinion {
        first_error: error.map(|finding| finding.message.clone()),
        files: listing::of_image(&image).map_err(|error| error.to_string()),
    }
}

impl Opinion {
    fn agrees_with(self, expected: &Listing) -> Result<(), String> {
        if let Some(error) = self.first_error {
            return Err(format!("only the audit objects: {error}"));
        }
        listing::first_difference(expected, &self.files?).map_or(Ok(()), Err)
    }
}

fn complaints(sandbox: &Sandbox, name: &str) -> Option<String> {
    let has_journal = sandbox.path(&format!("{name}.journal")).exists();
    let journal = if has_journal {
        format!("-j {name}.journal")
    } else {
        String::new()
    };
    sandbox.complaints(&format!("{journal} {name}.img"))
}

/// An image that needs no replay. e2fsck says whether it is healthy, and only then is it mounted.
pub fn as_it_is(sandbox: &Sandbox, name: &str) -> Outcome {
    let ours = opinion(sandbox, name);
    // Its totals may be stale, and it may have orphans.
    super::copy(sandbox, name, "judged");
    if !sandbox.path("judged.journal").exists() {
        sandbox.run("e2fsck -p -E journal_only judged.img");
    }
    let has_journal = sandbox.path("judged.journal").exists();
    let journal = if has_journal { "-j judged.journal" } else { "" };
    let theirs = sandbox.problems(&format!("{journal} judged.img"));
    if theirs.iter().any(|problem| !problem.is_about_totals()) {
        return match ours.first_error {
            Some(_) => Ok(DAMAGED),
            None => Err(format!("only e2fsck objects: {theirs:?}")),
        };
    }
    let mount = Mount::new(sandbox, "judged", "ro").ok_or("Linux refuses what e2fsck accepts")?;
    ours.agrees_with(&listing::of_mount(&mount.root()))?;
    Ok("healthy, with the files that Linux shows")
}

/// An image whose journal awaits replay. `synced` is the mounted tree, if all of it was durable.
pub fn after_recovery(sandbox: &Sandbox, name: &str, synced: Option<&Listing>) -> Outcome {
    let ours = opinion(sandbox, name);
    super::copy(sandbox, name, "judged");
    let is_recovered = Mount::new(sandbox, "judged", "rw").is_some();
    if is_recovered && complaints(sandbox, "judged").is_none() {
        let mount = Mount::new(sandbox, "judged", "ro").ok_or("Linux refuses its own recovery")?;
        ours.agrees_with(&listing::of_mount(&mount.root()))?;
        return Ok("unclean, with the files that Linux recovers");
    }
    match (synced, &ours.first_error) {
        (Some(synced), _) => ours
            .agrees_with(synced)
            .map(|()| "Linux's recovery fails; the files are those that were synced"),
        (None, Some(_)) => Ok("Linux's recovery fails; no judge, and the audit objects"),
        (None, None) => Ok("Linux's recovery fails; no judge, and the audit only warns"),
    }
}
