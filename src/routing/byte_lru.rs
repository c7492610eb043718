//! A map that is bounded by the size of its values.

use std::borrow::Borrow;
use std::hash::{Hash, RandomState};

use lru::LruCache;

/// When it is over its capacity, the least recently used entries go.
pub(crate) struct ByteLru<K, V> {
    entries: LruCache<K, (V, usize), RandomState>,
    capacity: usize,
    bytes: usize,
}

impl<K: Hash + Eq, V> ByteLru<K, V> {
    pub(crate) fn new(capacity: usize) -> Self {
        Self { entries: LruCache::unbounded_with_hasher(RandomState::new()), capacity, bytes: 0 }
    }

    pub(crate) fn get<Q: Hash + Eq + ?Sized>(&mut self, key: &Q) -> Option<&V>
    where
        K: Borrow<Q>,
    {
        self.entries.get(key).map(|(value, _)| value)
    }

    pub(crate) fn insert(&mut self, key: K, value: V, bytes: usize) {
        self.bytes += bytes;
        if let Some((_, replaced)) = self.entries.put(key, (value, bytes)) {
            self.bytes -= replaced;
        }
        while self.bytes > self.capacity
            && let Some((_, (_, evicted))) = self.entries.pop_lru()
        {
            self.bytes -= evicted;
        }
    }

    pub(crate) fn remove<Q: Hash + Eq + ?Sized>(&mut self, key: &Q) -> Option<V>
    where
        K: Borrow<Q>,
    {
        let (value, bytes) = self.entries.pop(key)?;
        self.bytes -= bytes;
        Some(value)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_least_recently_used_entry_goes_and_a_replaced_or_removed_one_frees_its_bytes() {
        let mut map = ByteLru::new(10);
        for key in ['a', 'b', 'b', 'x'] {
            map.insert(key, (), 3);
        }
        map.remove(&'x');
        map.insert('c', (), 4);
        assert!(map.get(&'a').is_some());
        map.insert('d', (), 3);
        assert_eq!(['a', 'b', 'c', 'd'].map(|key| map.get(&key).is_some()), [true, false, true, true]);
    }
}
