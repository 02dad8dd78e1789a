//! The fast path: lines of plain numbers, converted as they are scanned.
//!
//! It takes a line only if [`Batch::push`] would make exactly the same of it, and leaves every
//! other line to that.

use super::layouts::Shape;
use super::time::{SECONDS_BELOW, TimeFormat};
use super::{Batch, Kind, Role};

/// The most columns in a table that the fast path reads.
const WIDEST: usize = 16;
const POWERS: [f32; 8] = [1.0, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7];

/// One line's numbers.
#[derive(Default)]
struct Plain {
    ids: [u32; 2],
    value: f32,
    has_point: bool,
    count: i64,
}

impl Batch<'_> {
    /// Each column's role, if this table can take the fast path.
    pub fn plain_roles(&self) -> Option<Vec<Option<Role>>> {
        let usual = self.request.kind == Kind::Ratings
            && self.request.decimal != Some(b',')
            && self.request.time_format == TimeFormat::Detect
            && (self.schema.shape == Shape::Rows && self.schema.constants.is_empty())
            && (self.request.missing.is_none() && self.request.events.is_none())
            && self.schema.width <= WIDEST
            && self.schema.numeric[..2] == [true; 2];
        usual.then(|| (0..self.schema.width).map(|column| self.schema.columns.role_at(column)).collect())
    }

    /// Takes the plain lines of `text` from `at` on, and gives the start of the first other one.
    pub fn push_plain(&mut self, text: &[u8], at: usize, delimiter: &[u8], roles: &[Option<Role>]) -> usize {
        use Role::{Item, Time, User, Value};
        let usual = matches!(
            roles,
            [Some(User), Some(Item), Some(Value)] | [Some(User), Some(Item), Some(Value), Some(Time)]
        );
        match (delimiter, usual) {
            (&[a], true) => self.push_lines::<1, true>(text, at, [a], roles),
            (&[a], false) => self.push_lines::<1, false>(text, at, [a], roles),
            (&[a, b], true) => self.push_lines::<2, true>(text, at, [a, b], roles),
            (&[a, b], false) => self.push_lines::<2, false>(text, at, [a, b], roles),
            _ => at,
        }
    }

    #[inline(never)]
    fn push_lines<const N: usize, const USUAL: bool>(
        &mut self,
        text: &[u8],
        mut at: usize,
        delimiter: [u8; N],
        roles: &[Option<Role>],
    ) -> usize {
        let (valued, timed) = (roles.contains(&Some(Role::Value)), roles.contains(&Some(Role::Time)));
        let (cells, before) = (&mut self.cells, self.tally.rows);
        if before == 0 && cells.ids[0].capacity() == 0 {
            let likely = text.len() / 16;
            cells.ids.iter_mut().for_each(|codes| codes.reserve(likely));
            cells.values.reserve(if valued { likely } else { 0 });
            cells.times.reserve(if timed { likely } else { 0 });
        }
        let (mut units, mut point, mut hundreds) = (0, false, false);
        while let Some((plain, next)) = line::<N, USUAL>(text, at, delimiter, roles) {
            at = next;
            cells.ids[0].push(plain.ids[0]);
            cells.ids[1].push(plain.ids[1]);
            if valued {
                cells.values.push(plain.value);
                point |= plain.has_point;
                hundreds |= !plain.has_point & (plain.value >= 100.0);
            }
            if timed {
                let in_seconds = plain.count < SECONDS_BELOW;
                cells.times.push(if in_seconds { plain.count * 1000 } else { plain.count });
                units |= u8::from(plain.count != 0) << u8::from(!in_seconds);
            }
        }
        self.tally.rows = cells.ids[0].len();
        self.line += (self.tally.rows - before) as u64;
        self.tally.clock.units |= units;
        self.tally.marks.decimal[0] |= point;
        self.tally.marks.hundreds |= hundreds;
        at
    }
}

/// The plain line at `at`, and where the next starts. The `USUAL` order of columns is spelled
/// out, which spares a branch on each one's role.
#[inline(always)]
fn line<const N: usize, const USUAL: bool>(
    text: &[u8],
    mut at: usize,
    delimiter: [u8; N],
    roles: &[Option<Role>],
) -> Option<(Plain, usize)> {
    let mut plain = Plain::default();
    let past_delimiter = |at: usize| (*text.get(at..)?.first_chunk()? == delimiter).then_some(at + N);
    if USUAL {
        at = plain.field(text, at, Some(Role::User))?;
        at = plain.field(text, past_delimiter(at)?, Some(Role::Item))?;
        at = plain.field(text, past_delimiter(at)?, Some(Role::Value))?;
        if roles.len() == 4 {
            at = plain.field(text, past_delimiter(at)?, Some(Role::Time))?;
        }
    } else {
        for (column, &role) in roles.iter().enumerate() {
            at = plain.field(text, if column == 0 { at } else { past_delimiter(at)? }, role)?;
        }
    }
    match text.get(at..at + 2)? {
        [b'\n', _] => Some((plain, at + 1)),
        b"\r\n" => Some((plain, at + 2)),
        _ => None,
    }
}

impl Plain {
    /// Takes the number at `at`, and gives its end.
    #[inline(always)]
    fn field(&mut self, text: &[u8], start: usize, role: Option<Role>) -> Option<usize> {
        let (number, length) = digits(text, start)?;
        let mut at = start + length;
        match role {
            Some(side @ (Role::User | Role::Item)) if text[start] != b'0' || length == 1 => {
                self.ids[side as usize] = number
            }
            Some(Role::Value) if text.get(at) == Some(&b'.') => {
                let (fraction, places) = digits(text, at + 1)?;
                // Seven digits are exact in f32, so the quotient is correctly rounded.
                // Three places may be a group of thousands.
                if length + places > 7 || places == 3 {
                    return None;
                }
                self.value = (number as f32 * POWERS[places] + fraction as f32) / POWERS[places];
                self.has_point = true;
                at += 1 + places;
            }
            Some(Role::Value) => self.value = number as f32,
            Some(Role::Time) | None => {
                let mut count = i64::from(number);
                if length == 8
                    && let Some((low, more @ ..=6)) = digits(text, start + 8)
                {
                    count = count * [1, 10, 100, 1000, 10_000, 100_000, 1_000_000][more] + i64::from(low);
                    at = start + 8 + more;
                }
                if role.is_some() {
                    self.count = count;
                }
            }
            Some(_) => return None,
        }
        Some(at)
    }
}

/// The value and length of the one to eight digits at `at`, found without a branch on each.
#[inline(always)]
fn digits(text: &[u8], at: usize) -> Option<(u32, usize)> {
    const EACH: u64 = 0x0101_0101_0101_0101;
    let word = u64::from_le_bytes(text.get(at..at + 8)?.try_into().ok()?) ^ (EACH * 0x30);
    // A byte's top bit is set here if it is above 9. A carry only disturbs bytes after the first such.
    let others = (word | word.wrapping_add(EACH * 0x76)) & (EACH * 0x80);
    let length = others.trailing_zeros() as usize / 8;
    if length == 0 {
        return None;
    }
    let word = word << (64 - 8 * length);
    let pairs = (word.wrapping_mul(10) + (word >> 8)) & 0x00ff_00ff_00ff_00ff;
    let fours = (pairs.wrapping_mul(100) + (pairs >> 16)) & 0x0000_ffff_0000_ffff;
    Some((fours.wrapping_mul(10_000).wrapping_add(fours >> 32) as u32, length))
}
