//! Devices with ranges whose bytes are unknown. Those read as zeros, and count as omitted.

use std::io;
use std::ops::Range;
use std::sync::{Mutex, MutexGuard, PoisonError};

use fsaudit_base::convert::Convert;
use fsaudit_base::host::is_medium_error;
use fsaudit_base::{ByteNo, overlap};
use fsaudit_formats::{Device, Run, RunSet, SectorSize};

fn with_omitted(device: &dyn Device, unread: &RunSet<ByteNo>) -> Vec<Range<u64>> {
    let omitted = device.omitted_bytes().into_iter();
    let all = unread.with_each(omitted.map(|bytes| Run::between(bytes.start, bytes.end)));
    let within = all.within(Run::between(0, device.size()));
    within.map(|run| run.start()..run.end()).collect()
}

/// A device of which some ranges are known to be missing.
pub struct Unread<D> {
    device: D,
    unread: RunSet<ByteNo>,
}

impl<D: Device> Unread<D> {
    pub fn new(device: D, unread: impl IntoIterator<Item = Range<u64>>) -> Self {
        let runs = unread.into_iter().map(|it| Run::between(it.start, it.end));
        let unread = runs.collect();
        Self { device, unread }
    }
}

impl<D: Device> Device for Unread<D> {
    fn size(&self) -> u64 {
        self.device.size()
    }

    fn stored_bytes(&self) -> u64 {
        self.device.stored_bytes()
    }

    fn is_hole(&self, bytes: Range<u64>) -> bool {
        self.device.is_hole(bytes)
    }

    fn sector_size(&self) -> Option<SectorSize> {
        self.device.sector_size()
    }

    fn omitted_bytes(&self) -> Vec<Range<u64>> {
        with_omitted(&self.device, &self.unread)
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        let wanted = Run::new(ByteNo(offset), buffer.len().to_u64());
        if wanted.end() > self.size() {
            return Err(io::ErrorKind::UnexpectedEof.into());
        }
        buffer.fill(0);
        for known in self.unread.gaps(wanted) {
            let (part, _) = overlap(buffer, offset, known.start()..known.end());
            self.device.read_at(known.start(), part)?;
        }
        Ok(())
    }
}

/// A failing medium. A sector that cannot be read is remembered, and is not tried on its own again.
pub struct Forgiving<D> {
    device: D,
    bad: Mutex<RunSet<ByteNo>>,
}

impl<D: Device> Forgiving<D> {
    pub fn new(device: D) -> Self {
        let bad = Mutex::default();
        Self { device, bad }
    }

    fn bad(&self) -> MutexGuard<'_, RunSet<ByteNo>> {
        self.bad.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn read_by_sectors(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        let size = self.sector_size().unwrap_or(SectorSize::USUAL).bytes();
        let end = offset + buffer.len().to_u64();
        for sector in Run::between(offset - offset % size, end.next_multiple_of(size)).pieces(size)
        {
            let (part, _) = overlap(buffer, offset, sector.start()..sector.end());
            if !self.bad().overlaps(sector) {
                match self.device.read_at(sector.start().max(offset), part) {
                    Err(error) if is_medium_error(&error) => {}
                    outcome => {
                        outcome?;
                        continue;
                    }
                }
            }
            part.fill(0);
            let mut bad = self.bad();
            *bad = bad.union(&sector.into());
        }
        Ok(())
    }
}

impl<D: Device> Device for Forgiving<D> {
    fn size(&self) -> u64 {
        self.device.size()
    }

    fn stored_bytes(&self) -> u64 {
        self.device.stored_bytes()
    }

    fn is_hole(&self, bytes: Range<u64>) -> bool {
        self.device.is_hole(bytes)
    }

    fn sector_size(&self) -> Option<SectorSize> {
        self.device.sector_size()
    }

    fn omitted_bytes(&self) -> Vec<Range<u64>> {
        with_omitted(&self.device, &self.bad())
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        match self.device.read_at(offset, buffer) {
            Err(error) if is_medium_error(&error) => self.read_by_sectors(offset, buffer),
            outcome => outcome,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Ones, but for a second sector that cannot be read.
    struct Failing;

    impl Device for Failing {
        fn size(&self) -> u64 {
            2048
        }

        fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
            buffer.fill(1);
            match offset < 1024 && offset + buffer.len().to_u64() > 512 {
                true => Err(rustix::io::Errno::IO.into()),
                false => Ok(()),
            }
        }
    }

    #[test]
    fn a_bad_sector_costs_only_itself() {
        let bad = 512..1024;
        let devices: [&dyn Device; 2] = [
            &Forgiving::new(Failing),
            &Unread::new(Failing, [bad.clone()]),
        ];
        for device in devices {
            let expected = [vec![1; 412], vec![0; 512], vec![1; 76]].concat();
            assert_eq!(device.read_up_to(100, 1000).unwrap(), expected);
            assert_eq!(device.omitted_bytes(), std::slice::from_ref(&bad));
        }
    }
}
