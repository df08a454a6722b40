//! Sorts the lines of a full dump into one rectangular table for each row type.

use std::fs::{self, File};
use std::io::{self, BufWriter, Write};
use std::path::Path;

use anyhow::Context;
use fsaudit_formats::rows::Schema;
use fsaudit_formats::text::schemas;

use crate::exit::Output;
use crate::input::display_name;

pub fn named(name: &str) -> Result<&'static Schema, String> {
    schemas()
        .find(|schema| schema.name.eq_ignore_ascii_case(&name.replace('-', "_")))
        .ok_or_else(|| {
            format!(
                "choose from {}",
                schemas()
                    .map(|schema| schema.name.to_lowercase())
                    .collect::<Vec<_>>()
                    .join(", ")
            )
        })
}

pub struct Tables<'a> {
    tables: Vec<(&'static Schema, Box<dyn Write + Send + 'a>)>,
    /// The start of a line whose end has not arrived yet.
    partial: Vec<u8>,
}

impl<'a> Tables<'a> {
    fn new(mut tables: Vec<(&'static Schema, Box<dyn Write + Send + 'a>)>) -> io::Result<Self> {
        for (schema, out) in &mut tables {
            let columns = schema.columns.iter().flat_map(|column| match column.name {
                "pointers" => (0..15).map(|slot| format!("pointer_{slot}")).collect(),
                name => vec![name.to_owned()],
            });
            writeln!(
                out,
                "{}",
                schema
                    .owned
                    .then(|| "inode".to_owned())
                    .into_iter()
                    .chain(columns)
                    .collect::<Vec<_>>()
                    .join(",")
            )?;
        }
        Ok(Self {
            tables,
            partial: Vec::new(),
        })
    }

    pub fn one(schema: &'static Schema, out: Output<'a>) -> io::Result<Self> {
        Self::new(vec![(schema, Box::new(out))])
    }

    pub fn in_folder(folder: &Path) -> anyhow::Result<Self> {
        let create = |schema: &'static Schema| {
            let file = File::create(
                folder
                    .join(schema.name.to_lowercase())
                    .with_extension("csv"),
            )?;
            Ok((
                schema,
                Box::new(BufWriter::new(file)) as Box<dyn Write + Send>,
            ))
        };
        let tables = fs::create_dir_all(folder)
            .and_then(|()| schemas().map(create).collect())
            .and_then(Self::new);
        tables.with_context(|| format!("cannot write the tables in {}", display_name(folder, None)))
    }
}

impl Write for Tables<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        for piece in bytes.split_inclusive(|&byte| byte == b'\n') {
            self.partial.extend_from_slice(piece);
            if piece.ends_with(b"\n") {
                for (schema, out) in &mut self.tables {
                    if let Some([b',', cells @ ..]) =
                        self.partial.strip_prefix(schema.name.as_bytes())
                    {
                        out.write_all(cells)?;
                    }
                }
                self.partial.clear();
            }
        }
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        self.tables.iter_mut().try_for_each(|(_, out)| out.flush())
    }
}
