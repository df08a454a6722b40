//! Plans that pass the audit, and that only the second gate can refuse.

use std::sync::Arc;

use fsaudit_formats::rows::{Mode, RowSource};
use fsaudit_formats::{BlockNo, InodeNo};
use fsaudit_tree::{Field, Tree};

use super::{Intent, Proposal, verify_build};
use crate::edit::Edit;
use crate::edit::tests::{file, original, tree};
use crate::error::{Error, Result};
use crate::ext::Editor;
use crate::warning::Listener;
use crate::{AddOptions, Clock, Format, MkfsOptions, Original, ext};

fn proposal_of(
    original: &Original,
    job: impl FnOnce(&mut Edit<'_>) -> Result<InodeNo>,
) -> Proposal {
    Edit::run(original, &Listener::default(), job).unwrap().0
}

/// The path and the aspect that the gate objects to.
fn objection<T>(verdict: Result<T>) -> (String, Field) {
    match verdict.err() {
        Some(Error::NotConserved { path, aspect }) => (path.to_string(), aspect),
        other => panic!("the gate says {other:?}"),
    }
}

#[test]
fn a_plan_that_drops_a_file_is_refused() {
    let original = original();
    for path in ["/etc/hostname", "/greeting", "/etc"] {
        let mut proposal = proposal_of(&original, |edit| edit.remove(path.as_bytes(), true));
        proposal.verify_edit(&original.image).unwrap();
        proposal.intent = Intent::default();
        let (named, aspect) = objection(proposal.verify_edit(&original.image));
        assert!(named.starts_with(path), "{named}");
        assert_eq!(aspect, Field::Presence);
    }
}

#[test]
fn a_plan_that_invents_a_file_or_leaves_one_out_is_refused() {
    let original = original();
    let new = Tree::of(file(b"new"));
    let Proposal { plan, intent } = proposal_of(&original, |edit| {
        edit.add(&new, b"/new", &AddOptions::default())
    });
    let unasked = Proposal {
        plan,
        intent: Intent::default(),
    };
    let undone = Proposal {
        plan: Editor::open(&original).unwrap().finish().unwrap().plan,
        intent,
    };
    for proposal in [unasked, undone] {
        let verdict = proposal.verify_edit(&original.image);
        assert_eq!(objection(verdict), ("/new".into(), Field::Presence));
    }
}

#[test]
fn a_plan_that_changes_another_file_is_refused() {
    let original = original();
    let rows = original.rows_at(b"/etc/hostname").unwrap();
    let verdict = |change: &dyn Fn(&mut Editor, InodeNo, BlockNo)| {
        let mut editor = Editor::open(&original).unwrap();
        change(&mut editor, rows.number, rows.extents[0].block);
        let proposal = Proposal {
            plan: editor.finish().unwrap().plan,
            intent: Intent::default(),
        };
        let (path, aspect) = objection(proposal.verify_edit(&original.image));
        assert_eq!(path, "/etc/hostname");
        aspect
    };
    let of_block = verdict(&|editor, _, block| editor.disk.overlay.block(block).unwrap()[0] = b'f');
    assert_eq!(of_block, Field::Content);
    let of_filling = verdict(&|editor, _, block| {
        let other = Arc::new(b"fox\n".to_vec().into());
        editor
            .data
            .fill(fsaudit_formats::Run::one(block), &other, 0);
    });
    assert_eq!(of_filling, Field::Content);
    let of_owner = verdict(&|editor, inode, _| {
        let disk = &mut editor.disk;
        disk.update_inode(inode, |raw| raw.set_owner(7, 0)).unwrap();
    });
    assert_eq!(of_owner, Field::Owner);
}

#[test]
fn a_build_must_hold_all_of_its_source() {
    let mut built = tree();
    let clock = Clock::read().unwrap();
    let plan = ext::build(Format::Ext4, &mut built, &MkfsOptions::default(), clock).unwrap();
    let image = verify_build(&plan, &built).unwrap();
    assert!(image.volume().ext.is_some());

    let etc = built.child(Tree::ROOT, b"etc").unwrap();
    let hostname = built.child(etc, b"hostname").unwrap();
    let objection_to = |change: &dyn Fn(&mut Tree)| {
        let mut source = built.clone();
        change(&mut source);
        objection(verify_build(&plan, &source))
    };
    let of_hostname = |aspect| ("/etc/hostname".to_owned(), aspect);
    let with_capability = objection_to(&|source| {
        let attributes = &mut source[hostname].attributes;
        attributes.insert(b"security.capability".to_vec(), vec![1; 20]);
    });
    assert_eq!(with_capability, of_hostname(Field::Attributes));
    let with_mode = objection_to(&|source| source[hostname].mode = Mode(0o104_755));
    assert_eq!(with_mode, of_hostname(Field::Mode));
    let with_content = objection_to(&|source| source[hostname] = file(b"fox\n"));
    assert_eq!(with_content, of_hostname(Field::Content));
    let with_more = objection_to(&|source| _ = source.insert(b"/etc/more", file(b"")));
    assert_eq!(with_more, ("/etc/more".into(), Field::Presence));
    let (_, without_link) = objection_to(&|source| {
        let copy = source[source.child(etc, b"motd").unwrap()].clone();
        source.add(Tree::ROOT, b"greeting", copy);
    });
    assert_eq!(without_link, Field::Links);
}

#[test]
fn a_plan_that_the_audit_faults_is_refused_by_the_first_gate() {
    let original = original();
    let inode = original.rows_at(b"/etc/hostname").unwrap().number;
    let mut editor = Editor::open(&original).unwrap();
    let disk = &mut editor.disk;
    disk.update_inode(inode, |raw| raw.i_links_count = 2.into())
        .unwrap();
    let proposal = Proposal::without_effect(editor.finish().unwrap().plan);
    match proposal.verify_edit(&original.image) {
        Err(Error::Inconsistent(finding)) => assert_eq!(finding.kind.code, "link-count"),
        other => panic!("the gate says {other:?}"),
    }
}
