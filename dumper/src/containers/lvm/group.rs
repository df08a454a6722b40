//! A volume group, as its metadata describes it.

use std::io;

use foldhash::HashMap;

use super::label::SECTOR;
use super::text::Section;
use crate::error::damaged;

pub(crate) struct VolumeGroup {
    pub name: String,
    /// The identities of its physical volumes, without dashes.
    pub members: Vec<String>,
    /// Without the hidden ones, which are parts of the others.
    pub volumes: Vec<LogicalVolume>,
}

pub(crate) struct LogicalVolume {
    pub name: String,
    pub size: u64,
    pub layout: Layout,
}

#[derive(Debug, PartialEq, Eq)]
pub(crate) enum Layout {
    /// One after the other.
    Linear(Vec<Segment>),
    /// Any other kind, with its article.
    Other(&'static str),
}

#[derive(Debug, PartialEq, Eq)]
pub(crate) struct Segment {
    /// The position of its physical volume among the members.
    pub member: usize,
    /// Its first byte there.
    pub start: u64,
    pub length: u64,
}

impl VolumeGroup {
    pub fn parse(metadata: &[u8]) -> io::Result<Self> {
        let text = String::from_utf8_lossy(metadata);
        let group = Section::parse(&text).and_then(|top| Self::from_text(&top));
        group.ok_or_else(|| damaged("LVM", "its metadata is malformed"))
    }

    fn from_text(top: &Section<'_>) -> Option<Self> {
        let (name, group) = top.sections().next()?;
        let extent_size = group.number("extent_size")?.checked_mul(SECTOR)?;
        let mut extents = Extents {
            extent_size,
            members: HashMap::default(),
        };
        let mut members = Vec::new();
        for (alias, member) in group.section("physical_volumes")?.sections() {
            let first_extent = member.number("pe_start")?.checked_mul(SECTOR)?;
            extents.members.insert(
                alias,
                Member {
                    position: members.len(),
                    first_extent,
                },
            );
            members.push(member.word("id")?.replace('-', ""));
        }
        let mut volumes = Vec::new();
        for (name, volume) in group
            .section("logical_volumes")
            .into_iter()
            .flat_map(Section::sections)
        {
            if volume.list("status")?.contains(&"VISIBLE") {
                volumes.push(extents.volume(name, volume)?);
            }
        }
        Some(Self {
            name: name.to_owned(),
            members,
            volumes,
        })
    }
}

struct Member {
    position: usize,
    /// The byte at which that starts.
    first_extent: u64,
}

/// Turns extents into bytes.
struct Extents<'a> {
    extent_size: u64,
    members: HashMap<&'a str, Member>,
}

impl Extents<'_> {
    fn bytes(&self, extents: u64) -> Option<u64> {
        extents.checked_mul(self.extent_size)
    }

    fn volume(&self, name: &str, volume: &Section<'_>) -> Option<LogicalVolume> {
        let mut sections: Vec<_> = volume.sections().map(|(_, segment)| segment).collect();
        sections.sort_by_cached_key(|segment| segment.number("start_extent"));
        let mut size = 0;
        let mut segments = Vec::new();
        let mut other_kind = None;
        for section in sections {
            if self.bytes(section.number("start_extent")?)? != size {
                return None;
            }
            let length = self.bytes(section.number("extent_count")?)?;
            size = size.checked_add(length)?;
            match kind_unless_linear(section) {
                None => segments.push(self.segment(section, length)?),
                kind => other_kind = kind,
            }
        }
        let layout = other_kind.map_or(Layout::Linear(segments), Layout::Other);
        Some(LogicalVolume {
            name: name.to_owned(),
            size,
            layout,
        })
    }

    fn segment(&self, section: &Section<'_>, length: u64) -> Option<Segment> {
        let [alias, extent] = section.list("stripes")? else {
            return None;
        };
        let member = self.members.get(alias)?;
        let start = member
            .first_extent
            .checked_add(self.bytes(extent.parse().ok()?)?)?;
        Some(Segment {
            member: member.position,
            start,
            length,
        })
    }
}

fn kind_unless_linear(segment: &Section<'_>) -> Option<&'static str> {
    Some(match segment.word("type").unwrap_or_default() {
        "striped" | "linear" if segment.number("stripe_count") == Some(1) => return None,
        "striped" => "a striped LVM volume",
        "thin" => "a thin LVM volume",
        "thin-pool" => "a pool of thin LVM volumes",
        kind if kind == "mirror" || kind.starts_with("raid") => "an LVM RAID volume",
        kind if kind.contains("cache") => "a cached LVM volume",
        _ => "an LVM volume that is not linear",
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn layout(segments: &str) -> io::Result<Layout> {
        let text = format!(
            r#"vg {{ extent_size = 2
                physical_volumes {{ pv0 {{ id = "a-b" pe_start = 4 }} pv1 {{ id = "c" pe_start = 8 }} }}
                logical_volumes {{
                    part {{ status = ["READ"] }}
                    root {{ status = ["READ", "VISIBLE"] {segments} }} }} }}"#
        );
        let mut group = VolumeGroup::parse(text.as_bytes())?;
        assert_eq!(group.members, ["ab", "c"]);
        assert_eq!(group.volumes.len(), 1);
        Ok(group.volumes.remove(0).layout)
    }

    fn linear(start: u64, place: &str) -> String {
        let kind = r#"type = "striped" stripe_count = 1"#;
        format!("s {{ start_extent = {start} extent_count = 3 {kind} stripes = [{place}] }}")
    }

    #[test]
    fn segments_are_put_in_the_order_of_the_volume() {
        let segments = linear(3, r#""pv0", 1"#) + &linear(0, r#""pv1", 0"#);
        let expected = vec![
            Segment {
                member: 1,
                start: 4096,
                length: 3072,
            },
            Segment {
                member: 0,
                start: 3072,
                length: 3072,
            },
        ];
        assert_eq!(layout(&segments).unwrap(), Layout::Linear(expected));
    }

    #[test]
    fn one_segment_of_another_kind_makes_a_volume_opaque() {
        let thin = r#"s { start_extent = 3 extent_count = 1 type = "thin" }"#;
        let segments = linear(0, r#""pv0", 1"#) + thin;
        assert_eq!(
            layout(&segments).unwrap(),
            Layout::Other("a thin LVM volume")
        );
    }

    #[test]
    fn a_gap_an_unknown_member_and_an_overflow_are_malformed() {
        for (start, place) in [
            (1, r#""pv0", 1"#),
            (0, r#""pv9", 1"#),
            (0, r#""pv0", 18446744073709551615"#),
            (0, r#""pv0""#),
        ] {
            assert!(layout(&linear(start, place)).is_err(), "{start}, {place}");
        }
    }
}
