//! Finds the images in a zip or tar archive.

use fsaudit_formats::ReadError;
use fsaudit_formats::region::{Content, Flaw};

use super::explore::Explorer;
use super::name::Step;
use super::node::{Node, RegionRole};
use crate::Result;
use crate::containers::archive::{Archive, Member, MemberKind};
use crate::containers::names::is_named_like_image;
use crate::containers::{is_worth_opening, signature};

impl Explorer<'_> {
    /// None if `node` is no archive. An archive of one image is a wrapper like any other, and adds
    /// nothing to the image's name.
    pub(super) fn look_into_archive(&mut self, node: &mut Node) -> Result<Option<Content>> {
        let Some((mut archive, members)) = Archive::open(&node.device, &node.budget)? else {
            return Ok(None);
        };
        self.make_room(node, 0)?;
        for member in &members {
            match self.open_member(node, &mut archive, member) {
                Some(child) => {
                    self.make_room_for_member()?;
                    node.children.push(child);
                }
                None if matches!(member.kind, MemberKind::File(_)) => {
                    node.region.unrelated_members += 1
                }
                None => {}
            }
        }
        node.region.member_names = members.into_iter().map(|member| member.name).collect();
        let (with_several, with_none) = match archive.is_zip() {
            true => ("a zip archive", Content::Unrecognised),
            false => (signature::TAR, Content::Foreign(signature::TAR)),
        };
        let bytes = archive.trailing_data;
        if bytes > 0 {
            node.region.flaws.push(Flaw::AfterEndMark { bytes });
        }
        // What follows the end mark may be further images.
        if node.children.len() > 1 || bytes > 0 {
            return Ok(Some(Content::Container(with_several)));
        }
        let Some(mut only) = node.children.pop() else {
            return Ok(Some(with_none));
        };
        only.step = node.step.take();
        only.region.flaws.append(&mut node.region.flaws);
        only.region.unrelated_members += node.region.unrelated_members;
        only.region.member_names = std::mem::take(&mut node.region.member_names);
        *node = only;
        let content = node.region.content.clone();
        node.region.error.take().map_or(Ok(Some(content)), Err)
    }

    /// None if `member` is unrelated.
    fn open_member(&mut self, node: &Node, archive: &mut Archive, member: &Member) -> Option<Node> {
        let MemberKind::File(storage) = &member.kind else {
            return None;
        };
        let may_be_unrelated = !is_named_like_image(&member.name);
        let step = Step::Member(member.name.clone());
        let mut child = node.child(step, RegionRole::of_file(may_be_unrelated), member.size);
        child.region.members_on_the_way.push(member.name.clone());
        let unpacked = archive.head(storage).and_then(|head| {
            if may_be_unrelated && !is_worth_opening(&head)? {
                return Err(ReadError::Unrecognised { looks_like: None });
            }
            archive.device(storage, &mut self.unpacking)
        });
        match unpacked {
            Ok(device) => {
                child.region.size = device.size();
                child.device = device;
                self.explore(&mut child);
            }
            Err(error) => child.conclude(Err(error)),
        }
        let is_nothing = child.region.content == Content::Unrecognised
            || matches!(child.region.error, Some(ReadError::Empty));
        (!(may_be_unrelated && is_nothing)).then_some(child)
    }
}
