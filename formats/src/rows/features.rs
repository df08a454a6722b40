//! The three feature words of a superblock, as one set.

use std::fmt;
use std::str::FromStr;

// Where each word starts in the set. The bits are `EXT4_FEATURE_*` in Linux's `fs/ext4/ext4.h`.
const COMPAT: u32 = 0;
const INCOMPAT: u32 = 32;
const RO_COMPAT: u32 = 64;
const ALL_BITS: std::ops::Range<u32> = 0..96;

macro_rules! features {
    ($($flag:ident = $word:ident + $bit:literal, $name:literal;)*) => {
        bitflags::bitflags! {
            /// The features of an ext2, ext3 or ext4 file system.
            #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
            pub struct Features: u128 {
                $(#[doc = concat!("`", $name, "`")] const $flag = 1 << ($word + $bit);)*
            }
        }

        const NAMES: &[(Features, &str)] = &[$((Features::$flag, $name),)*];
    };
}

features! {
    DIR_PREALLOC = COMPAT + 0, "dir_prealloc";
    IMAGIC_INODES = COMPAT + 1, "imagic_inodes";
    HAS_JOURNAL = COMPAT + 2, "has_journal";
    EXT_ATTR = COMPAT + 3, "ext_attr";
    RESIZE_INODE = COMPAT + 4, "resize_inode";
    DIR_INDEX = COMPAT + 5, "dir_index";
    SPARSE_SUPER2 = COMPAT + 9, "sparse_super2";
    FAST_COMMIT = COMPAT + 10, "fast_commit";
    STABLE_INODES = COMPAT + 11, "stable_inodes";
    ORPHAN_FILE = COMPAT + 12, "orphan_file";
    COMPRESSION = INCOMPAT + 0, "compression";
    FILETYPE = INCOMPAT + 1, "filetype";
    NEEDS_RECOVERY = INCOMPAT + 2, "needs_recovery";
    JOURNAL_DEV = INCOMPAT + 3, "journal_dev";
    META_BG = INCOMPAT + 4, "meta_bg";
    EXTENT = INCOMPAT + 6, "extent";
    BIT64 = INCOMPAT + 7, "64bit";
    MMP = INCOMPAT + 8, "mmp";
    FLEX_BG = INCOMPAT + 9, "flex_bg";
    EA_INODE = INCOMPAT + 10, "ea_inode";
    DIRDATA = INCOMPAT + 12, "dirdata";
    CSUM_SEED = INCOMPAT + 13, "metadata_csum_seed";
    LARGE_DIR = INCOMPAT + 14, "large_dir";
    INLINE_DATA = INCOMPAT + 15, "inline_data";
    ENCRYPT = INCOMPAT + 16, "encrypt";
    CASEFOLD = INCOMPAT + 17, "casefold";
    SPARSE_SUPER = RO_COMPAT + 0, "sparse_super";
    LARGE_FILE = RO_COMPAT + 1, "large_file";
    HUGE_FILE = RO_COMPAT + 3, "huge_file";
    UNINIT_BG = RO_COMPAT + 4, "uninit_bg";
    DIR_NLINK = RO_COMPAT + 5, "dir_nlink";
    EXTRA_ISIZE = RO_COMPAT + 6, "extra_isize";
    QUOTA = RO_COMPAT + 8, "quota";
    BIGALLOC = RO_COMPAT + 9, "bigalloc";
    METADATA_CSUM = RO_COMPAT + 10, "metadata_csum";
    READ_ONLY = RO_COMPAT + 12, "read-only";
    PROJECT = RO_COMPAT + 13, "project";
    SHARED_BLOCKS = RO_COMPAT + 14, "shared_blocks";
    VERITY = RO_COMPAT + 15, "verity";
    ORPHAN_PRESENT = RO_COMPAT + 16, "orphan_present";
}

impl Features {
    /// Combines the compatible, incompatible and read-only compatible words.
    pub fn from_words([compat, incompat, ro_compat]: [u32; 3]) -> Self {
        let compat = u128::from(compat) << COMPAT;
        let incompat = u128::from(incompat) << INCOMPAT;
        let ro_compat = u128::from(ro_compat) << RO_COMPAT;
        Self::from_bits_retain(compat | incompat | ro_compat)
    }

    /// The compatible, incompatible and read-only compatible words.
    pub fn words(self) -> [u32; 3] {
        [COMPAT, INCOMPAT, RO_COMPAT].map(|start| {
            let word = self.bits() >> start & u128::from(u32::MAX);
            u32::try_from(word).unwrap_or_default()
        })
    }

    /// The features that have no name.
    pub fn unknown(self) -> Self {
        self.difference(Self::all())
    }

    /// The features that change the format in ways that fsaudit cannot follow.
    pub fn unreadable(self) -> Self {
        let incompatible = Self::from_words([0, u32::MAX, 0]);
        let known = self & (Self::COMPRESSION | Self::JOURNAL_DEV | Self::DIRDATA);
        known | (self.unknown() & incompatible)
    }

    /// The name of one bit. One that is unknown is spelled as e2fsprogs spells it.
    fn name(bit: u32) -> String {
        if let Some((_, name)) = NAMES.iter().find(|(flag, _)| flag.bits() == 1 << bit) {
            return (*name).to_owned();
        }
        let word = match bit {
            COMPAT..INCOMPAT => 'C',
            INCOMPAT..RO_COMPAT => 'I',
            _ => 'R',
        };
        format!("FEATURE_{word}{}", bit % u32::BITS)
    }

    fn named(name: &str) -> Result<Self, String> {
        // mke2fs takes these spellings too.
        let name = match name.to_ascii_lowercase().as_str() {
            "extents" => "extent",
            "uninit_groups" => "uninit_bg",
            "fname_encoding" => "casefold",
            _ => name,
        };
        let mut bits = ALL_BITS;
        match bits.find(|&bit| Self::name(bit).eq_ignore_ascii_case(name)) {
            Some(bit) => Ok(Self::from_bits_retain(1 << bit)),
            None => Err(format!("`{name}` is no feature")),
        }
    }
}

impl fmt::Display for Features {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let set_bits = ALL_BITS.filter(|bit| self.bits() >> bit & 1 != 0);
        let names: Vec<_> = set_bits.map(Self::name).collect();
        if names.is_empty() {
            f.pad("none")
        } else {
            f.pad(&names.join(" "))
        }
    }
}

impl FromStr for Features {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        text.split([' ', ','])
            .filter(|name| !name.is_empty() && !name.eq_ignore_ascii_case("none"))
            .map(Self::named)
            .collect()
    }
}
