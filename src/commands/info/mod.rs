//! `fsaudit info`

mod json;
mod text;

use anyhow::Context;
use fsaudit_dumper::NamedVolume;
use fsaudit_formats::{Layout, ReadError};

use crate::exit::{Output, Status};
use crate::input::OneInput;
use crate::regions;
use crate::table::{TextOrJson, write_json_line};
use json::Facts;
use text::Details;

/// Show a disk's parts, and an image's geometry, features, usage and groups
#[derive(Debug, clap::Args)]
#[command(after_help = "Examples:\n  fsaudit info disk.img\n  fsaudit info disk.img --format json")]
pub struct Info {
    /// How to print the facts
    #[arg(long, value_enum, default_value_t)]
    format: TextOrJson,
    #[command(flatten)]
    input: OneInput,
}

impl Info {
    pub fn run(self, out: Output<'_>) -> anyhow::Result<Status> {
        let input = self.input.input(regions::warn)?;
        let volumes: Vec<_> = input.volumes().collect();
        let is_disk = input.regions().len() > 1;
        match (self.format, &volumes[..]) {
            (TextOrJson::Json, [only]) => {
                write_json_line(&Facts::new(&input, Some(self.details_of(only)?)), out)?
            }
            (TextOrJson::Json, _) => write_json_line(&Facts::new(&input, None), out)?,
            (TextOrJson::Text, _) => {
                if is_disk {
                    text::list_parts(&input, out)?;
                }
                if let [only] = volumes[..] {
                    if is_disk {
                        writeln!(out, "\n{}", only.name())?;
                    }
                    text::describe_volume(&self.details_of(only)?, out)?;
                } else if let Some(name) = volumes.first().map(|first| first.name()) {
                    writeln!(out, "\nFor a volume's details, name it, as in {name}.")?;
                }
            }
        }
        let has_unread_part = input.regions().iter().any(|it| it.error().is_some());
        Ok(Status::inconsistent_if(has_unread_part))
    }

    fn details_of(&self, volume: &NamedVolume) -> anyhow::Result<Details> {
        let source = self.input.source_of(volume)?;
        let layout = Layout::of(source.rows().volume())?
            .ok_or(ReadError::NoSuperblock)
            .with_context(|| self.input.name())?;
        let history = source.image().and_then(|image| image.history());
        Ok(Details {
            source,
            layout,
            history,
        })
    }
}
