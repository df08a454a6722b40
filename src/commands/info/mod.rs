//! `fsaudit info`

mod json;
mod text;

use anyhow::Context;
use fsaudit_dumper::{History, Input, NamedVolume, Region, Source};
use fsaudit_formats::{Layout, ReadError};

use crate::exit::{Output, Status};
use crate::input::OneInput;
use crate::table::{TextOrJson, write_json_line};
use json::{Facts, VolumeFacts};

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

/// A volume that has been opened.
struct Details {
    source: Source,
    layout: Layout,
    history: Option<History>,
}

impl Info {
    pub fn run(self, out: Output<'_>) -> anyhow::Result<Status> {
        let input = self.input.input()?;
        let volumes: Vec<_> = input.volumes().collect();
        match self.format {
            TextOrJson::Text => self.write_text(&input, &volumes, out)?,
            TextOrJson::Json => self.write_json(&input, &volumes, out)?,
        }
        let is_unread = |region: &Region| region.error().is_some();
        Ok(Status::inconsistent_if(
            input.regions().iter().any(is_unread),
        ))
    }

    fn write_text(
        &self,
        input: &Input,
        volumes: &[&NamedVolume],
        out: Output<'_>,
    ) -> anyhow::Result<()> {
        let is_disk = input.regions().len() > 1;
        if is_disk {
            text::list_parts(input, out)?;
        }
        match volumes {
            [only] => {
                if is_disk {
                    writeln!(out, "\n{}", only.name())?;
                }
                let Details {
                    source,
                    layout,
                    history,
                } = self.details_of(only)?;
                text::describe_volume(source.rows().volume(), &layout, history.as_ref(), out)?;
            }
            [first, ..] => writeln!(
                out,
                "\nFor a volume's details, name it, as in {}.",
                first.name()
            )?,
            [] => {}
        }
        Ok(())
    }

    fn write_json(
        &self,
        input: &Input,
        volumes: &[&NamedVolume],
        out: Output<'_>,
    ) -> anyhow::Result<()> {
        let details = match volumes {
            [only] => Some(self.details_of(only)?),
            _ => None,
        };
        let volume = details.as_ref().map(|details| {
            let history = details.history.as_ref();
            VolumeFacts::new(details.source.rows().volume(), &details.layout, history)
        });
        Ok(write_json_line(&Facts::new(input, volume), out)?)
    }

    fn details_of(&self, volume: &NamedVolume) -> anyhow::Result<Details> {
        let source = self.input.source_of(volume)?;
        let layout = Layout::of(source.rows().volume())?
            .ok_or(ReadError::NoSuperblock)
            .with_context(|| self.input.name())?;
        let history = match &source {
            Source::Image(image) => image.history(),
            _ => None,
        };
        Ok(Details {
            source,
            layout,
            history,
        })
    }
}
