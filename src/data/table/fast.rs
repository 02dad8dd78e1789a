//! The fast path: lines of plain numbers, converted as they are scanned.
//!
//! It takes a line only if [`Batch::push`] would make exactly the same of it, and leaves every
//! other line to that.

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
            && self.layout.width <= WIDEST
            && self.layout.numeric[..2] == [true; 2];
        usual.then(|| (0..self.layout.width).map(|column| self.layout.columns.role_at(column)).collect())
    }

    /// Takes the plain lines of `text` from `at` on, and gives the start of the first other one.
    pub fn push_plain(&mut self, text: &[u8], at: usize, delimiter: &[u8], roles: &[Option<Role>]) -> usize {
        use Role::{Item, Time, User, Value};
        // The usual orders are spelled out so that the compiler unrolls them.
        const TIMED: &[Option<Role>] = &[Some(User), Some(Item), Some(Value), Some(Time)];
        const RATED: &[Option<Role>] = &[Some(User), Some(Item), Some(Value)];
        match (delimiter, roles) {
            (&[a], TIMED) => self.push_lines(text, at, [a], TIMED),
            (&[a], RATED) => self.push_lines(text, at, [a], RATED),
            (&[a], _) => self.push_lines(text, at, [a], roles),
            (&[a, b], TIMED) => self.push_lines(text, at, [a, b], TIMED),
            (&[a, b], _) => self.push_lines(text, at, [a, b], roles),
            _ => at,
        }
    }

    #[inline(always)]
    fn push_lines<const N: usize>(
        &mut self,
        text: &[u8],
        mut at: usize,
        delimiter: [u8; N],
        roles: &[Option<Role>],
    ) -> usize {
        let (valued, timed) = (roles.contains(&Some(Role::Value)), roles.contains(&Some(Role::Time)));
        let (cells, before) = (&mut self.cells, self.tally.rows);
        let (mut units, mut point, mut hundreds) = (0, false, false);
        while let Some((plain, next)) = line(text, at, delimiter, roles) {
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

/// The plain line at `at`, and where the next starts.
#[inline(always)]
fn line<const N: usize>(
    text: &[u8],
    mut at: usize,
    delimiter: [u8; N],
    roles: &[Option<Role>],
) -> Option<(Plain, usize)> {
    let mut plain = Plain::default();
    for (column, role) in roles.iter().enumerate() {
        if column > 0 {
            at += (text.get(at..at + N)? == delimiter).then_some(N)?;
        }
        let (number, length) = digits(text, at)?;
        let leading_zero = length > 1 && text[at] == b'0';
        at += length;
        match role {
            Some(side @ (Role::User | Role::Item)) if !leading_zero => plain.ids[*side as usize] = number,
            Some(Role::Value) if text.get(at) == Some(&b'.') => {
                let (fraction, places) = digits(text, at + 1)?;
                // Seven digits are exact in f32, so the quotient is correctly rounded.
                // Three places may be a group of thousands.
                if length + places > 7 || places == 3 {
                    return None;
                }
                plain.value = (number as f32 * POWERS[places] + fraction as f32) / POWERS[places];
                plain.has_point = true;
                at += 1 + places;
            }
            Some(Role::Value) => plain.value = number as f32,
            Some(Role::Time) => {
                plain.count = number.into();
                if let Some((low, more @ ..=6)) = digits(text, at) {
                    plain.count = plain.count * POWERS[more] as i64 + i64::from(low);
                    at += more;
                }
            }
            None => at += digits(text, at).map_or(0, |(_, more)| more),
            Some(_) => return None,
        }
    }
    match text.get(at..at + 2)? {
        [b'\n', _] => Some((plain, at + 1)),
        b"\r\n" => Some((plain, at + 2)),
        _ => None,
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
