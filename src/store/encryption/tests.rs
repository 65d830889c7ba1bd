use super::{
    DataKey, Encryptor, StoredFile,
    format::{CHUNK, HEADER, STORED_CHUNK, stored_size},
};
use crate::base::{
    fault::{Cause, Fault},
    stream::Source,
};
use proptest::prelude::*;
use std::{
    io::{Read, Write},
    sync::Arc,
};

fn text(size: usize) -> Vec<u8> {
    (0..size).map(|at| (at % 251) as u8).collect()
}

fn file_of(key: &DataKey, stored: &[u8]) -> Result<StoredFile, Fault> {
    let mut file = tempfile::tempfile().unwrap();
    file.write_all(stored).unwrap();
    Ok(StoredFile::new(file, Some(Arc::new(key.subkey_of(stored, "test")?))))
}

fn read_as_file(key: &DataKey, stored: &[u8]) -> Result<Vec<u8>, Fault> {
    let mut plain = Vec::new();
    file_of(key, stored)?.start()?.read_to_end(&mut plain)?;
    Ok(plain)
}

fn sizes() -> impl Strategy<Value = usize> {
    (0..6usize, prop_oneof![Just(0), Just(1), Just(CHUNK - 1), 0..CHUNK]).prop_map(|(whole, more)| whole * CHUNK + more)
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 48, ..crate::seeded() })]

    #[test]
    fn a_stream_reads_back_whole_and_at_any_place(size in sizes(), piece in 1000..3 * CHUNK, at in any::<usize>()) {
        let key = DataKey::random().unwrap();
        let plain = text(size);
        let mut encryptor = Encryptor::new(Arc::new(key.new_subkey("test").unwrap()));
        let mut stored = Vec::new();
        for piece in plain.chunks(piece) {
            stored.extend_from_slice(encryptor.push(piece).unwrap());
        }
        stored.extend(encryptor.finish().unwrap());

        prop_assert_eq!(stored.len() as u64, stored_size(size as u64));
        prop_assert!(key.decrypt("test", &stored).unwrap() == plain);
        prop_assert!(read_as_file(&key, &stored).unwrap() == plain);

        let start = at % (size + 1);
        let count = piece.min(size - start);
        let range = file_of(&key, &stored).unwrap().read_range(start as u64, count).unwrap();
        prop_assert!(range == plain[start..start + count]);
    }

    #[test]
    fn any_change_or_cut_is_damage(size in sizes(), at in any::<usize>()) {
        let key = DataKey::random().unwrap();
        let stored = key.encrypt("test", &text(size)).unwrap();

        let mut flipped = stored.clone();
        flipped[at % stored.len()] ^= 1;
        let cut = stored[..at % stored.len()].to_vec();
        let without_last_chunk = stored[..HEADER + size / CHUNK * STORED_CHUNK].to_vec();
        let longer = [&stored[..], b"x"].concat();

        for spoiled in [flipped, cut, without_last_chunk, longer] {
            prop_assert_eq!(key.decrypt("test", &spoiled).unwrap_err().cause, Cause::Damaged);
            prop_assert_eq!(read_as_file(&key, &spoiled).unwrap_err().cause, Cause::Damaged);
        }
    }
}

#[test]
fn a_value_opens_only_for_its_purpose_and_with_its_chunks_in_order() {
    let key = DataKey::random().unwrap();
    let mut stored = key.encrypt("test", &text(2 * CHUNK)).unwrap();
    assert_eq!(key.decrypt("another", &stored).unwrap_err().cause, Cause::Damaged);

    stored[HEADER..HEADER + 2 * STORED_CHUNK].rotate_left(STORED_CHUNK);
    assert_eq!(key.decrypt("test", &stored).unwrap_err().cause, Cause::Damaged);
}

#[test]
fn a_torn_last_chunk_does_not_count_as_held() {
    let key = DataKey::random().unwrap();
    let stored = key.encrypt("test", &text(CHUNK + 500)).unwrap();
    let sound_size = |size: usize| file_of(&key, &stored[..size]).unwrap().sound_size(size as u64);

    assert_eq!(sound_size(stored.len()), CHUNK as u64 + 500);
    assert_eq!(sound_size(stored.len() - 1), CHUNK as u64);
    assert_eq!(sound_size(HEADER + 100), 0);
}
