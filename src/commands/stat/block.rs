//! What a block is, and whose.

use anyhow::ensure;
use fsaudit_auditor::allocation;
use fsaudit_dumper::Error;
use fsaudit_dumper::files::{Holder, Holding, NameIndex, Role, holdings};
use fsaudit_formats::layout::Layout;
use fsaudit_formats::name::Escaped;
use fsaudit_formats::rows::RowSource;
use fsaudit_formats::{BlockNo, Run};

use super::answer::{Doubts, write_fact};
use crate::exit::Output;

pub fn describe(source: &dyn RowSource, block: BlockNo, out: Output<'_>) -> anyhow::Result<Doubts> {
    let volume = source.volume();
    let layout = Layout::of(volume)?.ok_or(Error::NoSuperblock)?;
    ensure!(
        block.0 < layout.blocks,
        "there is no block {block}; the last is {}",
        layout.blocks - 1
    );
    let is_free = volume.free_blocks.contains(block);
    write_fact(out, "Block", block)?;
    write_fact(
        out,
        "Lies at",
        format_args!(
            "byte {}, in group {}",
            layout.offset(block),
            layout.group_of_block(block)
        ),
    )?;
    write_fact(out, "Bitmap", if is_free { "free" } else { "used" })?;

    let holdings = holdings(source, Run::one(block))?;
    let names = NameIndex::of(source)?;
    for holding in &holdings {
        let part = part_held(holding, block, &layout);
        match holding.holder {
            Holder::Group(group) => write_fact(
                out,
                "Holds",
                format_args!("{} of group {group}{part}", holding.role),
            )?,
            Holder::Inode(inode) => {
                write_fact(
                    out,
                    "Holds",
                    format_args!("{} of inode {inode}{part}", holding.role),
                )?;
                for path in names.paths(inode) {
                    write_fact(out, "Path", Escaped(&path))?;
                }
            }
        }
    }
    if !holdings.is_empty() {
        return Ok(Doubts::new());
    }
    write_fact(out, "Holds", "nothing that is in use")?;
    let is_sure = allocation(source)?.is_some_and(|allocation| allocation.is_complete);
    Ok(Doubts::from_iter((!is_sure).then(|| {
        "an inode or a map that cannot be read may hold it".to_owned()
    })))
}

/// Which part of the whole the block is, after a comma.
fn part_held(holding: &Holding, block: BlockNo, layout: &Layout) -> String {
    let position = block.0 - holding.blocks.start();
    match (holding.role, holding.holder) {
        (Role::Data(logical) | Role::Entries(logical), _) => {
            format!(
                ", from its byte {}",
                layout.bytes_in((logical + position).0)
            )
        }
        (Role::InodeTable, Holder::Group(group)) => {
            let all = layout.group_inodes(group);
            let per_block = u64::from(layout.inodes_per_block());
            let start = all.start() + position * per_block;
            format!(
                ", with inodes {}",
                Run::between(start, start + per_block).clip(all)
            )
        }
        _ => String::new(),
    }
}
