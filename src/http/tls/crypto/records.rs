//! Encrypting and decrypting TLS records: RFC 8446 section 5 for TLS 1.3, and RFCs 5288 and 7905 for TLS 1.2.

use ring::aead::{self, Aad, LessSafeKey, UnboundKey};
use rustls::crypto::cipher::{
    AeadKey, InboundOpaqueMessage, InboundPlainMessage, Iv, KeyBlockShape, MessageDecrypter, MessageEncrypter,
    NONCE_LEN, Nonce, OutboundOpaqueMessage, OutboundPlainMessage, PrefixedPayload, Tls12AeadAlgorithm,
    Tls13AeadAlgorithm, UnsupportedOperationError, make_tls12_aad, make_tls13_aad,
};
use rustls::{ConnectionTrafficSecrets, ContentType, Error, ProtocolVersion};

const TAG_BYTES: usize = 16;
const MAX_PLAINTEXT_BYTES: usize = 1 << 14;

pub(super) static AES_128_GCM: Cipher = Cipher::gcm(&aead::AES_128_GCM);
pub(super) static AES_256_GCM: Cipher = Cipher::gcm(&aead::AES_256_GCM);
pub(super) static CHACHA20_POLY1305: Cipher =
    Cipher { algorithm: &aead::CHACHA20_POLY1305, sent_nonce_bytes: 0, records_per_key: u64::MAX };

pub(super) struct Cipher {
    algorithm: &'static aead::Algorithm,
    /// In TLS 1.2, how many of the nonce's last bytes are sent in front of each record.
    sent_nonce_bytes: usize,
    /// How many records one key can safely protect (RFC 8446, section 5.5).
    pub(super) records_per_key: u64,
}

impl Cipher {
    const fn gcm(algorithm: &'static aead::Algorithm) -> Self {
        Self { algorithm, sent_nonce_bytes: 8, records_per_key: 1 << 24 }
    }

    fn keys(&self, key: &AeadKey, iv: Iv) -> Keys {
        let key = UnboundKey::new(self.algorithm, key.as_ref()).expect("rustls derives keys of the length we state");
        Keys { key: LessSafeKey::new(key), iv }
    }

    /// The IV is `fixed` and then `rest`. A reader has no `rest`, and takes those bytes from each record.
    fn tls12_records(&self, key: &AeadKey, fixed: &[u8], rest: &[u8]) -> Box<Tls12Records> {
        let mut iv = [0; NONCE_LEN];
        iv.iter_mut().zip(fixed.iter().chain(rest)).for_each(|(slot, byte)| *slot = *byte);
        Box::new(Tls12Records { keys: self.keys(key, iv.into()), sent_nonce_bytes: self.sent_nonce_bytes })
    }
}

impl Tls13AeadAlgorithm for Cipher {
    fn encrypter(&self, key: AeadKey, iv: Iv) -> Box<dyn MessageEncrypter> {
        Box::new(Tls13Records(self.keys(&key, iv)))
    }

    fn decrypter(&self, key: AeadKey, iv: Iv) -> Box<dyn MessageDecrypter> {
        Box::new(Tls13Records(self.keys(&key, iv)))
    }

    fn key_len(&self) -> usize {
        self.algorithm.key_len()
    }

    fn extract_keys(&self, _: AeadKey, _: Iv) -> Result<ConnectionTrafficSecrets, UnsupportedOperationError> {
        Err(UnsupportedOperationError)
    }
}

impl Tls12AeadAlgorithm for Cipher {
    fn encrypter(&self, key: AeadKey, iv: &[u8], extra: &[u8]) -> Box<dyn MessageEncrypter> {
        self.tls12_records(&key, iv, extra)
    }

    fn decrypter(&self, key: AeadKey, iv: &[u8]) -> Box<dyn MessageDecrypter> {
        self.tls12_records(&key, iv, &[])
    }

    fn key_block_shape(&self) -> KeyBlockShape {
        KeyBlockShape {
            enc_key_len: self.algorithm.key_len(),
            fixed_iv_len: NONCE_LEN - self.sent_nonce_bytes,
            explicit_nonce_len: self.sent_nonce_bytes,
        }
    }

    fn extract_keys(
        &self,
        _: AeadKey,
        _: &[u8],
        _: &[u8],
    ) -> Result<ConnectionTrafficSecrets, UnsupportedOperationError> {
        Err(UnsupportedOperationError)
    }
}

/// One direction of a connection. A record's nonce is the IV XOR its sequence number, so none is used twice.
struct Keys {
    key: LessSafeKey,
    iv: Iv,
}

impl Keys {
    /// Encrypts `payload` from `start` on, and appends the tag.
    fn seal(&self, nonce: Nonce, header: &[u8], payload: &mut PrefixedPayload, start: usize) -> Result<(), Error> {
        let nonce = aead::Nonce::assume_unique_for_key(nonce.0);
        let tag = self.key.seal_in_place_separate_tag(nonce, Aad::from(header), &mut payload.as_mut()[start..]);
        payload.extend_from_slice(tag.map_err(|_| Error::EncryptError)?.as_ref());
        Ok(())
    }

    /// Checks the tag that ends `sealed`, decrypts the rest in place, and gives its length.
    fn open(&self, nonce: Nonce, header: &[u8], sealed: &mut [u8]) -> Result<usize, Error> {
        let plaintext = self.key.open_in_place(aead::Nonce::assume_unique_for_key(nonce.0), Aad::from(header), sealed);
        Ok(plaintext.map_err(|_| Error::DecryptError)?.len())
    }
}

/// A record is the encryption of its content and then its true type. From outside, all look like TLS 1.2 data.
struct Tls13Records(Keys);

impl MessageEncrypter for Tls13Records {
    fn encrypt(&mut self, message: OutboundPlainMessage<'_>, sequence: u64) -> Result<OutboundOpaqueMessage, Error> {
        let length = self.encrypted_payload_len(message.payload.len());
        let mut payload = PrefixedPayload::with_capacity(length);
        payload.extend_from_chunks(&message.payload);
        payload.extend_from_slice(&[message.typ.into()]);
        self.0.seal(Nonce::new(&self.0.iv, sequence), &make_tls13_aad(length), &mut payload, 0)?;
        Ok(OutboundOpaqueMessage::new(ContentType::ApplicationData, ProtocolVersion::TLSv1_2, payload))
    }

    fn encrypted_payload_len(&self, content_bytes: usize) -> usize {
        content_bytes + size_of::<u8>() + TAG_BYTES
    }
}

impl MessageDecrypter for Tls13Records {
    fn decrypt<'a>(
        &mut self,
        mut message: InboundOpaqueMessage<'a>,
        sequence: u64,
    ) -> Result<InboundPlainMessage<'a>, Error> {
        let header = make_tls13_aad(message.payload.len());
        let length = self.0.open(Nonce::new(&self.0.iv, sequence), &header, &mut message.payload)?;
        message.payload.truncate(length);
        message.into_tls13_unpadded_message()
    }
}

/// A record is the end of its nonce, if the cipher sends that, and then the encryption of its content.
struct Tls12Records {
    keys: Keys,
    sent_nonce_bytes: usize,
}

impl MessageEncrypter for Tls12Records {
    fn encrypt(&mut self, message: OutboundPlainMessage<'_>, sequence: u64) -> Result<OutboundOpaqueMessage, Error> {
        let nonce = Nonce::new(&self.keys.iv, sequence);
        let header = make_tls12_aad(sequence, message.typ, message.version, message.payload.len());
        let mut payload = PrefixedPayload::with_capacity(self.encrypted_payload_len(message.payload.len()));
        payload.extend_from_slice(&nonce.0[NONCE_LEN - self.sent_nonce_bytes..]);
        payload.extend_from_chunks(&message.payload);
        self.keys.seal(nonce, &header, &mut payload, self.sent_nonce_bytes)?;
        Ok(OutboundOpaqueMessage::new(message.typ, message.version, payload))
    }

    fn encrypted_payload_len(&self, content_bytes: usize) -> usize {
        self.sent_nonce_bytes + content_bytes + TAG_BYTES
    }
}

impl MessageDecrypter for Tls12Records {
    fn decrypt<'a>(
        &mut self,
        mut message: InboundOpaqueMessage<'a>,
        sequence: u64,
    ) -> Result<InboundPlainMessage<'a>, Error> {
        let start = self.sent_nonce_bytes;
        let length = message.payload.len().checked_sub(start + TAG_BYTES).ok_or(Error::DecryptError)?;
        let header = make_tls12_aad(sequence, message.typ, message.version, length);
        let (sent_nonce, sealed) = message.payload.split_at_mut(start);
        let mut nonce = Nonce::new(&self.keys.iv, sequence);
        nonce.0[NONCE_LEN - start..].copy_from_slice(sent_nonce);
        if self.keys.open(nonce, &header, sealed)? > MAX_PLAINTEXT_BYTES {
            return Err(Error::PeerSentOversizedRecord);
        }
        Ok(message.into_plain_message_range(start..start + length))
    }
}
