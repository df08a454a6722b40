//! The image as it is planned so far, and what the audit says of it.

use std::cell::OnceCell;
use std::collections::BTreeMap;
use std::sync::Arc;

use foldhash::HashSet;
use fsaudit_auditor::facts::{
    BlockOnFreelist, BlockUnreferenced, BlocksLost, CannotRead, ChecksumWrong, ExtentNodeWrong,
    ImageTruncated, InodeNotOnFreelist, InodeOnFreelist, MetadataOnFreelist, Omitted,
    RefcountWrong, ReservedInodeFree,
};
use fsaudit_auditor::{Facts, Finding, Severity, allocation, audit};
use fsaudit_dumper::files::{Credibility, Metadata};
use fsaudit_dumper::{Image, OpenOptions};
use fsaudit_formats::rows::{FileKind, Part, RowSource, Volume};
use fsaudit_formats::{
    BlockNo, Budget, Cause, Device, EXT4_MIN_BLOCK_SIZE, GroupNo, InodeNo, Layout, Metered,
    Overlay, ReadError, Resized, Run, RunSet, Unit,
};

use super::step::Steps;
use crate::Plan;
use crate::error::Result;
use crate::original::Watched;

/// Whether a repair may change the length of its image.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Length {
    Fixed,
    Free,
}

pub struct State {
    /// The original, through which every read goes.
    pub medium: Arc<Watched>,
    /// The original, with any new length.
    pub base: Arc<dyn Device>,
    /// In the smallest blocks there are, since the superblock itself may change.
    pub overlay: Arc<Overlay<'static>>,
    pub image: Image<'static>,
    pub findings: Vec<Finding>,
    pub budget: Budget,
    pub length: Length,
    codes: HashSet<&'static str>,
    usage: OnceCell<Usage>,
    /// The descriptors and bitmaps that fail their checksums.
    unproven: HashSet<(Part, GroupNo)>,
}

/// What one stage would change.
pub(crate) struct Draft {
    /// It lies over the state's overlay.
    pub overlay: Overlay<'static>,
    pub steps: Steps,
    /// A new length for the image.
    pub size: Option<u64>,
}

/// What the inodes really use.
pub(crate) struct Usage {
    pub blocks: RunSet<BlockNo>,
    pub inodes: RunSet<InodeNo>,
    /// If not, something that could not be read may hold more.
    pub is_complete: bool,
}

/// Whoever chose the volume has decided that it is this file system, whatever lies over its start.
fn open_image<'a>(device: impl Device + 'a, budget: &Budget) -> Result<Image<'a>> {
    let options = OpenOptions {
        backup: true,
        ..OpenOptions::default()
    };
    let device = Metered::new(device, budget.renewed());
    Ok(Image::open_metered(device, &options)?)
}

impl State {
    pub fn open(device: Arc<dyn Device>, budget: Budget, length: Length) -> Result<Self> {
        let medium = Watched::new(device);
        let base: Arc<dyn Device> = Arc::<Watched>::clone(&medium);
        let overlay = Overlay::new(Arc::clone(&base), EXT4_MIN_BLOCK_SIZE);
        medium.vouch_for(Self::audited(&medium, base, overlay, budget, length))
    }

    fn audited(
        medium: &Arc<Watched>,
        base: Arc<dyn Device>,
        overlay: Overlay<'static>,
        budget: Budget,
        length: Length,
    ) -> Result<Self> {
        let overlay = Arc::new(overlay);
        let image = open_image(Arc::clone(&overlay), &budget)?;
        let findings = audit(&image)?;
        let codes = findings.iter().map(|finding| finding.kind.code).collect();
        let checksums = findings.iter().filter_map(|finding| {
            let facts = finding.facts::<ChecksumWrong>()?;
            Some((facts.what.part, finding.group?))
        });
        Ok(Self {
            unproven: checksums.collect(),
            medium: Arc::clone(medium),
            base,
            overlay,
            image,
            findings,
            budget,
            length,
            codes,
            usage: OnceCell::new(),
        })
    }

    /// The state after `draft`, unless that changes nothing.
    pub(crate) fn after(&self, draft: &Draft) -> Result<Option<Self>> {
        let mut overlay = Overlay::clone(&self.overlay);
        let mut base = Arc::clone(&self.base);
        if !overlay.absorb(&draft.overlay)? && draft.size.is_none() {
            return Ok(None);
        }
        self.may_hold(overlay.held_bytes())?;
        if let Some(size) = draft.size {
            base = Arc::new(Resized { device: base, size });
            overlay = overlay.rebased(Arc::clone(&base));
        }
        Self::audited(
            &self.medium,
            base,
            overlay,
            self.budget.clone(),
            self.length,
        )
        .map(Some)
    }

    /// Opens another state of the same file system, without an audit.
    pub(crate) fn open_image<'a>(&self, device: impl Device + 'a) -> Result<Image<'a>> {
        open_image(device, &self.budget)
    }

    /// Whether the image is cut off, or has ranges that were never read.
    pub(crate) fn lacks_bytes(&self) -> bool {
        self.has::<ImageTruncated>() || !self.overlay.omitted_bytes().is_empty()
    }

    /// All its changes, to be written.
    pub fn plan(&self) -> Plan {
        Overlay::clone(&self.overlay).into()
    }

    pub fn may_resize(&self) -> bool {
        self.length == Length::Free
    }

    pub fn may_hold(&self, bytes: u64) -> Result<()> {
        Ok(self.budget.may_hold(bytes).map_err(ReadError::from)?)
    }

    /// A draft that changes nothing yet.
    pub(crate) fn draft(&self, block_size: u32) -> Draft {
        Draft {
            overlay: Overlay::new(Arc::<Overlay<'static>>::clone(&self.overlay), block_size),
            steps: Default::default(),
            size: None,
        }
    }

    pub fn volume(&self) -> &Volume {
        self.image.volume()
    }

    pub fn layout(&self) -> Result<Layout> {
        Ok(self.image.layout()?.clone())
    }

    pub fn has_code(&self, code: &str) -> bool {
        self.codes.contains(code)
    }

    pub fn has<F: Facts>(&self) -> bool {
        self.has_code(F::KIND.code)
    }

    /// The findings of one kind, each with its facts.
    pub fn each<F: Facts>(&self) -> impl Iterator<Item = (&Finding, &F)> {
        let findings = if self.has::<F>() {
            &self.findings[..]
        } else {
            &[]
        };
        findings
            .iter()
            .filter_map(|finding| Some((finding, finding.facts::<F>()?)))
    }

    /// The findings that `wanted` accepts, by the directory or else the inode that they are about.
    pub fn by_inode(&self, wanted: impl Fn(&Finding) -> bool) -> BTreeMap<InodeNo, Vec<&Finding>> {
        let inodes = self.volume().sizes().inodes;
        let mut by_inode: BTreeMap<_, Vec<_>> = BTreeMap::new();
        // A wrong counter names the holder of its block, in which nothing is wrong.
        let about_inodes = self
            .findings
            .iter()
            .filter(|finding| !finding.is::<RefcountWrong>());
        for finding in about_inodes.filter(|finding| wanted(finding)) {
            if let Some(inode) = finding
                .directory
                .or(finding.inode)
                .filter(|inode| inode.0 <= inodes)
            {
                by_inode.entry(inode).or_default().push(finding);
            }
        }
        by_inode
    }

    pub fn fails_checksum(&self, part: Part, group: GroupNo) -> bool {
        self.unproven.contains(&(part, group))
    }

    /// What an inode says, even a deleted one, unless it is blank.
    pub fn file(&self, inode: InodeNo) -> Result<Option<Metadata>> {
        match self.image.metadata(inode) {
            Ok(file) => Ok(Some(file)),
            Err(ReadError::File(_)) => Ok(None),
            Err(error) => Err(error.into()),
        }
    }

    pub fn is_noise(&self, inode: InodeNo) -> Result<bool> {
        let file = self.file(inode)?;
        Ok(file.is_some_and(|file| file.credibility() == Credibility::Noise))
    }

    /// Whether `extract` would take the file without a doubt about any of it. Ciphertext counts.
    pub fn is_readable(&self, inode: InodeNo) -> Result<bool> {
        let Some(file) = self.file(inode)? else {
            return Ok(false);
        };
        let is_sound = file.doubt().is_none() && file.credibility() == Credibility::Sound;
        Ok(match file.kind() {
            _ if file.is_deleted() || !is_sound => false,
            FileKind::Unknown => false,
            FileKind::Directory => !self.image.inode(inode)?.entries.is_empty(),
            FileKind::File | FileKind::Symlink => {
                let content = self.image.open_inode(&file)?;
                let mut doubts = content.doubts().iter();
                doubts.all(|doubt| doubt.cause == Cause::Encrypted)
            }
            _ => true,
        })
    }

    pub fn errors(&self) -> impl Iterator<Item = &Finding> {
        self.findings
            .iter()
            .filter(|finding| finding.kind.severity == Severity::Error)
    }

    pub(crate) fn usage(&self) -> Result<&Usage> {
        if let Some(usage) = self.usage.get() {
            return Ok(usage);
        }
        let usage = self.find_usage()?;
        Ok(self.usage.get_or_init(|| usage))
    }

    fn find_usage(&self) -> Result<Usage> {
        let layout = self.layout()?;
        let is_cut_short = self.has::<Omitted>() || self.has::<BlocksLost>();
        let has_gaps = self.has::<CannotRead>() || self.has::<ExtentNodeWrong>();
        if is_cut_short || has_gaps || layout.blocks_per_cluster > 1 {
            let found = allocation(&self.image)?.ok_or(ReadError::NoSuperblock)?;
            return Ok(Usage {
                blocks: found.blocks,
                inodes: found.inodes,
                is_complete: found.is_complete,
            });
        }
        // The audit has held the inodes against the bitmaps, and named every difference.
        let volume = self.volume();
        let held_blocks = self
            .units(|facts: &BlockOnFreelist| facts.block)
            .union(&self.units(|facts: &MetadataOnFreelist| facts.block));
        let held_inodes = self
            .units(|facts: &InodeOnFreelist| facts.inode)
            .union(&self.units(|facts: &ReservedInodeFree| facts.inode));
        let free_blocks = volume
            .free_blocks
            .union(&self.units(|facts: &BlockUnreferenced| facts.block));
        let free_inodes = volume
            .free_inodes
            .union(&self.units(|facts: &InodeNotOnFreelist| facts.inode));
        Ok(Usage {
            blocks: RunSet::from(layout.all_blocks())
                .minus(&free_blocks)
                .union(&held_blocks),
            inodes: RunSet::from(layout.all_inodes())
                .minus(&free_inodes)
                .union(&held_inodes),
            is_complete: true,
        })
    }

    /// The blocks or inodes that the findings of one kind name.
    pub fn units<F: Facts, T: Unit>(&self, unit: impl Fn(&F) -> T) -> RunSet<T> {
        self.each::<F>()
            .map(|(_, facts)| Run::one(unit(facts)))
            .collect()
    }
}
