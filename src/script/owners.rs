//! The owners that `chown` names, by number or from the image's own `/etc/passwd` and `/etc/group`.

use std::collections::HashMap;
use std::sync::Arc;

use fsaudit_builder::{Edit, Links};
use fsaudit_formats::{Convert, Escaped};
use fsaudit_tree::Content;

use super::paths::{Result, refusal};

const PASSWD: &str = "/etc/passwd";
const GROUP: &str = "/etc/group";
const LARGEST_DATABASE: u64 = 64 << 20;

/// By name, an account's own number and, for a user, that of its login group.
type Accounts = HashMap<Vec<u8>, (u32, Option<u32>)>;

/// Each database that has been read, with the content that it was read from.
#[derive(Default)]
pub struct Owners(HashMap<&'static str, (Arc<Content>, Accounts)>);

/// The highest number means "no change" to Linux.
fn number(text: &[u8]) -> Option<u32> {
    let number = str::from_utf8(text).ok()?.parse().ok();
    number.filter(|&number| number != u32::MAX)
}

fn parse(text: &[u8]) -> Accounts {
    let account = |line: &[u8]| {
        let mut fields = line.trim_ascii_start().split(|&byte| byte == b':');
        let name = fields.next().filter(|name| !name.starts_with(b"#"))?;
        let own = number(fields.nth(1)?)?;
        Some((name.to_vec(), (own, fields.next().and_then(number))))
    };
    // Of several lines for one name, the first counts.
    let lines = text.rsplit(|&byte| byte == b'\n');
    lines.filter_map(account).collect()
}

impl Owners {
    /// The user and the group in `USER`, `:GROUP`, `USER:GROUP`, or `USER:` for its login group.
    pub fn resolve(&mut self, edit: &mut Edit<'_>, text: &[u8]) -> Result<[Option<u32>; 2]> {
        let mut parts = text.splitn(2, |&byte| byte == b':');
        let user = parts.next().filter(|user| !user.is_empty());
        let user = user.map(|it| self.account(edit, PASSWD, it)).transpose()?;
        let group = match (parts.next(), user) {
            (None, _) | (Some(b""), None) => None,
            (Some(b""), Some((_, Some(login_group)))) => Some(login_group),
            (Some(b""), Some((_, None))) => {
                let why = format!("'{}' needs a group after its colon", Escaped(text));
                return Err(refusal(why));
            }
            (Some(group), _) => Some(self.account(edit, GROUP, group)?.0),
        };
        Ok([user.map(|(uid, _)| uid), group])
    }

    fn account(
        &mut self,
        edit: &mut Edit<'_>,
        database: &'static str,
        name: &[u8],
    ) -> Result<(u32, Option<u32>)> {
        if let Some(number) = number(name) {
            return Ok((number, None));
        }
        let unknown = || {
            refusal(format_args!(
                "'{}' is neither a number nor a name in the image's {database}",
                Escaped(name)
            ))
        };
        (edit.kind_at(database.as_bytes(), Links::Follow)?).ok_or_else(unknown)?;
        let content = edit.content_at(database.as_bytes())?;
        if !(self.0.get(database)).is_some_and(|(read, _)| Arc::ptr_eq(read, &content)) {
            if content.size() > LARGEST_DATABASE {
                return Err(refusal(format_args!("{database} has more than 64 MiB")));
            }
            let mut text = vec![0; content.size().to_usize()];
            content.read_over_zeros(0, &mut text)?;
            self.0.insert(database, (content, parse(&text)));
        }
        self.0[database].1.get(name).copied().ok_or_else(unknown)
    }
}
