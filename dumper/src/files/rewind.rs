//! An image as its journal remembers it.

use std::sync::Arc;

use fsaudit_formats::rows::RowSource;
use fsaudit_formats::{Metered, Run};

use crate::image::Inodes;
use crate::past::{Moment, Past, Rewound};
use crate::{Image, OpenOptions, Result};

/// An image whose inodes, maps and directories are those of the journal, where it has any.
pub(super) struct Rewind<'a> {
    bytes: Arc<Rewound<'a>>,
    image: Image<'a>,
}

impl<'a> Rewind<'a> {
    pub fn new(now: &Image<'_>, past: &'a Past<'a>) -> Result<Self> {
        let layout = now.layout()?;
        let groups = now.volume().groups.iter();
        let tables = groups.map(|group| Run::new(group.inode_table, layout.table_blocks()));
        let kept = now.metadata_blocks(layout).minus(&tables.collect());
        let bytes = Arc::new(Rewound::new(past, kept));
        let options = OpenOptions {
            skip_replay: true,
            backup: true,
            ..OpenOptions::default()
        };
        let device = Metered::new(Arc::clone(&bytes), now.budget().renewed());
        let image = Image::open_metered(device, &options)?;
        Ok(Self { bytes, image })
    }

    /// The image just before `moment`. It stays so until the next call.
    pub fn just_before(&self, moment: Moment) -> &Image<'a> {
        self.bytes.turn_to(moment);
        &self.image
    }
}

impl Image<'_> {
    /// Reads the whole journal. Like [`Past`], this is not part of the stable interface.
    pub fn past(&self) -> Result<Past<'_>> {
        let (device, layout) = self.device_and_layout()?;
        match &self.inodes {
            Inodes::Ext(inodes) => Past::of(inodes),
            _ => Ok(Past::empty(device, layout.block_bytes())),
        }
    }
}

impl<'a> Past<'a> {
    /// `now`, which this is the past of, with the newest version of each inode, map and directory.
    pub fn laid_over(&'a self, now: &Image<'_>) -> Result<Image<'a>> {
        Ok(Rewind::new(now, self)?.image)
    }
}
