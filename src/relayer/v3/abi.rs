//! The corner of Ethereum's ABI that asset data uses.
//!
//! Offsets may overlap, as the official encoder's do, so a small input can describe a huge output. General decoders
//! do not bound that; this one does.

use crate::relayer::{Address, B256, Bytes, U256};

const WORD: usize = 32;
const MAX_DECODED_BYTES: usize = 1 << 20;

type Result<T> = std::result::Result<T, &'static str>;

/// Reads arguments by their position.
pub(super) struct Reader<'a> {
    data: &'a [u8],
    budget: usize,
}

impl<'a> Reader<'a> {
    pub(super) fn new(data: &'a [u8]) -> Self {
        Self { data, budget: MAX_DECODED_BYTES }
    }

    pub(super) fn word(&self, argument: usize) -> Result<B256> {
        slice(self.data, argument * WORD, WORD).map(B256::from_slice)
    }

    /// Like the asset proxies, this ignores the padding.
    pub(super) fn address(&self, argument: usize) -> Result<Address> {
        self.word(argument).map(Address::from_word)
    }

    pub(super) fn bytes(&mut self, argument: usize) -> Result<Bytes> {
        self.bytes_in(self.data, argument)
    }

    pub(super) fn numbers(&mut self, argument: usize) -> Result<Vec<U256>> {
        let (count, items) = self.dynamic(self.data, argument, WORD)?;
        Ok(items[..count * WORD].chunks(WORD).map(U256::from_be_slice).collect())
    }

    pub(super) fn list_of_bytes(&mut self, argument: usize) -> Result<Vec<Bytes>> {
        let (count, items) = self.dynamic(self.data, argument, WORD)?;
        (0..count).map(|index| self.bytes_in(items, index)).collect()
    }

    fn bytes_in(&mut self, frame: &'a [u8], index: usize) -> Result<Bytes> {
        self.dynamic(frame, index, 1).map(|(length, content)| Bytes::copy_from_slice(&content[..length]))
    }

    /// Follows the offset in word `index` of `frame`. Returns the count there, and everything after it.
    fn dynamic(&mut self, frame: &'a [u8], index: usize, item_bytes: usize) -> Result<(usize, &'a [u8])> {
        let offset = size_at(frame, index * WORD)?;
        let count = size_at(frame, offset)?;
        let content = &frame[offset + WORD..];
        let length = slice(content, 0, count.saturating_mul(item_bytes))?.len();
        self.budget = self.budget.checked_sub(length).ok_or("it would decode to more than 1 MiB")?;
        Ok((count, content))
    }
}

fn slice(data: &[u8], start: usize, length: usize) -> Result<&[u8]> {
    data.get(start..).and_then(|rest| rest.get(..length)).ok_or("it is cut short, or an offset points past its end")
}

fn size_at(data: &[u8], start: usize) -> Result<usize> {
    slice(data, start, WORD).map(|word| U256::from_be_slice(word).saturating_to())
}

pub(super) enum Argument<'a> {
    Word(B256),
    Bytes(&'a [u8]),
    Numbers(&'a [U256]),
    ListOfBytes(&'a [Bytes]),
}

/// The standard encoding, with no tail shared.
pub(super) fn encode(arguments: &[Argument<'_>]) -> Vec<u8> {
    let size = |value: usize| U256::from(value).to_be_bytes::<WORD>();
    let mut head = Vec::new();
    let mut tail = Vec::new();
    for argument in arguments {
        let offset = size(arguments.len() * WORD + tail.len());
        let (count, content) = match *argument {
            Argument::Word(word) => {
                head.extend(word);
                continue;
            }
            Argument::Bytes(bytes) => (bytes.len(), bytes.to_vec()),
            Argument::Numbers(numbers) => (numbers.len(), numbers.iter().flat_map(U256::to_be_bytes::<WORD>).collect()),
            Argument::ListOfBytes(list) => {
                (list.len(), encode(&list.iter().map(|bytes| Argument::Bytes(bytes)).collect::<Vec<_>>()))
            }
        };
        head.extend(offset);
        tail.extend(size(count));
        tail.extend(content);
        tail.resize(tail.len().next_multiple_of(WORD), 0);
    }
    [head, tail].concat()
}
