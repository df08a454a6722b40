//! What a fault is, whatever the file system, and the key that says what it has planted.
//!
//! A fault that knows all the facts of its finding makes that finding. Any other makes an outline,
//! which has a kind and a place, and gets the fault's description as its message.

use fsaudit_auditor::facts::BlockKind;
use fsaudit_auditor::{Facts, Finding, facts};
use fsaudit_formats::rows::Level;
use fsaudit_formats::{BlockNo, InodeNo, LogicalBlock};

use crate::error::{Error, Result};
use crate::{Original, Plan};

/// A kind of fault that can be planted.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct FaultKind {
    /// What to ask for.
    pub name: &'static str,
    /// What is done to the image.
    pub about: &'static str,
}

/// Why a fault was not planted. A fault finds all its victims before it changes anything.
pub(super) enum Miss {
    NoVictim,
    Failed(Error),
}

impl<E: Into<Error>> From<E> for Miss {
    fn from(error: E) -> Self {
        Self::Failed(error.into())
    }
}

/// The outcome of a step of a fault, which by default is the fault's key.
pub(super) type Attempt<T = Vec<Finding>> = std::result::Result<T, Miss>;

pub(super) fn need(condition: bool) -> Attempt<()> {
    condition.then_some(()).ok_or(Miss::NoVictim)
}

pub(super) struct Fault<I> {
    pub kind: FaultKind,
    attempt: fn(&mut I) -> Attempt,
}

pub(super) const fn fault<I>(
    name: &'static str,
    about: &'static str,
    attempt: fn(&mut I) -> Attempt,
) -> Fault<I> {
    let kind = FaultKind { name, about };
    Fault { kind, attempt }
}

impl<I> Fault<I> {
    /// Returns the key, unless there is no victim.
    pub fn plant(&self, injector: &mut I) -> Result<Option<Vec<Finding>>> {
        let mut key = match (self.attempt)(injector) {
            Ok(key) => key,
            Err(Miss::NoVictim) => return Ok(None),
            Err(Miss::Failed(error)) => return Err(error),
        };
        for outline in key.iter_mut().filter(|finding| finding.message.is_empty()) {
            self.kind.about.clone_into(&mut outline.message);
        }
        Ok(Some(key))
    }
}

/// What a fault can lay claim to, so that no other hides it.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Subject {
    Inode,
    Block,
    ReservedInode,
    Journal,
    Descriptor,
    BlockBitmap,
    InodeBitmap,
    Padding,
    FreeBlocks,
    FreeInodes,
    Directories,
    Totals,
    Reserve,
    Version,
    SuperblockChecksum,
    Dot,
    DotDot,
    RootLinks,
    RootSize,
}

/// Damages the plan of one image.
pub(super) trait Injector: Sized + 'static {
    fn open(original: &Original, seed: u64) -> Result<Self>;
    fn finish(self) -> Result<Plan>;
}

const DATA: BlockKind = BlockKind(Level::Data);
pub(super) const START: LogicalBlock = LogicalBlock(0);

/// The key of a fault that gives one finding, from its facts.
pub(super) fn exactly(facts: impl Facts) -> Attempt {
    Ok(vec![facts.into()])
}

/// The key of a file that points past the last block at `offset`.
pub(super) fn invalid_block(block: BlockNo, inode: InodeNo, offset: LogicalBlock) -> Attempt {
    exactly(facts::BlockInvalid {
        kind: DATA,
        block: block.into(),
        inode,
        offset,
    })
}

/// The key of a file that starts with a block of the file system's own.
pub(super) fn reserved_block(block: BlockNo, inode: InodeNo) -> Attempt {
    exactly(facts::BlockReserved {
        kind: DATA,
        block,
        inode,
        offset: START,
    })
}

/// The key of two files that start with the same block.
pub(super) fn duplicate_block(block: BlockNo, inodes: [InodeNo; 2]) -> Attempt {
    let facts_of = |inode| facts::BlockDuplicate {
        kind: DATA,
        block,
        inode,
        offset: START,
    };
    Ok(inodes.map(|inode| facts_of(inode).into()).into())
}

/// The key of a fault that gives one finding, from the type of its facts and its place.
macro_rules! outline {
    ($facts:ty $(, $place:ident = $value:expr)*) => {{
        let kind = <$facts as fsaudit_auditor::Facts>::KIND;
        #[allow(unused_mut, reason = "some findings have no place")]
        let mut finding = fsaudit_auditor::Finding::new(kind, String::new());
        $(finding.$place = Some($value);)*
        Ok(vec![finding])
    }};
}
