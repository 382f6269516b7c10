//! Finds a meter in a SunSpec device's chain of models. It decides what to read, and reads nothing itself.

use super::{Profile, Registers, Serial, Spelling};
use crate::{
    modbus::{Block, Table},
    model::channel::ACTIVE_IMPORT,
};

pub const BASES: [u16; 3] = [40000, 50000, 0];
/// "SunS".
pub const MARKER: [u16; 2] = [0x5375, 0x6E53];
pub const COMMON_MODEL: u16 = 1;
pub const END: u16 = 0xFFFF;
const SERIAL_OFFSET: u16 = 48;
const SERIAL_LENGTH: u16 = 16;
const MOST_MODELS: usize = 64;
/// Until the base is known. A refusal flushes out late replies as well as an answer does.
pub const FIRST_PROBES: [Block; 2] = probes(BASES[0]);

const fn block(start: u16, count: u16) -> Block {
    Block {
        table: Table::Holding,
        start,
        count,
    }
}

const fn probes(base: u16) -> [Block; 2] {
    [block(base, 2), block(base, 4)]
}

/// Where a device has its meter.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Layout {
    pub base: u16,
    /// The meter model's id, its length, and the register after those two.
    pub id: u16,
    pub length: u16,
    pub body: u16,
    pub serial_at: Option<u16>,
}

#[derive(Debug, PartialEq, Eq)]
pub enum Step {
    Read(Block),
    Found(Layout),
    NotSunSpec,
    NoMeter,
}

/// Goes as far along the chain as these registers allow. `first` picks the base to begin with, for
/// a device that is silent at the others.
pub fn next_step(registers: &Registers, first: usize) -> Step {
    // Reads of different lengths need no flush when one of them goes unanswered.
    let starts = BASES.into_iter().zip([2, 4, 6]).cycle();
    for (base, count) in starts.skip(first % BASES.len()).take(BASES.len()) {
        let start = block(base, count);
        if registers.lacks(start) {
            return Step::Read(start);
        } else if registers.get(block(base, 2)) == Some(&MARKER) {
            return walk(base, registers);
        }
    }
    Step::NotSunSpec
}

fn walk(base: u16, registers: &Registers) -> Step {
    let mut at = base + 2;
    let mut serial_at = None;
    for _ in 0..MOST_MODELS {
        let header = block(at, 2);
        if registers.lacks(header) {
            return Step::Read(header);
        }
        let Some(&[id, length]) = registers.get(header) else {
            break;
        };
        let body = at + 2;
        // There must be room for the next header too.
        let Some(next) = body.checked_add(length).filter(|next| *next < u16::MAX - 1) else {
            break;
        };
        match id {
            0 | END => break,
            201..=204 | 211..=214 => {
                return Step::Found(Layout {
                    base,
                    id,
                    length,
                    body,
                    serial_at,
                });
            }
            COMMON_MODEL => {
                serial_at = (length >= SERIAL_OFFSET + SERIAL_LENGTH).then(|| body + SERIAL_OFFSET)
            }
            _ => {}
        }
        at = next;
    }
    Step::NoMeter
}

impl Layout {
    /// The profile with this device's addresses, and without the points that its model is too short for.
    pub fn apply(self, profile: &Profile) -> Result<Profile, String> {
        let body = block(self.body, self.length);
        let header = block(self.body - 2, 2);
        let mut placed = profile.clone();
        placed.channels.retain_mut(|channel| {
            let field = &mut channel.field;
            if self.id > 210 {
                *field = field.as_float(field.order);
            }
            let moved = field
                .moved(self.body)
                .filter(|moved| body.contains(moved.block()));
            moved.map(|moved| *field = moved).is_some()
        });
        if profile.channel(ACTIVE_IMPORT).is_some() && placed.channel(ACTIVE_IMPORT).is_none() {
            return Err(format!(
                "its SunSpec model {} is too short to hold the counters",
                self.id
            ));
        }
        Ok(Profile {
            is_sunspec: false,
            header: Some((header, [self.id, self.length])),
            spans: vec![header.hull(body)],
            probes: probes(self.base),
            serial: self.serial_at.map(|at| Serial {
                block: block(at, SERIAL_LENGTH),
                spelling: Spelling::Text,
            }),
            ..placed
        })
    }
}
