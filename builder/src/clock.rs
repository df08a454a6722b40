//! The time that new structures get.

use std::time::SystemTime;

use fsaudit_formats::Timestamp;

use crate::error::Result;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Time {
    pub seconds: Timestamp,
    pub nanoseconds: u32,
}

impl Time {
    pub fn new(seconds: i64, nanoseconds: i64) -> Self {
        Self {
            seconds: Timestamp(seconds),
            nanoseconds: nanoseconds.clamp(0, 999_999_999) as u32,
        }
    }
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Clock {
    pub now: Time,
    /// `SOURCE_DATE_EPOCH` is set, so the result must depend on nothing but the input.
    pub is_fixed: bool,
}

impl Clock {
    pub fn read() -> Result<Self> {
        let Some(text) = std::env::var_os("SOURCE_DATE_EPOCH").filter(|text| !text.is_empty())
        else {
            let seconds = SystemTime::UNIX_EPOCH
                .elapsed()
                .unwrap_or_default()
                .as_secs();
            return Ok(Self {
                now: Time::new(seconds as i64, 0),
                is_fixed: false,
            });
        };
        match text
            .to_str()
            .and_then(|text| text.trim().parse::<u32>().ok())
        {
            Some(seconds) => Ok(Self {
                now: Time::new(seconds.into(), 0),
                is_fixed: true,
            }),
            None => refuse!(
                "SOURCE_DATE_EPOCH is {text:?}; set it to a number of seconds since 1970, or unset it"
            ),
        }
    }

    /// The modification and access times to store for a source file. Reading a file changes its access
    /// time, and a fresh checkout has fresh times, so a fixed clock replaces the one and caps the other.
    pub fn keep(self, modified: Time, accessed: Time) -> (Time, Time) {
        if self.is_fixed {
            (modified.min(self.now), modified.min(self.now))
        } else {
            (modified, accessed)
        }
    }

    pub fn seconds(self) -> u32 {
        self.now.seconds.0 as u32
    }
}
