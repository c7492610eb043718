//! The DAG-CBOR map that a record's signature covers.

use minicbor::{Decoder, Encoder};

pub(super) struct SignedData<'a> {
    pub(super) ttl: u64,
    pub(super) value: &'a [u8],
    pub(super) sequence: u64,
    pub(super) validity: &'a [u8],
    pub(super) validity_type: u64,
}

impl<'a> SignedData<'a> {
    /// Keys may come in any order, but ours only once each: readers could otherwise disagree on what was signed.
    pub(super) fn decode(data: &'a [u8]) -> Option<Self> {
        let mut input = Decoder::new(data);
        let mut ttl = None;
        let mut value = None;
        let mut sequence = None;
        let mut validity = None;
        let mut validity_type = None;
        for _ in 0..input.map().ok()?? {
            let is_repeated_or_broken = match input.str().ok()? {
                "TTL" => ttl.replace(input.u64().ok()?).is_some(),
                "Value" => value.replace(input.bytes().ok()?).is_some(),
                "Sequence" => sequence.replace(input.u64().ok()?).is_some(),
                "Validity" => validity.replace(input.bytes().ok()?).is_some(),
                "ValidityType" => validity_type.replace(input.u64().ok()?).is_some(),
                _ => input.skip().is_err(),
            };
            if is_repeated_or_broken {
                return None;
            }
        }
        let has_trailing_bytes = input.position() != data.len();
        if has_trailing_bytes {
            return None;
        }
        Some(Self {
            ttl: ttl.unwrap_or(0),
            value: value?,
            sequence: sequence?,
            validity: validity?,
            validity_type: validity_type?,
        })
    }

    /// Keys go by length and then bytewise, as DAG-CBOR demands.
    pub(super) fn encode(&self) -> Vec<u8> {
        let mut output = Encoder::new(Vec::new());
        self.write(&mut output).expect("writing to a Vec cannot fail");
        output.into_writer()
    }

    fn write(&self, output: &mut Encoder<Vec<u8>>) -> Result<(), minicbor::encode::Error<std::convert::Infallible>> {
        output.map(5)?;
        output.str("TTL")?.u64(self.ttl)?;
        output.str("Value")?.bytes(self.value)?;
        output.str("Sequence")?.u64(self.sequence)?;
        output.str("Validity")?.bytes(self.validity)?;
        output.str("ValidityType")?.u64(self.validity_type)?;
        Ok(())
    }
}
