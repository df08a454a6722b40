//! The image as it is planned so far, and what the audit says of it.

use std::cell::OnceCell;
use std::collections::BTreeMap;
use std::fmt::Display;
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

use super::step::{Step, Steps};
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
    usage: OnceCell<InUse>,
    /// The descriptors and bitmaps that fail their checksums.
    unproven: HashSet<(Part, GroupNo)>,
}

/// Whether a finding is of one of several kinds, which are named by their facts: `A | B | C`.
macro_rules! is_any {
    ($finding:expr, $($facts:ident)|+) => {
        $($finding.is::<fsaudit_auditor::facts::$facts>())||+
    };
}
pub(crate) use is_any;

/// Whether a finding is about a pointer that leads where it may not.
pub fn is_about_pointer(finding: &Finding) -> bool {
    is_any!(finding, BlockInvalid | BlockReserved | BlockDuplicate)
}

pub fn is_error(finding: &Finding) -> bool {
    finding.kind.severity == Severity::Error
}

/// What one stage would change.
pub(crate) struct StagePlan {
    /// The stage's changes, which lie over the state's overlay.
    pub overlay: Overlay<'static>,
    pub steps: Steps,
    /// A new length for the image.
    pub size: Option<u64>,
}

/// The blocks and inodes that are really in use, whatever the bitmaps say.
pub(crate) struct InUse {
    pub blocks: RunSet<BlockNo>,
    pub inodes: RunSet<InodeNo>,
    /// Whether everything could be read. If not, more may be in use.
    pub is_complete: bool,
}

impl StagePlan {
    /// Lists `step`, which changes `field` from `old` to `new`.
    pub fn log(&mut self, step: Step, field: impl Display, old: impl Display, new: impl Display) {
        self.steps.add(step.change(field, old, new));
    }
}

/// What an inode says, unless the inode is blank.
pub fn unless_blank(file: std::result::Result<Metadata, ReadError>) -> Result<Option<Metadata>> {
    match file {
        Ok(file) => Ok(Some(file)),
        Err(ReadError::File(_)) => Ok(None),
        Err(error) => Err(error.into()),
    }
}

/// What an inode says, if all of that can be believed.
pub fn sound_file(image: &Image<'_>, inode: InodeNo) -> Result<Option<Metadata>> {
    let file = unless_blank(image.metadata(inode))?;
    Ok(file.filter(|file| file.credibility() == Credibility::Sound))
}

/// Whoever chose the volume has decided that it is this file system, whatever lies over its start.
pub fn open_image<'a>(device: impl Device + 'a, budget: &Budget) -> Result<Image<'a>> {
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
    pub(crate) fn after(&self, draft: &StagePlan) -> Result<Option<Self>> {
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
        let budget = self.budget.clone();
        Self::audited(&self.medium, base, overlay, budget, self.length).map(Some)
    }

    /// Whether the image is cut off, or has ranges that were never read.
    pub(crate) fn lacks_bytes(&self) -> bool {
        self.has::<ImageTruncated>() || !self.overlay.omitted_bytes().is_empty()
    }

    /// All changes so far, to be written.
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
    pub(crate) fn draft(&self, block_size: u32) -> StagePlan {
        StagePlan {
            overlay: Overlay::new(Arc::<Overlay<'static>>::clone(&self.overlay), block_size),
            steps: Default::default(),
            size: None,
        }
    }

    pub fn volume(&self) -> &Volume {
        self.image.volume()
    }

    pub fn layout(&self) -> Result<&Layout> {
        Ok(self.image.layout()?)
    }

    pub fn has_code(&self, code: &str) -> bool {
        self.codes.contains(code)
    }

    pub fn has<F: Facts>(&self) -> bool {
        self.has_code(F::KIND.code)
    }

    /// The findings of one kind, each with its facts.
    pub fn each<F: Facts>(&self) -> impl Iterator<Item = (&Finding, &F)> {
        let findings = self.has::<F>().then_some(&self.findings);
        let findings = findings.into_iter().flatten();
        findings.filter_map(|finding| Some((finding, finding.facts::<F>()?)))
    }

    pub fn first<F: Facts>(&self) -> Option<(&Finding, &F)> {
        self.each().next()
    }

    /// The facts of the findings of one kind.
    pub fn facts<F: Facts>(&self) -> impl Iterator<Item = &F> {
        self.each().map(|(_, facts)| facts)
    }

    pub fn wrong_checksums(&self, part: Part) -> impl Iterator<Item = (&Finding, &ChecksumWrong)> {
        let wrong = self.each::<ChecksumWrong>();
        wrong.filter(move |(_, facts)| facts.what.part == part)
    }

    /// The first finding that says that a structure of this kind cannot be read.
    pub fn unreadable(&self, part: Part) -> Option<&Finding> {
        let mut unreadable = self.each::<CannotRead>();
        Some(unreadable.find(|(_, facts)| facts.what.part == part)?.0)
    }

    /// The findings that `wanted` accepts, by the directory or else the inode that they are about.
    pub fn by_inode(&self, wanted: impl Fn(&Finding) -> bool) -> BTreeMap<InodeNo, Vec<&Finding>> {
        let inodes = self.volume().sizes().inodes;
        let mut by_inode: BTreeMap<_, Vec<_>> = BTreeMap::new();
        // A wrong counter names the holder of its block, in which nothing is wrong.
        let is_wanted = |finding: &&Finding| !finding.is::<RefcountWrong>() && wanted(finding);
        for finding in self.findings.iter().filter(is_wanted) {
            let subject = finding.directory.or(finding.inode);
            if let Some(inode) = subject.filter(|inode| inode.0 <= inodes) {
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
        unless_blank(self.image.metadata(inode))
    }

    /// Whether `extract` would take the file without a doubt about any of it. Ciphertext counts.
    pub fn is_readable(&self, inode: InodeNo) -> Result<bool> {
        let Some(file) = sound_file(&self.image, inode)? else {
            return Ok(false);
        };

        Ok(match file.kind() {
            _ if file.is_deleted() || file.doubt().is_some() => false,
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
        self.findings.iter().filter(|finding| is_error(finding))
    }

    pub(crate) fn usage(&self) -> Result<&InUse> {
        if let Some(usage) = self.usage.get() {
            return Ok(usage);
        }
        let usage = self.find_usage()?;
        Ok(self.usage.get_or_init(|| usage))
    }

    fn find_usage(&self) -> Result<InUse> {
        let layout = self.layout()?;
        let is_cut_short = self.has::<Omitted>() || self.has::<BlocksLost>();
        let has_gaps = self.has::<CannotRead>() || self.has::<ExtentNodeWrong>();
        if is_cut_short || has_gaps || layout.blocks_per_cluster > 1 {
            let found = allocation(&self.image)?.ok_or(ReadError::NoSuperblock)?;
            return Ok(InUse {
                blocks: found.blocks,
                inodes: found.inodes,
                is_complete: found.is_complete,
            });
        }
        // The audit has held the inodes against the bitmaps, and named every difference.
        let volume = self.volume();
        let unreferenced = self.units(|facts: &BlockUnreferenced| facts.block);
        let blocks = RunSet::from(layout.all_blocks())
            .minus(&volume.free_blocks.union(&unreferenced))
            .union(&self.units(|facts: &BlockOnFreelist| facts.block))
            .union(&self.units(|facts: &MetadataOnFreelist| facts.block));
        let unused = self.units(|facts: &InodeNotOnFreelist| facts.inode);
        let inodes = RunSet::from(layout.all_inodes())
            .minus(&volume.free_inodes.union(&unused))
            .union(&self.units(|facts: &InodeOnFreelist| facts.inode))
            .union(&self.units(|facts: &ReservedInodeFree| facts.inode));
        Ok(InUse {
            blocks,
            inodes,
            is_complete: true,
        })
    }

    /// The blocks or inodes that the findings of one kind name.
    pub fn units<F: Facts, T: Unit>(&self, unit: impl Fn(&F) -> T) -> RunSet<T> {
        self.facts().map(unit).map(Run::one).collect()
    }
}
