//! The paths that a comparison leaves out.

use std::path::Path;

use fsaudit_base::host::name_from_bytes;
use globset::{GlobBuilder, GlobSet, GlobSetBuilder};

/// Globs as in a `.gitignore`: one with a slash is matched from the root, and one without against
/// each name. `*` stops at a slash, and `**` does not. A directory is left out with all in it.
#[derive(Clone, Debug, Default)]
pub struct Excluded(GlobSet);

impl Excluded {
    /// Fails with what is wrong with a glob.
    pub fn new(globs: &[impl AsRef<str>]) -> Result<Self, String> {
        let mut set = GlobSetBuilder::new();
        for glob in globs {
            let glob = glob.as_ref().trim_end_matches('/');
            let from_root = match glob.contains('/') {
                true => format!("/{}", glob.trim_start_matches("./").trim_start_matches('/')),
                false => format!("/**/{glob}"),
            };
            let built = GlobBuilder::new(&from_root).literal_separator(true).build();
            set.add(built.map_err(|error| format!("'{glob}' is no glob: {}", error.kind()))?);
        }
        set.build().map(Self).map_err(|error| error.to_string())
    }

    pub(super) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub(super) fn matches(&self, path: &[u8]) -> bool {
        self.0.is_match(Path::new(&name_from_bytes(path.to_vec())))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_glob_with_a_slash_starts_at_the_root_and_one_without_anywhere() {
        let excluded =
            Excluded::new(&["/var/*", "etc/*.bak", "*.pyc", "/tmp/", "/a/**/z"]).unwrap();
        for path in [
            "/var/log",
            "/etc/a.bak",
            "/a.pyc",
            "/x/y/a.pyc",
            "/tmp",
            "/a/b/c/z",
        ] {
            assert!(excluded.matches(path.as_bytes()), "{path}");
        }
        for path in ["/var", "/x/var/log", "/etc/x/a.bak", "/x/tmp", "/a.pyc2"] {
            assert!(!excluded.matches(path.as_bytes()), "{path}");
        }
    }

    #[test]
    fn a_malformed_glob_is_named() {
        assert!(
            Excluded::new(&["a["])
                .unwrap_err()
                .starts_with("'a[' is no glob")
        );
    }
}
