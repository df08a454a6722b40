//! The form in which a casefolded directory compares and hashes names.

use std::borrow::Cow;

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
    let visible = text.chars().filter(|&character| !is_ignorable(character));
    let folded: String = visible.nfd().default_case_fold().nfd().collect();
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
    fn invalid_text_is_not_folded() {
        assert_eq!(*fold(b"A\xff"), *b"A\xff");
    }
}
