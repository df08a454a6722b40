//! A volume group, as its metadata describes it.

use std::io;

use foldhash::{HashMap, HashSet};

use super::label::SECTOR;
use super::text::Section;
use crate::containers::damaged;

pub struct VolumeGroup {
    pub name: String,
    /// The identities of the group's physical volumes, without dashes.
    pub members: Vec<String>,
    /// Without the hidden ones, which are parts of the others.
    pub volumes: Vec<LogicalVolume>,
}

pub struct LogicalVolume {
    pub name: String,
    pub size: u64,
    pub layout: Layout,
}

#[derive(Debug, PartialEq, Eq)]
pub enum Layout {
    /// The volume's segments, one after the other.
    Linear(Vec<Segment>),
    /// The name of any other kind of volume, with its article.
    Other(&'static str),
}

#[derive(Debug, PartialEq, Eq)]
pub struct Segment {
    /// The position of the segment's physical volume among the members.
    pub member: usize,
    /// The segment's first byte on that physical volume.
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
            volumes: HashSet::default(),
        };
        let mut members = Vec::new();
        for (alias, member) in group.section("physical_volumes")?.sections() {
            let first_extent = member.number("pe_start")?.checked_mul(SECTOR)?;
            extents.members.insert(alias, (members.len(), first_extent));
            members.push(member.word("id")?.replace('-', ""));
        }
        let listed = group.section("logical_volumes");
        let listed: Vec<_> = listed.into_iter().flat_map(Section::sections).collect();
        extents.volumes = listed.iter().map(|&(name, _)| name).collect();
        let snapshots = Snapshots::among(&listed);
        let mut volumes = Vec::new();
        for (name, volume) in listed {
            let is_visible = volume.list("status")?.contains(&"VISIBLE");
            let is_shown = is_visible || snapshots.stores.contains(name);
            if is_shown && !volume.sections().any(|(_, segment)| is_snapshot(segment)) {
                let mut volume = extents.volume(name, volume)?;
                if let Some(kind) = snapshots.kind_of(name) {
                    volume.layout = Layout::Other(kind);
                }
                volumes.push(volume);
            }
        }
        Some(Self {
            name: name.to_owned(),
            members,
            volumes,
        })
    }
}

/// A snapshot is two volumes in the metadata: one that stores the changed chunks, and one that ties
/// it to its origin. `lvs` shows only the first.
#[derive(Default)]
struct Snapshots<'a> {
    stores: HashSet<&'a str>,
    /// Once a merge has been asked for, their content is that of their snapshot.
    merging_origins: HashSet<&'a str>,
}

fn is_snapshot(segment: &Section<'_>) -> bool {
    segment.word("type") == Some("snapshot")
}

impl<'a> Snapshots<'a> {
    fn among(volumes: &[(&'a str, &'a Section<'a>)]) -> Self {
        let mut snapshots = Self::default();
        let segments = volumes.iter().flat_map(|(_, volume)| volume.sections());
        for (_, segment) in segments.filter(|(_, segment)| is_snapshot(segment)) {
            snapshots.stores.extend(segment.word("cow_store"));
            if let Some(store) = segment.word("merging_store") {
                snapshots.stores.insert(store);
                snapshots.merging_origins.extend(segment.word("origin"));
            }
        }
        snapshots
    }

    fn kind_of(&self, volume: &str) -> Option<&'static str> {
        if self.stores.contains(volume) {
            return Some("an LVM snapshot");
        }
        let is_merging = self.merging_origins.contains(volume);
        is_merging.then_some("an LVM volume into which a snapshot is being merged")
    }
}

/// Turns extents into bytes.
struct Extents<'a> {
    extent_size: u64,
    /// By its alias: the position of each physical volume, and the byte of its first extent.
    members: HashMap<&'a str, (usize, u64)>,
    /// The names of all logical volumes, hidden or not.
    volumes: HashSet<&'a str>,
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
            match kind_unless_linear(section).or(self.kind_if_stacked(section)) {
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

    /// `pvmove` puts a hidden mirror between a volume and the extents that it moves.
    fn kind_if_stacked(&self, segment: &Section<'_>) -> Option<&'static str> {
        let below = segment.list("stripes")?.first()?;
        let is_stacked = !self.members.contains_key(below) && self.volumes.contains(below);
        is_stacked.then_some("an LVM volume that lies on another, as while pvmove moves it")
    }

    fn segment(&self, section: &Section<'_>, length: u64) -> Option<Segment> {
        let [alias, extent] = section.list("stripes")? else {
            return None;
        };
        let &(member, first_extent) = self.members.get(alias)?;
        let start = first_extent.checked_add(self.bytes(extent.parse().ok()?)?)?;
        Some(Segment {
            member,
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

    fn names_and_layouts(volumes: &str) -> Vec<(String, Option<&'static str>)> {
        let text = format!(
            r#"vg {{ extent_size = 2 physical_volumes {{ pv0 {{ id = "a" pe_start = 4 }} }}
                logical_volumes {{ {volumes} }} }}"#
        );
        let describe = |volume: LogicalVolume| match volume.layout {
            Layout::Linear(_) => (volume.name, None),
            Layout::Other(kind) => (volume.name, Some(kind)),
        };
        let group = VolumeGroup::parse(text.as_bytes()).unwrap();
        group.volumes.into_iter().map(describe).collect()
    }

    #[test]
    fn a_snapshot_has_the_name_of_its_store_and_hides_an_origin_only_while_it_merges() {
        let merging = "an LVM volume into which a snapshot is being merged";
        for (key, origin) in [("cow_store", None), ("merging_store", Some(merging))] {
            let segment = linear(0, r#""pv0", 0"#);
            let found = names_and_layouts(&format!(
                r#"root {{ status = ["VISIBLE"] {segment} }}
                monday {{ status = ["READ"] {segment} }}
                snapshot0 {{ status = ["VISIBLE"] s {{ start_extent = 0 extent_count = 3
                    type = "snapshot" origin = "root" {key} = "monday" }} }}"#
            ));
            let snapshot = ("monday".to_owned(), Some("an LVM snapshot"));
            assert_eq!(found, [("root".to_owned(), origin), snapshot]);
        }
    }

    #[test]
    fn a_volume_that_is_being_moved_does_not_hide_the_others() {
        let staying = linear(0, r#""pv0", 0"#);
        let moving = linear(0, r#""pvmove0", 0"#);
        let found = names_and_layouts(&format!(
            r#"root {{ status = ["VISIBLE"] {staying} }} home {{ status = ["VISIBLE"] {moving} }}
            pvmove0 {{ status = ["PVMOVE"] }}"#
        ));
        assert_eq!(found[0], ("root".to_owned(), None));
        assert!(found[1].1.is_some_and(|kind| kind.contains("pvmove")));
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
