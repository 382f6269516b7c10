//! Requests, apart from how they are framed.

use std::fmt;

use crate::model::named_enum;

named_enum! {
    Table {
        Coils = "coils",
        Inputs = "inputs",
        Holding = "holding",
        Input = "input",
    }
}

impl Table {
    pub fn function(self) -> u8 {
        self as u8 + 1
    }

    pub fn holds_bits(self) -> bool {
        matches!(self, Self::Coils | Self::Inputs)
    }
}

/// Consecutive registers or bits, by wire address.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Block {
    pub table: Table,
    pub start: u16,
    pub count: u16,
}

impl Block {
    /// One past the last address.
    pub fn end(self) -> u32 {
        u32::from(self.start) + u32::from(self.count)
    }

    pub fn contains(self, other: Self) -> bool {
        self.table == other.table && self.start <= other.start && other.end() <= self.end()
    }

    /// The smallest block that holds both.
    pub fn hull(self, other: Self) -> Self {
        let start = self.start.min(other.start);
        let count = self.end().max(other.end()) - u32::from(start);
        Self {
            table: self.table,
            start,
            count: count.try_into().unwrap_or(u16::MAX),
        }
    }

    pub fn data_bytes(self) -> usize {
        let count = usize::from(self.count);
        if self.table.holds_bits() {
            count.div_ceil(8)
        } else {
            2 * count
        }
    }

    /// The words in a reply's data field; a bit becomes a word of 0 or 1.
    pub fn words(self, data: &[u8]) -> Vec<u16> {
        if self.table.holds_bits() {
            let bits = data
                .iter()
                .flat_map(|byte| (0..8).map(move |bit| u16::from(byte >> bit & 1)));
            bits.take(self.count.into()).collect()
        } else {
            data.chunks_exact(2)
                .map(|pair| u16::from_be_bytes([pair[0], pair[1]]))
                .collect()
        }
    }
}

impl fmt::Display for Block {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "function {}, {} at {:#06x}",
            self.table.function(),
            self.count,
            self.start
        )
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Request {
    Read(Block),
    WriteCoil {
        at: u16,
        on: bool,
    },
    WriteRegister {
        at: u16,
        word: u16,
    },
    WriteRegisters {
        at: u16,
        words: Vec<u16>,
    },
    /// Function 7.
    Status,
    /// Function 17.
    ReportId,
}

impl Request {
    pub fn function(&self) -> u8 {
        match self {
            Self::Read(block) => block.table.function(),
            Self::WriteCoil { .. } => 5,
            Self::WriteRegister { .. } => 6,
            Self::Status => 7,
            Self::WriteRegisters { .. } => 16,
            Self::ReportId => 17,
        }
    }

    /// Whether a reply's data field fits. That to a write must name its register, and for functions 5
    /// and 6 its value. The count of function 16 proves nothing, since IME's meters send 0.
    pub fn is_answered_by(&self, data: &[u8]) -> bool {
        match self {
            Self::WriteCoil { .. } | Self::WriteRegister { .. } => *data == self.body(0)[2..],
            // The Conto puts a byte count before the register.
            Self::WriteRegisters { at, .. } => {
                matches!(*data, [high, low, _, _] | [_, high, low, _, _] if [high, low] == at.to_be_bytes())
            }
            Self::Read(_) | Self::Status | Self::ReportId => true,
        }
    }

    /// The address, the function and its data: a frame without its check or header.
    pub fn body(&self, address: u8) -> Vec<u8> {
        let mut body = vec![address, self.function()];
        let mut push =
            |words: &[u16]| body.extend(words.iter().flat_map(|word| word.to_be_bytes()));
        match self {
            Self::Read(block) => push(&[block.start, block.count]),
            Self::WriteCoil { at, on } => push(&[*at, if *on { 0xFF00 } else { 0 }]),
            Self::WriteRegister { at, word } => push(&[*at, *word]),
            Self::WriteRegisters { at, words } => {
                push(&[*at, words.len() as u16]);
                push(words);
                body.insert(6, 2 * words.len() as u8);
            }
            Self::Status | Self::ReportId => {}
        }
        body
    }
}
