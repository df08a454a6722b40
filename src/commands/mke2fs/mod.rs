//! `fsaudit mke2fs`

mod arguments;
mod decide;
mod profile;
mod recipe;

use std::env;
use std::path::PathBuf;

use anyhow::Context;
use fsaudit_builder::{Clock, Format, Made, preview};
use fsaudit_dumper::containers::evidence;
use fsaudit_formats::output::Inputs;
use fsaudit_formats::rows::Features;
use fsaudit_tree::{Node, Tree};

use super::mkfs::summary;
use crate::exit::{Output, Status, say};
use crate::input::image_file;
use crate::terminal::display_name;
use recipe::Recipe;

pub use arguments::Mke2fs;

/// A recipe names every feature, so the format adds none.
const FORMAT: Format = Format::Ext4;

impl Mke2fs {
    pub fn run(self, out: Output<'_>) -> anyhow::Result<Status> {
        if self.shows_version {
            // Scripts look for the release of mke2fs here, to learn which options it takes.
            let version = env!("CARGO_PKG_VERSION");
            say(format_args!("mke2fs 1.47.0 (fsaudit {version})"));
            return Ok(Status::Clean);
        }
        let name = display_name(self.image());
        let report = self.follow_recipe().with_context(|| name.clone())?;
        if !self.quiet || self.is_dry_run {
            writeln!(out, "{name}: {report}")?;
        }
        Ok(Status::Clean)
    }

    /// Makes the file system, unless this is a dry run, and describes it.
    fn follow_recipe(&self) -> anyhow::Result<String> {
        let recipe = decide::decide(self)?;
        let layout = preview(FORMAT, &recipe.options, recipe.bytes())?;
        if recipe.has(Features::HAS_JOURNAL) && !layout.has(Features::HAS_JOURNAL) {
            self.warn("the file system is too small for a journal");
        }
        let features = match self.is_dry_run {
            true => layout.features,
            false => self.make(&recipe)?.features,
        };
        let bytes = layout.bytes_in(layout.blocks);
        let mut report = summary(bytes, layout.block_size, layout.inodes, features);
        if self.is_dry_run || self.verbose {
            let start = |group| layout.group_span(group).start().to_string();
            let starts: Vec<_> = layout.backup_groups().map(start).collect();
            if !starts.is_empty() {
                report += "\nSuperblock backups stored on blocks:\n\t";
                report += &starts.join(", ");
            }
        }
        Ok(report)
    }

    fn make(&self, recipe: &Recipe) -> anyhow::Result<Made> {
        let now = recipe.options.time.unwrap_or(Clock::read()?.now);
        let mut tree = match &self.source {
            Some(source) => Tree::read(source, now)?,
            None => Tree::empty(now),
        };
        // The root gets nothing from the folder but its entries and its attributes.
        let usual = Node::directory(Node::USUAL_PERMISSIONS, now);
        let root = &mut tree[Tree::ROOT];
        (root.mode, root.modified, root.accessed) = (usual.mode, now, now);
        root.owner = recipe.root_owner;
        if !recipe.copies_attributes {
            tree.remove_attributes();
        }
        let has_attributes = |node: &Node| !node.attributes.is_empty();
        if !recipe.has(Features::EXT_ATTR) && tree.named_nodes().any(has_attributes) {
            self.warn("without ext_attr, the extended attributes of the files are left out");
            tree.remove_attributes();
        }
        let mut inputs = Inputs::default();
        let config = env::var_os("MKE2FS_CONFIG").map(PathBuf::from);
        config.iter().for_each(|file| inputs.add(file));
        if let Some(source) = &self.source {
            evidence::add_source(&mut inputs, source);
        }
        let image = image_file(self.image()).made_from(inputs);
        Ok(image.mkfs_from(FORMAT, tree, &recipe.options)?)
    }
}
