//! A stable sort that is compiled once. The standard one is compiled for each use, and adds 3 KB to an app each time.

use std::cmp::Ordering;

pub(crate) fn sort_by_key<T, K: Ord>(items: &mut [T], key: impl Fn(&T) -> K) {
    let swaps = swaps_that_sort(items.len(), &|a, b| key(&items[a]).cmp(&key(&items[b])));
    for (place, other) in swaps.into_iter().enumerate() {
        items.swap(place, other);
    }
}

/// For each place in turn, the place to swap it with. None if they are in order already.
#[inline(never)]
fn swaps_that_sort(length: usize, compare: &dyn Fn(usize, usize) -> Ordering) -> Vec<usize> {
    if (1..length).all(|place| compare(place - 1, place).is_le()) {
        return Vec::new();
    }
    let mut sources: Vec<usize> = (0..length).collect();
    sources.sort_by(|&a, &b| compare(a, b));
    let mut swaps = vec![0; length];
    // Where each item is after the swaps so far, and which item is in each place.
    let (mut places, mut items): (Vec<usize>, Vec<usize>) = ((0..length).collect(), (0..length).collect());
    for (place, &wanted) in sources.iter().enumerate() {
        let (other, displaced) = (places[wanted], items[place]);
        swaps[place] = other;
        (places[displaced], items[other]) = (other, displaced);
    }
    swaps
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_agrees_with_the_standard_stable_sort_on_every_short_list() {
        for length in 0..=6 {
            for digits in 0..5_u32.pow(length) {
                let mut ours: Vec<_> = (0..length).map(|place| (digits / 5_u32.pow(place) % 5, place)).collect();
                let mut standard = ours.clone();
                sort_by_key(&mut ours, |item| item.0);
                standard.sort_by_key(|item| item.0);
                assert_eq!(ours, standard);
            }
        }
    }
}
