//! Finds the images in a zip archive.

use std::sync::Arc;

use fsaudit_containers::is_worth_opening;
use fsaudit_containers::names::is_named_like_image;
use fsaudit_containers::zip::{Archive, Member};
use fsaudit_formats::region::Content;

use super::explore::Explorer;
use super::name::Step;
use super::node::{Node, Role};
use crate::Error;

/// Where macOS puts a second file of the same name for each, with its attributes.
const RESOURCE_FORKS: &[u8] = b"__MACOSX/";

impl Explorer {
    /// An archive of one image is a wrapper like any other, and adds nothing to the image's name.
    pub(super) fn look_into_zip(&mut self, node: &mut Node) -> Result<Content, Error> {
        self.make_room(node, 0)?;
        let mut archive = Archive::open(Arc::clone(&node.device), &node.budget)?;
        for member in archive.members()? {
            match self.open_member(node, &mut archive, &member) {
                Some(child) => {
                    self.make_room(node, 1)?;
                    node.children.push(child);
                }
                None => node.unrelated_members += 1,
            }
        }
        if node.children.len() > 1 {
            return Ok(Content::Container("a zip archive"));
        }
        let Some(mut only) = node.children.pop() else {
            return Ok(Content::Unrecognised);
        };
        only.step = node.step.take();
        only.flaws.append(&mut node.flaws);
        only.unrelated_members += node.unrelated_members;
        *node = only;
        node.error
            .take()
            .map_or_else(|| Ok(node.content.clone()), Err)
    }

    /// None if it is unrelated.
    fn open_member(&mut self, node: &Node, archive: &mut Archive, member: &Member) -> Option<Node> {
        let may_be_unrelated =
            !is_named_like_image(&member.name) || member.name.starts_with(RESOURCE_FORKS);
        let step = Step::Member(member.name.clone());
        let mut child = node.child(step, Role::File { may_be_unrelated }, member.size);
        let unpacked = archive.head(member).map_err(Error::from).and_then(|head| {
            if may_be_unrelated && !is_worth_opening(&head)? {
                return Err(Error::Unrecognised { looks_like: None });
            }
            let unpack = |limit| archive.unpack(member, limit, &node.budget);
            Ok(self.unpacking.take(unpack)?)
        });
        match unpacked {
            Ok(device) => {
                child.device = device;
                self.explore(&mut child);
            }
            Err(error) => child.conclude(Err(error)),
        }
        let is_nothing =
            child.content == Content::Unrecognised || matches!(child.error, Some(Error::Empty));
        if may_be_unrelated && is_nothing {
            None
        } else {
            Some(child)
        }
    }
}
