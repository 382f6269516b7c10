//! The words that have been read from a meter.

use crate::modbus::Block;

#[derive(Clone, Debug, Default)]
pub struct Registers(Vec<(Block, Vec<u16>)>);

impl Registers {
    pub fn insert(&mut self, block: Block, words: Vec<u16>) {
        self.0.push((block, words));
    }

    /// The newest words for a block, all from one reply.
    pub fn get(&self, wanted: Block) -> Option<&[u16]> {
        let (block, words) = self
            .0
            .iter()
            .rev()
            .find(|(block, _)| block.contains(wanted))?;
        let offset = usize::from(wanted.start - block.start);
        words.get(offset..offset + usize::from(wanted.count))
    }

    pub fn len(&self) -> usize {
        self.0.len()
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }
}
