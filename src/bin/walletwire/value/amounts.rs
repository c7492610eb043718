//! Reads a column of amounts, whose fractions may follow a point or a comma.
//!
//! `1,234` is never guessed at. Its meaning comes from a flag, or from another amount in the same column.

use walletwire::rates::Quantity;

const GROUP_MARKS: [char; 5] = [' ', '\u{a0}', '\u{202f}', '\'', '\u{2019}'];

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
pub(super) enum DecimalMark {
    /// 1,234.56
    Point,
    /// 1.234,56
    Comma,
}

impl DecimalMark {
    pub(super) fn fraction(self) -> char {
        if self == Self::Point { '.' } else { ',' }
    }

    fn group(self) -> char {
        if self == Self::Point { ',' } else { '.' }
    }

    /// The mark that some of `amounts` can only have. Each comes with its line, for the error.
    pub(super) fn shown_by<'a>(amounts: impl Iterator<Item = (u64, &'a str)>) -> Result<Self, String> {
        const CURE: &str = "say which with --decimal point or --decimal comma";
        let mut shown: Option<(Self, u64)> = None;
        let mut doubt = None;
        for (line, text) in amounts {
            let mark = match [Self::Point, Self::Comma].map(|mark| mark.read(text).ok()) {
                [Some(_), None] => Self::Point,
                [None, Some(_)] => Self::Comma,
                [Some(by_point), Some(by_comma)] if by_point != by_comma => {
                    doubt.get_or_insert_with(|| {
                        format!("line {line}: {text:?} is ambiguous: it may be {by_point} or {by_comma}; {CURE}")
                    });
                    continue;
                }
                _ => continue,
            };
            let (first_mark, first_line) = *shown.get_or_insert((mark, line));
            if first_mark != mark {
                return Err(format!("lines {first_line} and {line} put different marks before a fraction; {CURE}"));
            }
        }
        match (shown, doubt) {
            (Some((mark, _)), _) => Ok(mark),
            (None, Some(doubt)) => Err(doubt),
            (None, None) => Ok(Self::Point),
        }
    }

    pub(super) fn read(self, text: &str) -> Result<Quantity, String> {
        let unreadable = || format!("{text:?} is not a number with {:?} before its fraction", self.fraction());
        // Accountants write a negative amount in brackets, or with its sign last.
        let in_brackets = text.strip_prefix('(').and_then(|inner| inner.strip_suffix(')'));
        let negative = in_brackets.or_else(|| text.strip_suffix('-')).or_else(|| text.strip_prefix(['-', '\u{2212}']));
        let number = negative.or_else(|| text.strip_prefix('+')).unwrap_or(text).trim();
        if number.starts_with(['-', '+', '\u{2212}']) {
            return Err(unreadable());
        }

        let (whole, fraction) = match number.split_once(self.fraction()) {
            Some((whole, fraction)) => (whole, format!(".{fraction}")),
            None => (number, String::new()),
        };
        let groups: Vec<&str> =
            whole.split(|character| character == self.group() || GROUP_MARKS.contains(&character)).collect();
        if !are_groups(&groups) {
            return Err(unreadable());
        }
        let magnitude: Quantity = (groups.concat() + &fraction).parse().map_err(|_| unreadable())?;
        Ok(if negative.is_some() { -magnitude } else { magnitude })
    }
}

/// In threes, or as in India, in twos before the last three.
fn are_groups(groups: &[&str]) -> bool {
    let [first, middle @ .., last] = groups else { return true };
    let has = |group: &str, size: usize| group.len() == size && group.bytes().all(|byte| byte.is_ascii_digit());
    let is_in = |size: usize| (1..=size).contains(&first.len()) && middle.iter().all(|group| has(group, size));
    !first.starts_with('0') && has(last, 3) && (is_in(3) || is_in(2))
}
