//! The block for multiple mount protection.

use fsaudit_formats::ext::mmp::{EXT4_MMP_MAGIC, EXT4_MMP_SEQ_CLEAN};
use fsaudit_formats::rows::{ExtSuperblock, Features};

use crate::collector::Collector;
use crate::context::Context;
use crate::facts::{MmpFault, MmpInUse, MmpInvalid};

pub(super) fn check(context: &Context<'_>, ext: &ExtSuperblock, found: &mut Collector) {
    if !ext.has(Features::MMP) {
        return;
    }
    let block = ext.mmp_block;
    let Some(mmp) = &context.volume.mmp else {
        let fault = MmpFault::Outside;
        return found.add(MmpInvalid { block, fault });
    };

    let sequence = mmp.sequence;
    if mmp.magic.0 != EXT4_MMP_MAGIC {
        let fault = MmpFault::Magic;
        found.add(MmpInvalid { block, fault });
    } else if sequence.0 != EXT4_MMP_SEQ_CLEAN {
        found.add(MmpInUse { block, sequence });
    }
}
