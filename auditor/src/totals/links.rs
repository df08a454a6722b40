//! Each inode's link count against the entries that name it.

use fsaudit_formats::ext::inode::EXT4_LINK_MAX;
use fsaudit_formats::rows::{Features, FileKind};
use fsaudit_formats::{InodeNo, Run, depths};

use crate::catalogue::classic::LinkCount;
use crate::catalogue::directories::NamesLost;
use crate::collector::Collector;
use crate::context::Context;
use crate::survey::{Links, Role, Survey, Traits};

/// Up to so many nameless inodes are worth listing even when a broken directory explains them.
const FEW: u64 = 10;

pub(super) fn check(context: &Context<'_>, survey: &Survey, found: &mut Collector) {
    let counts = depths(survey.links.iter().map(Links::targets));
    let mut counts = counts.iter().peekable();
    let mut wrong: Vec<(Run<InodeNo>, u64, u32)> = Vec::new();
    for (inodes, traits) in &survey.inodes {
        let mut position = inodes.start();
        while position < inodes.end() {
            while counts
                .next_if(|(named, _)| named.end() <= position)
                .is_some()
            {}
            let (end, counted) = match counts.peek() {
                Some((named, counted)) if named.start() <= position => (named.end(), *counted),
                next => (next.map_or(u64::MAX, |(named, _)| named.start()), 0),
            };
            let piece = Run::between(position, end).clip(*inodes);
            if !is_right(context, traits, counted) {
                wrong.push((piece, counted, traits.links));
            }
            position = piece.end();
        }
    }

    let nameless = || {
        wrong
            .iter()
            .filter(|(_, counted, _)| *counted == 0)
            .map(|(inodes, ..)| *inodes)
    };
    let count: u64 = nameless().map(Run::len).sum();
    let is_explained = survey.has_broken_directory && count > FEW;
    if let Some(first) = nameless().next().filter(|_| is_explained) {
        found.add(NamesLost {
            count: count as usize,
            inode: first.first(),
        });
    }
    for &(inodes, counted, recorded) in wrong
        .iter()
        .filter(|(_, counted, _)| *counted > 0 || !is_explained)
    {
        found.add_each(inodes, |inode| LinkCount {
            inode,
            counted,
            recorded,
        });
    }
}

fn is_right(context: &Context<'_>, traits: &Traits, counted: u64) -> bool {
    let is_directory = traits.kind == FileKind::Directory;
    match traits.role {
        Role::Value => true,
        Role::System | Role::Unnamed if counted == 0 => true,
        Role::Unnamed if traits.links > 0 => true,
        Role::System if context.ext.is_some() => true,
        // The root of MiniVSFS has a rule of its own.
        _ if context.is_mini() && is_directory => true,
        _ if context.ext.is_some() && is_directory && counted > EXT4_LINK_MAX.into() => {
            traits.links == 1 && context.has(Features::DIR_NLINK)
        }
        // A count that once overflowed stays at 1.
        _ if is_directory && traits.is_indexed && traits.links == 1 && counted > 1 => true,
        // The missing entries may be in directories that could not be read.
        _ if !context.unread_inodes.is_empty() => counted <= traits.links.into(),
        _ => counted == traits.links.into(),
    }
}
