//! Writes a tree to a folder of the host.
//!
//! Everything is made anew, and only inside directories that were made here. So no link is ever
//! followed, even on a host that takes two of the names for one.

use std::io::ErrorKind;
use std::path::{Path, PathBuf};
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::{fs, io};

use foldhash::HashMap;
use fsaudit_formats::host::{name_bytes, name_from_bytes, with_path, write_exactly};
use fsaudit_formats::{Convert, is_zero};
use rayon::prelude::*;

use crate::error::Result;
use crate::{Body, Content, Error, Node, NodeId, Note, Tree, host};

const SET_ID_BITS: u16 = 0o6000;

/// A path on the host, and what belongs there.
struct Destination {
    path: PathBuf,
    node: NodeId,
}

/// How often each thing could not be set.
#[derive(Default)]
struct Denied {
    owners: AtomicU64,
    attributes: AtomicU64,
    specials: AtomicU64,
}

struct FolderWriter<'a> {
    tree: &'a Tree,
    folder: &'a Path,
    denied: Denied,
}

impl Tree {
    /// Writes the tree into `folder`, which must be new or empty, and returns what could not be
    /// kept. A folder that exists keeps its own mode and owner.
    pub fn write_to_folder(&self, folder: &Path) -> Result<Vec<Note>> {
        let is_new = prepare(folder)?;
        let writer = FolderWriter {
            tree: self,
            folder,
            denied: Denied::default(),
        };
        let mut notes = Vec::new();
        let mut directories = vec![Destination {
            path: folder.to_owned(),
            node: Self::ROOT,
        }];
        let others = writer.make_directories(&mut directories, &mut notes)?;
        writer.make_others(others, &mut notes)?;
        // Only now, since a mode may forbid writing, and each new entry changes the times.
        for place in directories.iter().skip(usize::from(!is_new)).rev() {
            notes.extend(writer.excuse(place, writer.set_metadata(place))?);
        }
        notes.extend(writer.denied.note());
        Ok(notes)
    }
}

/// Makes sure that `folder` exists and is empty, and says whether it had to be made.
fn prepare(folder: &Path) -> Result<bool> {
    match fs::read_dir(folder).map(|mut entries| entries.next().is_none()) {
        Ok(true) => Ok(false),
        Ok(false) => Err(Error::NotEmpty(folder.to_owned())),
        Err(error) if error.kind() == ErrorKind::NotFound => {
            fs::create_dir_all(folder.parent().unwrap_or(folder)).map_err(with_path(folder))?;
            host::create_private_directory(folder).map_err(with_path(folder))?;
            Ok(true)
        }
        Err(error) => Err(with_path(folder)(error).into()),
    }
}

impl FolderWriter<'_> {
    /// Adds all directories under those given to the list, and returns everything else.
    fn make_directories(
        &self,
        directories: &mut Vec<Destination>,
        notes: &mut Vec<Note>,
    ) -> Result<Vec<Destination>> {
        let mut others = Vec::new();
        let mut next = 0;
        while let Some(parent) = directories.get(next) {
            let folder = parent.path.clone();
            for (name, node) in self.tree[parent.node].entries() {
                let path = folder.join(name_from_bytes(name.to_vec()));
                let place = Destination { path, node };
                if !self.tree[node].is_directory() {
                    others.push(place);
                    continue;
                }
                match self.excuse(&place, host::create_private_directory(&place.path))? {
                    Some(note) => notes.push(note),
                    None => directories.push(place),
                }
            }
            next += 1;
        }
        Ok(others)
    }

    fn make_others(&self, mut places: Vec<Destination>, notes: &mut Vec<Note>) -> Result<()> {
        places.retain(|place| !matches!(self.tree[place.node].body(), Body::Lost));
        let mut first_paths = HashMap::default();
        let (firsts, links): (Vec<_>, Vec<_>) = places.iter().partition(|&place| {
            *first_paths.entry(place.node).or_insert(&place.path) == &place.path
        });
        let make = |buffer: &mut Vec<u8>, place: &&Destination| {
            self.excuse(place, self.make(place, buffer))
        };
        let failures: Vec<_> = firsts
            .par_iter()
            .map_init(Vec::new, make)
            .collect::<Result<_>>()?;
        notes.extend(failures.into_iter().flatten());
        for place in links {
            let linked = match fs::hard_link(first_paths[&place.node], &place.path) {
                // The first name is one that could not be made.
                Err(error) if error.kind() == ErrorKind::NotFound => {
                    self.make(place, &mut Vec::new())
                }
                linked => linked,
            };
            notes.extend(self.excuse(place, linked)?);
        }
        Ok(())
    }

    fn make(&self, place: &Destination, buffer: &mut Vec<u8>) -> io::Result<()> {
        let node = &self.tree[place.node];
        match node.body() {
            Body::File(content) => write_file(&place.path, content, buffer)?,
            Body::Symlink(target) => host::create_symlink(&place.path, target)?,
            &Body::Special(device) => match host::create_special(&place.path, node.mode, device) {
                Err(error) if error.kind() == ErrorKind::PermissionDenied => {
                    self.denied.specials.fetch_add(1, Relaxed);
                    return Ok(());
                }
                made => made?,
            },
            Body::Directory(_) | Body::Lost => return Ok(()),
        }
        self.set_metadata(place)
    }

    /// A change of owner clears set-ID bits and capabilities, so it comes first.
    fn set_metadata(&self, Destination { path, node }: &Destination) -> io::Result<()> {
        let node: &Node = &self.tree[*node];
        let mut permissions = node.mode.permissions();
        if host::set_owner(path, node.owner).is_err() {
            self.denied.owners.fetch_add(1, Relaxed);
            // Set-ID bits would lend the rights of whoever extracts.
            permissions &= !SET_ID_BITS;
        }
        for (name, value) in &node.attributes {
            if host::set_attribute(path, name, value).is_err() {
                self.denied.attributes.fetch_add(1, Relaxed);
            }
        }
        if !matches!(node.body(), Body::Symlink(_)) {
            host::set_permissions(path, permissions)?;
        }
        host::set_times(path, node.accessed, node.modified)
    }

    /// A failure that is about one file becomes a note, and any other ends the work.
    fn excuse(&self, place: &Destination, result: io::Result<()>) -> Result<Option<Note>> {
        let Err(error) = result else { return Ok(None) };
        if matches!(
            error.kind(),
            ErrorKind::StorageFull | ErrorKind::QuotaExceeded | ErrorKind::ReadOnlyFilesystem
        ) {
            return Err(with_path(&place.path)(error).into());
        }
        let path = Path::new("/").join(place.path.strip_prefix(self.folder).unwrap_or(&place.path));
        let what = format!("it could not be written: {error}");
        Ok(Some(Note::damage(name_bytes(&path), what)))
    }
}

fn write_file(path: &Path, content: &Content, buffer: &mut Vec<u8>) -> io::Result<()> {
    let file = host::create_private_file(path)?;
    let mut length = 0;
    content.each_piece(buffer, |offset, piece| {
        if !is_zero(piece) {
            write_exactly(&file, offset, piece)?;
            length = offset + piece.len().to_u64();
        }
        Ok(())
    })?;
    if length < content.size() {
        file.set_len(content.size())?;
    }
    Ok(())
}

impl Denied {
    fn note(&self) -> Option<Note> {
        let counts = [
            ("owners", &self.owners),
            ("attributes", &self.attributes),
            ("devices", &self.specials),
        ];
        let counts = counts.map(|(noun, count)| (noun, count.load(Relaxed)));
        let lacking = counts.iter().filter(|(_, count)| *count > 0);
        let list: Vec<_> = lacking
            .map(|(noun, count)| format!("{noun}: {count}"))
            .collect();
        let what = format!(
            "the host did not allow all to be set ({}); a tar archive keeps it",
            list.join(", ")
        );
        (!list.is_empty()).then(|| Note::remark(b"", what))
    }
}
