//! Finding the delimiter: each candidate splits the first rows, and the likeliest table wins.

use crate::data::table::{Kind, Request, SAMPLE_ROWS, Sample, SampleRow, header_score, is_number};
use crate::data::text::{Delimiter, Dialect};
use crate::data::{fault::Fault, row::Row};

/// From the least to the most likely to occur inside a field.
const DELIMITERS: [&str; 6] = ["::", "\t", "\u{1}", ";", "|", ","];

/// The dialect of the text that starts with `head`, and its first rows.
pub fn sniff(
    head: &[u8],
    given: Option<&Delimiter>,
    request: &Request,
) -> Result<(Dialect, Vec<SampleRow>), Fault> {
    let mut best = match given {
        Some(delimiter) => Trial::new(head, Dialect::new(delimiter.clone()), request),
        None => likeliest(head, request)?,
    };
    if !matches!(request.kind, Kind::Ratings | Kind::Pairs) && best.dialect.delimiter.bytes() == b"," {
        let prose = Trial::new(head, Dialect { prose: true, ..best.dialect.clone() }, request);
        if best.is_regular && !prose.is_regular {
            // These rows need no commas joined, though a later one may.
            best.dialect = prose.dialect;
        } else if prose.width >= 2 && prose.names >= best.names && prose.agreement >= best.agreement {
            best = prose;
        }
    }
    Ok((best.dialect, best.rows))
}

fn likeliest(head: &[u8], request: &Request) -> Result<Trial, Fault> {
    let trial = |delimiter| Trial::new(head, Dialect::new(delimiter), request);
    let suits = |trial: &Trial| trial.suits(request.kind);
    let present =
        DELIMITERS.into_iter().rev().filter(|text| memchr::memmem::find(head, text.as_bytes()).is_some());
    let mut trials: Vec<Trial> = present.map(|text| trial(Delimiter::text(text))).filter(suits).collect();
    trials.sort_by_key(Trial::merit);
    let marked = trials.pop();
    if let Some(best) = marked.as_ref().filter(|_| matches!(request.kind, Kind::Ratings | Kind::Pairs))
        && let Some(rival) = trials.iter().find(|rival| best.may_have_cut_ids_of(rival))
    {
        let (one, other) = (best.dialect.delimiter.describe(), rival.dialect.delimiter.describe());
        return Err(Fault::new(0, format!("it may be {one} or {other}; say which with `delimiter`")));
    }
    let spaced = memchr::memchr2(b' ', b'\t', head).map(|_| trial(Delimiter::Blanks)).filter(suits);
    Ok(match (marked, spaced) {
        (Some(marked), Some(spaced)) if spaced.overrules(&marked, request.kind) => spaced,
        (Some(trial), _) | (None, Some(trial)) => trial,
        (None, None) => trial(Delimiter::None),
    })
}

/// What one dialect makes of the first rows.
struct Trial {
    dialect: Dialect,
    rows: Vec<SampleRow>,
    /// The best score of a row as a header, if it is as wide as the others.
    names: usize,
    /// The usual number of fields, among rows that have several.
    width: usize,
    /// The percentage of rows with that number, from the first of them on.
    agreement: usize,
    /// Every row has that number, and so does any header.
    is_regular: bool,
    /// How many columns hold numbers.
    numbers: usize,
    /// The columns whose cells are numbers or hold no other delimiter.
    clean: Vec<usize>,
    all_clean: bool,
    /// The first column has digits, as ids do.
    has_ids: bool,
}

impl Trial {
    fn new(head: &[u8], dialect: Dialect, request: &Request) -> Self {
        let (mut rows, mut row, mut at, mut line, mut cells) = (Vec::new(), Row::default(), 0, 0, 0);
        let mut uncommented = 0;
        while at < head.len() && uncommented < SAMPLE_ROWS && cells < 1 << 17 {
            let commented = matches!(head[at..], [b'#' | b'%', b' ', ..]);
            at = dialect.split(head, at, &mut row).next;
            line += 1 + row.breaks;
            if !row.is_blank() {
                // Of a long run of comments only the last few matter, since one may be the header.
                if commented && uncommented == 0 && rows.len() >= 8 {
                    rows.remove(0);
                } else {
                    cells += row.cells.len();
                }
                uncommented += usize::from(!commented);
                rows.push(SampleRow::new(&row, line, at));
            }
        }
        let mut sample = Sample::new(&rows);
        let width = sample.width(2).unwrap_or(1);
        let score = |row: &&SampleRow| header_score(row, request) * usize::from(row.cells.len() > 1);
        let top = &sample.rows[..sample.rows.len().min(20)];
        let (header, names) = top
            .iter()
            .map(score)
            .enumerate()
            .rev()
            .max_by_key(|found| found.1)
            .filter(|found| found.1 >= 2)
            .unwrap_or((0, 0));
        // What is above a header need not agree with the table.
        sample.rows.drain(..header);
        let width = if names > 0 { sample.width(2).unwrap_or(width) } else { width };
        let agree = |row: &&&SampleRow| {
            row.cells.len() == width || (request.kind == Kind::Titles && row.cells.len() >= 2)
        };
        let agreement = 100 * sample.rows.iter().filter(agree).count() / sample.rows.len().max(1);
        let is_regular = sample.rows.iter().all(|row| row.cells.len() == width);
        sample.rows.drain(..usize::from(names > 0));
        let is_clean = |cell: &str| {
            is_number(cell) || !(cell.contains(' ') || DELIMITERS.iter().any(|d| cell.contains(d)))
        };
        let columns = 0..width.min(16);
        let clean: Vec<usize> = columns.clone().filter(|&column| sample.most(column, is_clean)).collect();
        let unrated = |column| sample.rows.iter().all(|row| row.cell(column) == "?");
        let numbers =
            columns.clone().filter(|&column| sample.most(column, is_number) || unrated(column)).count();
        let all_clean = clean.len() == columns.len();
        let has_ids = sample.most(0, |cell| cell.bytes().any(|byte| byte.is_ascii_digit()));
        Self { dialect, names, width, agreement, is_regular, numbers, clean, all_clean, has_ids, rows }
    }

    /// Whether this is a table at all. A list of titles has commas and spaces without being one.
    fn suits(&self, kind: Kind) -> bool {
        match self.dialect.delimiter.bytes() {
            _ if self.width < 2 => false,
            _ if !kind.is_list() || (self.names >= 3 && self.agreement >= 50) => true,
            b" " => self.agreement >= 80 && self.has_ids && self.numbers >= self.width - 1 && self.all_clean,
            b"," | b";" => {
                self.agreement >= 50
                    && (self.numbers > 0 || self.names > 0 || (self.has_ids && self.clean.contains(&0)))
            }
            _ => self.agreement >= 50,
        }
    }

    /// Spaces are common inside fields, so they win only over a delimiter that plainly fails.
    fn overrules(&self, marked: &Self, kind: Kind) -> bool {
        let tidy = if marked.dialect.delimiter.bytes() == b"\t" {
            self.numbers == self.width
        } else {
            self.all_clean
        };
        let id_then_title =
            kind == Kind::Titles && self.has_ids && self.clean.contains(&0) && !marked.clean.contains(&0);
        let ragged = marked.agreement < 80 && (self.all_clean || (self.agreement >= 80 && self.numbers > 0));
        let shapeless = marked.clean.is_empty() && self.numbers >= 2;
        let named = self.names > marked.names && self.names >= 4 && self.agreement >= 80;
        (tidy || id_then_title || ragged || shapeless || named) && self.merit() > marked.merit()
    }

    /// Whether `rival` splits the rows as well, and its delimiter is inside each of our items: `a::1,b::2,5`.
    fn may_have_cut_ids_of(&self, rival: &Self) -> bool {
        self.names == 0
            && rival.agreement >= 80
            && rival.numbers > 0
            && rival.width >= self.width
            && Sample::new(&self.rows).all(1, |item| rival.dialect.delimiter.occurs_in(item))
    }

    fn merit(&self) -> impl Ord + use<> {
        // A header that splits while its rows do not is a title that happens to have commas.
        let names = if self.agreement >= 50 { self.names } else { 0 };
        (names, self.agreement.min(80), self.numbers > 0, self.clean.contains(&0), self.clean.len())
    }
}
