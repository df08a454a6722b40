//! Makes UUIDs.

use std::time::SystemTime;

use fsaudit_formats::Uuid;
use fsaudit_formats::raw::load;
use uuid::Builder;
use uuid::timestamp::UUID_TICKS_BETWEEN_EPOCHS;

/// A UUID of version 4 that is made of these bits.
pub(crate) fn from_bits(bits: u128) -> Uuid {
    let builder = Builder::from_random_bytes(bits.to_le_bytes());
    Uuid(builder.into_uuid().into_bytes())
}

/// A UUID of version 4, which differs each time, even under a fixed clock.
pub fn random() -> Uuid {
    Uuid(uuid::Uuid::new_v4().into_bytes())
}

/// A UUID of version 1, from the real time and a random node.
pub fn by_time() -> Uuid {
    const NANOSECONDS_PER_TICK: u128 = 100;
    /// No network card has this bit in its address.
    const MULTICAST: u8 = 1;
    let elapsed = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
    let ticks = u64::try_from(elapsed.as_nanos() / NANOSECONDS_PER_TICK).unwrap_or_default();
    let Uuid(mut bytes) = random();
    bytes[0] |= MULTICAST;
    let (node, sequence) = (load(&bytes), u16::from_le_bytes(load(&bytes[8..])));
    let builder =
        Builder::from_gregorian_timestamp(UUID_TICKS_BETWEEN_EPOCHS + ticks, sequence, &node);
    Uuid(builder.into_uuid().into_bytes())
}
