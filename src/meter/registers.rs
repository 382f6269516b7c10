//! The words that have been read from a meter, and the values that it refused.

use crate::modbus::Block;

/// What many devices send for every register while they start, and some always.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Blank {
    Zeros,
    Ones,
}

impl Blank {
    pub fn of<'a>(words: impl IntoIterator<Item = &'a u16>) -> Option<Self> {
        let mut words = words.into_iter();
        let first = words.next()?;
        let blank = match first {
            0 => Self::Zeros,
            0xFFFF => Self::Ones,
            _ => return None,
        };
        words.all(|word| word == first).then_some(blank)
    }

    pub fn in_words(self) -> &'static str {
        match self {
            Self::Zeros => "zeros",
            Self::Ones => "ones",
        }
    }
}

#[derive(Clone, Debug, Default)]
pub struct Registers {
    replies: Vec<(Block, Vec<u16>)>,
    refused: Vec<Block>,
}

impl Registers {
    pub fn insert(&mut self, block: Block, words: Vec<u16>) {
        self.replies.push((block, words));
    }

    pub fn refuse(&mut self, block: Block) {
        self.refused.push(block);
    }

    /// The newest words for a block, all from one reply.
    pub fn get(&self, wanted: Block) -> Option<&[u16]> {
        let mut replies = self.replies.iter().rev();
        let (block, words) = replies.find(|(block, _)| block.contains(wanted))?;
        let offset = usize::from(wanted.start - block.start);
        words.get(offset..offset + usize::from(wanted.count))
    }

    pub fn is_refused(&self, block: Block) -> bool {
        self.refused.contains(&block) && self.get(block).is_none()
    }

    /// Whether it is still to be asked for.
    pub fn lacks(&self, block: Block) -> bool {
        self.get(block).is_none() && !self.refused.contains(&block)
    }

    pub fn replies(&self) -> impl Iterator<Item = (Block, &[u16])> {
        self.replies
            .iter()
            .map(|(block, words)| (*block, &words[..]))
    }

    /// None if nothing was read.
    pub fn blank(&self) -> Option<Blank> {
        Blank::of(self.replies().flat_map(|(_, words)| words))
    }

    pub fn is_empty(&self) -> bool {
        self.replies.is_empty()
    }
}
