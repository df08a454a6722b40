//! Grammar for messages.

/// The nouns that messages count.
const NOUNS: [(&str, &str); 14] = [
    ("bits", "bit"),
    ("blocks", "block"),
    ("bytes", "byte"),
    ("directories", "directory"),
    ("entries", "entry"),
    ("findings", "finding"),
    ("groups", "group"),
    ("inodes", "inode"),
    ("levels", "level"),
    ("ranges", "range"),
    ("references", "reference"),
    ("sectors", "sector"),
    ("transactions", "transaction"),
    ("users", "user"),
];
/// What may stand between a count and its noun.
const ADJECTIVES: [&str; 3] = ["free", "more", "unused"];
const VERBS: [(&str, &str); 3] = [("are", "is"), ("have", "has"), ("follow", "follows")];

/// Such as `1 block` or `2 blocks`.
pub fn counted(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

/// `text` with the singular after each count of 1, and for the verbs of a subject that is one. What
/// is in quotes, or follows the start of a path, may be a name and stays as it is.
pub fn with_singulars(text: &str) -> String {
    let mut words: Vec<String> = Vec::new();
    let mut is_name = false;
    let mut is_path = false;
    let mut follows_one = false;
    for word in text.split(' ') {
        is_path |= word.starts_with('/');
        is_name |= word.starts_with(['\'', '`']);
        let stem = word.trim_end_matches([',', ';', ':', ')']);
        let nouns = NOUNS.iter().filter(|_| follows_one);
        let verbs = VERBS.iter().filter(|_| text.starts_with("1 "));
        let singular = nouns.chain(verbs).find(|(plural, _)| *plural == stem);
        words.push(match singular {
            Some((plural, singular)) if !is_name && !is_path => word.replacen(plural, singular, 1),
            _ => word.to_owned(),
        });
        is_name &= !(stem.len() > 1 && stem.ends_with(['\'', '`']));
        follows_one = word == "1" || (follows_one && ADJECTIVES.contains(&word));
    }
    words.join(" ")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_count_of_one_outside_names_changes() {
        for (plural, expected) in [
            (
                "1 bits past the end are not 1",
                "1 bit past the end is not 1",
            ),
            (
                "group 1 records 1 free blocks, but has 11 blocks",
                "group 1 records 1 free block, but has 11 blocks",
            ),
            (
                "the superblock's 'x 1 bytes y' has 1 entries",
                "the superblock's 'x 1 bytes y' has 1 entry",
            ),
            (
                "1 bytes shared with /my 1 blocks",
                "1 byte shared with /my 1 blocks",
            ),
        ] {
            assert_eq!(with_singulars(plural), expected);
        }
    }
}
