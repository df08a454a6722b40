//! The form in which a casefolded directory compares and hashes names.

use std::borrow::Cow;
use std::iter::once;

use caseless::Caseless;
use unicode_normalization::UnicodeNormalization;

/// The only value of `s_encoding`, from Linux's `fs/ext4/ext4.h`.
pub const EXT4_ENC_UTF8_12_1: u16 = 1;
/// In `s_encoding_flags`: a name that is not valid in the encoding is refused.
pub const SB_ENC_STRICT_MODE_FL: u32 = 1;

/// Folds `name`. Invalid UTF-8 stays as it is.
pub fn fold(name: &[u8]) -> Cow<'_, [u8]> {
    if name.is_ascii() {
        return name.to_ascii_lowercase().into();
    }
    let Ok(text) = str::from_utf8(name) else {
        return name.into();
    };
    // Linux folds each character by itself, and only then sorts the marks. An ignorable character
    // vanishes, but no mark moves across its place.
    let fold_one = |character| {
        once(character)
            .default_case_fold()
            .nfd()
            .default_case_fold()
    };
    let stretches = text.split(is_ignorable);
    let folded: String = stretches
        .flat_map(|stretch| stretch.chars().flat_map(fold_one).nfd())
        .collect();
    folded.into_bytes().into()
}

/// Unicode's `Default_Ignorable_Code_Point`.
fn is_ignorable(character: char) -> bool {
    matches!(u32::from(character),
        0xad | 0x34f | 0x61c | 0x115f..=0x1160 | 0x17b4..=0x17b5 | 0x180b..=0x180e
        | 0x200b..=0x200f | 0x202a..=0x202e | 0x2060..=0x206f | 0x3164 | 0xfe00..=0xfe0f
        | 0xfeff | 0xffa0 | 0xfff0..=0xfff8 | 0x1bca0..=0x1bca3 | 0x1d173..=0x1d17a
        | 0xe0000..=0xe0fff)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn case_composition_and_ignorables_do_not_matter() {
        assert_eq!(
            fold("STRAẞE-É".as_bytes()),
            fold("stras\u{ad}se-e\u{301}".as_bytes())
        );
    }

    #[test]
    fn an_iota_subscript_becomes_a_letter_before_marks_are_sorted() {
        for name in ["\u{1fb3}\u{301}", "\u{3b1}\u{345}\u{301}"] {
            assert_eq!(*fold(name.as_bytes()), *"\u{3b1}\u{3b9}\u{301}".as_bytes());
        }
    }

    #[test]
    fn marks_are_not_sorted_across_an_ignorable() {
        assert_eq!(
            *fold("a\u{301}\u{323}".as_bytes()),
            *"a\u{323}\u{301}".as_bytes()
        );
        assert_eq!(
            *fold("a\u{301}\u{ad}\u{323}".as_bytes()),
            *"a\u{301}\u{323}".as_bytes()
        );
    }

    #[test]
    fn invalid_text_is_not_folded() {
        assert_eq!(*fold(b"A\xff"), *b"A\xff");
    }
}
