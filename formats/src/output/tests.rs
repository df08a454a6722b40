use std::fs::{self, Permissions};
use std::io::Write;
use std::os::unix::fs::{MetadataExt, PermissionsExt, symlink};

use super::*;

const ACL: &str = "system.posix_acl_access";

struct Folder(tempfile::TempDir);

impl Folder {
    fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    fn file(&self, name: &str, content: &[u8], mode: u32) -> PathBuf {
        let path = self.path(name);
        fs::write(&path, content).unwrap();
        fs::set_permissions(&path, Permissions::from_mode(mode)).unwrap();
        path
    }
}

fn write(path: &Path, inputs: &Inputs, replace: Replace<'_>) -> Result<Vec<NotKept>, OutputError> {
    let mut draft = Output::claim(path, inputs, replace)?.draft()?;
    draft.file.write_all(b"new")?;
    draft.publish()?;
    Ok(draft.not_kept)
}

fn mode(path: &Path) -> u32 {
    fs::metadata(path).unwrap().mode() & 0o777
}

/// The mode 0644, but the user 7 has the permissions `named`.
fn acl(named: u8) -> Vec<u8> {
    let entries = [
        (1, 6, !0),
        (2, named, 7),
        (4, 4, !0),
        (16, 4, !0),
        (32, 4, !0),
    ];
    let entry = |(tag, rwx, id): (u8, u8, u32)| [[tag, 0, rwx, 0], id.to_le_bytes()].concat();
    [vec![2, 0, 0, 0], entries.map(entry).concat()].concat()
}

#[test]
fn an_input_is_no_output_under_any_name() {
    let folder = Folder::new();
    let image = folder.file("a.img", b"old", 0o644);
    fs::hard_link(&image, folder.path("hard")).unwrap();
    symlink("a.img", folder.path("soft")).unwrap();
    let mut inputs = Inputs::of_image(&image);
    inputs.add(&folder.path("absent"));
    for name in ["a.img", "hard", "soft", "./absent"] {
        let written = write(&folder.path(name), &inputs, Replace::Anything);
        assert!(matches!(written, Err(OutputError::IsInput(_))), "{name}");
    }
}

#[test]
fn only_a_blank_file_or_the_commands_own_is_replaced_unforced() {
    let folder = Folder::new();
    let is_own = |head: &[u8]| head == b"own";
    let late_byte = [vec![0; 3 << 20], vec![1]].concat();
    for (old, if_blank, if_own) in [
        (&b""[..], true, true),
        (&[0; 9], true, true),
        (&[255; 9], true, true),
        (b"own", false, true),
        (b"aaa", false, false),
        (&late_byte, false, false),
    ] {
        for (replace, expected) in [(Replace::Blank, if_blank), (Replace::Own(&is_own), if_own)] {
            let path = folder.file("out", old, 0o644);
            assert_eq!(write(&path, &Inputs::default(), replace).is_ok(), expected);
            assert!(fs::read(path).unwrap() == if expected { b"new" } else { old });
        }
    }
}

#[test]
fn a_file_that_takes_the_name_meanwhile_stays() {
    let folder = Folder::new();
    let inputs = Inputs::default();
    let output = Output::claim(&folder.path("out"), &inputs, Replace::Blank).unwrap();
    let mut draft = output.draft().unwrap();
    let path = folder.file("out", b"other", 0o644);
    draft.publish().unwrap_err();
    assert_eq!(fs::read(path).unwrap(), b"other");
}

#[test]
fn a_link_that_leads_nowhere_yet_is_followed() {
    let folder = Folder::new();
    symlink("target", folder.path("link")).unwrap();
    write(&folder.path("link"), &Inputs::default(), Replace::Nothing).unwrap_err();
    write(&folder.path("link"), &Inputs::default(), Replace::Blank).unwrap();
    assert_eq!(fs::read(folder.path("target")).unwrap(), b"new");
}

#[test]
fn a_replacement_keeps_its_mode_as_far_as_the_image_allows() {
    let folder = Folder::new();
    for (image, old, new) in [
        (0o644, 0o666, 0o666),
        (0o644, 0o600, 0o600),
        (0o640, 0o664, 0o660),
        (0o600, 0o644, 0o600),
        (0o604, 0o644, 0o600),
    ] {
        let inputs = Inputs::of_image(&folder.file("a.img", b"", image));
        let path = folder.file("out", b"", old);
        let not_kept = write(&path, &inputs, Replace::Blank).unwrap();
        assert_eq!((mode(&path), not_kept.is_empty()), (new, old == new));
    }
}

#[test]
fn an_acl_is_kept_and_one_that_shuts_somebody_out_counts() {
    let folder = Folder::new();
    let image = folder.file("a.img", b"", 0o644);
    let path = folder.file("out", b"", 0o644);
    xattr::set(&path, ACL, &acl(6)).unwrap();
    xattr::set(&image, ACL, &acl(4)).unwrap();
    write(&path, &Inputs::of_image(&image), Replace::Anything).unwrap();
    assert_eq!(xattr::get(&path, ACL).unwrap(), Some(acl(6)));

    xattr::set(&image, ACL, &acl(0)).unwrap();
    write(&path, &Inputs::of_image(&image), Replace::Anything).unwrap();
    assert_eq!(mode(&path), 0o600);
}
