//! The line formats: the same records however the bytes are split, and records that survive being written.

#![no_main]

use walletwire::rates::{RateRecord, RecordParser};
use walletwire::routing::{PeerRecord, RecordFilter};

fn parse(bytes: &[u8], piece: usize) -> (Vec<RateRecord>, Result<(), walletwire::Error>) {
    let mut parser = RecordParser::with_max_line_bytes(512);
    let mut records = Vec::new();
    let outcome = bytes.chunks(piece).try_for_each(|chunk| parser.push(chunk, &mut records));
    let outcome = outcome.and_then(|()| parser.finish(&mut records));
    (records, outcome)
}

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let whole = parse(bytes, usize::MAX);
    assert_eq!(whole, parse(bytes, 1 + bytes.len() % 7));
    // Serde alone never takes the shortcut for the usual shape. It gets the line without the blank space around it,
    // which for lines, unlike JSON, includes a form feed.
    let (records, outcome) = whole;
    if let [record] = &records[..]
        && outcome.is_ok()
        && bytes.starts_with(b"{")
        && bytes.is_ascii()
    {
        assert_eq!(&serde_json::from_slice::<RateRecord>(bytes.trim_ascii()).unwrap(), record);
    }
    if let [b'{', rest @ ..] = bytes {
        // Nor does a provider with a tab before its first field.
        let read = |bytes: &[u8]| serde_json::from_slice::<PeerRecord>(bytes).ok();
        assert_eq!(read(bytes), read(&[b"{\t", rest].concat()));
    }
    for record in records {
        assert_eq!(serde_json::from_str::<RateRecord>(&serde_json::to_string(&record).unwrap()).unwrap(), record);
    }
    if let Ok(record) = serde_json::from_slice::<PeerRecord>(bytes) {
        let again: PeerRecord = serde_json::from_str(&serde_json::to_string(&record).unwrap()).unwrap();
        assert_eq!((&again.id, &again.addrs, again.peer_id()), (&record.id, &record.addrs, record.peer_id()));
        RecordFilter::new().addrs(["tcp", "!ip6"]).apply(record);
    }
});
