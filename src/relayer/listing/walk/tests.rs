use std::collections::BTreeSet;

use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};

use super::*;
use crate::relayer::PageRequest;

impl Record for u64 {
    fn hash_identity(&self, hasher: &mut impl Hasher) {
        hasher.write_u64(*self);
    }
}

#[derive(Debug, PartialEq)]
enum End {
    Whole,
    Repeated,
    KeptMoving,
}

/// Runs a walk to its end, with `reply` giving the page that it wants.
fn run(mut walk: Walk<u64>, mut reply: impl FnMut(u64) -> Page<u64>) -> (Vec<u64>, End) {
    let mut output = Vec::new();
    while let Some(number) = walk.wanted() {
        if let Err(error) = walk.step(reply(number), NextPage::ByNumber, &mut output) {
            assert_eq!((error.check(), walk.wanted()), (Some(Check::PageProgress), None));
            return (output, if error.is_retryable() { End::KeptMoving } else { End::Repeated });
        }
        assert!(walk.delivered.remembered() <= REMEMBERED_RECORDS && walk.earlier_pages.len() <= REMEMBERED_PAGES);
    }
    (output, End::Whole)
}

/// Each step of a script is `page that must be wanted:records/total`, with a letter for each record and 3 to a page.
#[test]
fn each_reply_leads_to_the_right_next_page() {
    use End::{Repeated, Whole};
    use Version::{V0, V3};
    let table = [
        ("at rest", V3, "1:abc/7 2:def/7 3:g/7", "abcdefg", Whole),
        ("empty", V3, "1:/0", "", Whole),
        ("a post", V3, "1:bcd/5 2:def/6", "bcdef", Whole),
        ("a whole page of posts", V3, "1:def/4 2:def/7 3:g/7 2:def/7", "defg", Whole),
        ("a fill", V3, "1:abc/8 2:efg/7 1:bcd/7 2:efg/7 1:bcd/7 3:h/7 2:efg/7", "abcdefgh", Whole),
        (
            "at rest again after three quiet checks",
            V3,
            "1:bcd/17 2:def/18 3:ghi/18 2:def/18 4:jkl/18 3:ghi/18 5:mno/18 4:jkl/18 6:pqr/18",
            "bcdefghijklmnopqr",
            Whole,
        ),
        ("fill after fill", V3, "1:abc/7 2:efg/6 1:cde/5", "abcdefg", Whole),
        ("a fill of the last page away", V3, "1:abc/4 2:/3 1:bcd/3", "abcd", Whole),
        ("fills of over a page", V3, "1:abc/9 2:def/9 3:/4 2:i/4 1:fgh/4 2:i/4 1:fgh/4", "abcdefghi", Whole),
        (
            "a fill, then a post",
            V3,
            "1:abc/9 2:cde/10 3:ghi/9 2:cde/10 3:fgh/10 2:cde/10 4:i/10 3:fgh/10",
            "abcdefghi",
            Whole,
        ),
        ("a fill behind a hidden page", V3, "1:abc/8 2:/8 3:h/7 2:g/7 3:h/7 2:g/7", "abcgh", Whole),
        ("a record listed twice", V3, "1:abc/5 2:cd/5 1:abc/5 2:cd/5 1:abc/5", "abcd", Whole),
        ("a page prefetched before a change", V3, "1:abc/5 2:cd/5 1:abc/5 2:de/5 1:abc/5", "abcde", Whole),
        ("paging ignored", V3, "1:abc/6 2:abc/6 1:abc/6", "abc", Repeated),
        ("paging that wraps round", V3, "1:abc/9 2:def/9 3:abc/9 2:def/9", "abcdef", Repeated),
        ("everything at once", V3, "1:abcde/5", "abcde", Whole),
        ("a hidden cap and a hidden record", V3, "1:ab/7 2:c/7 3:ef/7 4:g/7", "abcefg", Whole),
        ("a total that leaves out a hidden record", V3, "1:ab/6 2:def/6 3:g/6", "abdefg", Whole),
        ("v0 at rest", V0, "1:abc/0 2:d/0 1:abc/0 3:/0 2:d/0", "abcd", Whole),
        ("v0, a fill", V0, "1:abc/0 2:/0 1:bcd/0 2:/0 1:bcd/0", "abcd", Whole),
        ("v0, a whole page of posts", V0, "1:def/0 2:def/0 1:abc/0 3:g/0 2:def/0 4:/0 3:g/0", "defabcg", Whole),
        ("v0, paging ignored", V0, "1:abcd/0 2:bcde/0 1:bcde/0", "abcde", Whole),
    ];
    for (name, version, script, delivered, end) in table {
        let name_of = |record: &u64| *record as u8 as char;
        let mut steps = script.split_whitespace();
        let (output, ended) = run(Walk::new(version, 3), |wanted| {
            let step = steps.next().unwrap_or_else(|| panic!("{name}: page {wanted} is wanted after the end"));
            let [number, records, total] = step.split([':', '/']).collect::<Vec<_>>()[..] else { panic!("{step}") };
            assert_eq!(wanted.to_string(), number, "{name}, at {step}");
            Page::new(PageRequest::new(wanted, 3), records.bytes().map(u64::from).collect(), total.parse().ok())
        });
        let output: String = output.iter().map(name_of).collect();
        assert_eq!((&*output, ended, steps.next()), (delivered, end, None), "{name}");
    }
}

#[test]
fn a_list_in_another_order_each_time_is_an_error() {
    let mut turn = 0;
    let (_, end) = run(Walk::new(Version::V3, 50), |number| {
        turn += 1;
        let mut records: Vec<u64> = (0..200).collect();
        records.sort_by_key(|record| (record + 1) * (turn * 37 + 11) % 211);
        PageRequest::new(number, 50).slice(records)
    });
    assert_eq!(end, End::KeptMoving);
}

#[test]
fn a_long_list_is_read_in_bounded_memory_and_a_move_past_what_is_remembered_is_an_error() {
    // At the 60th request the list grows by `posted` at its head, or loses `filled` there.
    for (filled, posted, end) in
        [(0, 0, End::Whole), (2_500, 0, End::Whole), (0, 2_500, End::Whole), (0, 40_000, End::KeptMoving)]
    {
        let mut requests = 0;
        let (output, ended) = run(Walk::new(Version::V3, 1_000), |number| {
            requests += 1;
            let first = if requests < 60 { 100_000 } else { 100_000 + filled - posted };
            let page = first + (number - 1) * 1_000;
            Page::new(PageRequest::new(number, 1_000), (page..200_000).take(1_000).collect(), Some(200_000 - first))
        });
        let expected = if end == End::Whole { 100_000..200_000 } else { 100_000..159_000 };
        assert_eq!(ended, end);
        assert!(output.into_iter().eq(expected), "{filled} filled, {posted} posted");
    }
}

proptest! {
    #![proptest_config(Config { cases: 1_000, rng_seed: RngSeed::Fixed(16), failure_persistence: None, ..Config::default() })]

    /// Before any request the relayer may fill some orders or post some, though not both.
    #[test]
    fn a_list_that_changes_before_any_request_is_whole_or_an_error(
        (count, size, hides_cap) in (0..150_u64, 10..25_u64, any::<bool>()),
        (hidden, hidden_run) in (prop::collection::hash_set(0..150_u64, 0..40), (0..150_u64, 0..50_u64)),
        changes in prop::collection::vec((any::<bool>(), prop::collection::vec(0..150_u64, 0..12)), 0..40),
    ) {
        let is_visible = |record: &u64| {
            !hidden.contains(&(record / 100)) && !(hidden_run.0..hidden_run.0 + hidden_run.1).contains(&(record / 100))
        };
        let mut open: BTreeSet<u64> = (0..count).map(|place| place * 100).collect();
        let mut changes = changes.into_iter().zip(1..);
        let (output, end) = run(Walk::new(Version::V3, 100), |number| {
            match changes.next() {
                Some(((true, places), _)) => open.retain(|record| !places.contains(&(record / 100))),
                Some(((false, places), turn)) => open.extend(places.iter().map(|place| place * 100 + turn)),
                None => {}
            }
            let mut page = PageRequest::new(number, size).slice(open.iter().copied());
            page.records.retain(is_visible);
            page.per_page = if hides_cap { 100 } else { size };
            page
        });
        prop_assert_eq!(output.iter().collect::<HashSet<_>>().len(), output.len());
        prop_assert_ne!(&end, &End::Repeated);
        if end == End::Whole {
            let standing: Vec<u64> = open.into_iter().filter(|record| record % 100 == 0 && is_visible(record)).collect();
            prop_assert_eq!(Vec::from_iter(output.into_iter().filter(|record| standing.contains(record))), standing);
        }
    }
}
