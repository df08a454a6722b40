//! Turns the bytes of a saved dump into text, and finds its delimiter and its line end.

use encoding_rs::{Encoding, UTF_8};
use encoding_rs_io::DecodeReaderBytesBuilder;

use super::row_reader::{RowReader, Syntax};
use crate::rows::Dialect;
use crate::{Device, DeviceReader, Quota, ReadError, spool};

const HEAD_BYTES: usize = 1 << 16;
const DELIMITERS: [u8; 4] = *b",;\t|";

/// The syntax of the first row of `device`, and a copy in UTF-8 if a byte-order mark or else `label`
/// names another encoding. Without either, raw names stay the bytes that they are.
pub(super) fn decode(
    device: &dyn Device,
    label: Option<&str>,
) -> Result<(Syntax, Option<Box<dyn Device>>), ReadError> {
    let unknown =
        |label| ReadError::Unsupported(format!("`{label}` is no known encoding; try windows-1250"));
    let named =
        label.map(|label| Encoding::for_label(label.as_bytes()).ok_or_else(|| unknown(label)));
    let bytes = device.read_up_to(0, HEAD_BYTES)?;
    let marked = Encoding::for_bom(&bytes).map(|(encoding, _)| encoding);
    let encoding = marked
        .or(named.transpose()?)
        .filter(|&encoding| encoding != UTF_8);
    let head = encoding.unwrap_or(UTF_8).decode(&bytes).0;
    let Some(syntax) = syntaxes(&head).find_map(|syntax| syntax) else {
        return Err(match (is_mostly_rows(&bytes), encoding) {
            (true, None) => ReadError::NotUtf8 { line: 1 },
            (true, Some(wrong)) => {
                ReadError::Unsupported(format!("the dump is not in {}", wrong.name()))
            }
            (false, _) => ReadError::Unrecognised { looks_like: None },
        });
    };
    let copy = encoding.map(|encoding| {
        let text = DecodeReaderBytesBuilder::new()
            .encoding(Some(encoding))
            .build(DeviceReader::new(device));
        spool(text, &mut Quota::for_pipe(None), |_| u64::MAX)
    });
    Ok((syntax, copy.transpose()?))
}

/// Whether most lines at the start of `device` are rows.
pub(super) fn recognises(device: &dyn Device) -> Result<bool, ReadError> {
    Ok(is_mostly_rows(&device.read_up_to(0, HEAD_BYTES)?))
}

fn is_mostly_rows(bytes: &[u8]) -> bool {
    let mut head = UTF_8.decode(bytes).0;
    // A dump in UTF-16 without its mark is not read, but must not pass for an unrelated file.
    if let [0, 1..=255, ..] | [1..=255, 0, ..] = bytes {
        head = head.replace('\0', "").into();
    }
    let lines: Vec<_> = syntaxes(&head).collect();
    lines.iter().flatten().count() * 2 > lines.len()
}

/// For each line that says anything, the syntax that makes it a row.
fn syntaxes(head: &str) -> impl Iterator<Item = Option<Syntax>> {
    let has_only_returns = !head.trim_ascii_end().contains('\n') && head.contains('\r');
    let line_end = if has_only_returns { b'\r' } else { b'\n' };
    let each = DELIMITERS.map(|delimiter| Syntax {
        line_end,
        ..Syntax::new(delimiter, Dialect::Full)
    });
    let mut readers = [const { None }; DELIMITERS.len()];
    let mut end = 0;
    let lines = head
        .split_inclusive(char::from(line_end))
        .filter_map(move |line| {
            end += line.len();
            line.contains(|it: char| it.is_ascii_alphanumeric())
                .then_some((end - line.len(), line))
        });
    lines.map(move |(start, line)| {
        let mut candidates = each.into_iter().zip(&mut readers);
        candidates.find_map(|(syntax, reader)| {
            line.as_bytes().contains(&syntax.delimiter).then_some(())?;
            let reader = reader.get_or_insert_with(|| RowReader::new(head.as_bytes(), 1, syntax));
            reader.seek(start, 1);
            (reader.advance() && reader.row_type.is_some()).then_some(syntax)
        })
    })
}
