//! Turns the rows about what the dumper could not verify or parse into findings.

use fsaudit_formats::InodeNo;
use fsaudit_formats::rows::{Checksum, Part, Unreadable};

use crate::Collector;
use crate::facts::{CannotRead, ChecksumWrong, DirectoryMalformed, DirectoryNoChecksum, Structure};

pub(crate) fn report_checksum(owner: InodeNo, row: &Checksum, found: &mut Collector) {
    found.add(ChecksumWrong {
        what: Structure {
            part: row.part,
            location: row.location,
            owner,
        },
        stored: row.stored,
        computed: row.computed,
    });
}

pub(crate) fn report_unreadable(owner: InodeNo, row: &Unreadable, found: &mut Collector) {
    let why = row.cause.as_str().into();
    match row.part {
        Part::Directory => found.add(DirectoryMalformed {
            directory: owner,
            offset: row.location,
            why,
        }),
        Part::DirectoryTail => found.add(DirectoryNoChecksum {
            directory: owner,
            offset: row.location,
        }),
        part => found.add(CannotRead {
            what: Structure {
                part,
                location: row.location,
                owner,
            },
            count: row.count,
            why,
        }),
    }
}
