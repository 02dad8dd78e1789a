//! Logs of events, such as views and purchases, in which a row's kind gives its value.

use super::columns::Columns;
use super::names::is_event;
use super::sample::Sample;
use crate::error::{Result, bail, quoted};

/// Words by which a column with no telling name is known to hold events.
const USUAL: [&str; 12] = [
    "view",
    "pv",
    "click",
    "cart",
    "addtocart",
    "add_to_cart",
    "buy",
    "purchase",
    "transaction",
    "fav",
    "like",
    "order",
];

/// The user's `event_weights`.
#[derive(Debug)]
pub struct EventWeights(Vec<(String, f32)>);

impl EventWeights {
    pub fn parse(text: &str) -> Result<Self> {
        let mut weights = Self(Vec::new());
        for part in text.split(',') {
            let (event, weight) = part.rsplit_once('=').unwrap_or_default();
            let (event, weight) = (event.trim(), weight.trim().parse().unwrap_or(f32::NAN));
            if event.is_empty() || !weight.is_finite() {
                bail!(Settings, "`event_weights` has {}; write it as view=1,cart=3,buy=5", quoted(part));
            }
            if weights.of(event).is_some() {
                bail!(Settings, "`event_weights` has {} twice; give each event one weight", quoted(event));
            }
            weights.0.push((event.into(), weight));
        }
        Ok(weights)
    }

    pub fn of(&self, event: &str) -> Option<f32> {
        self.0.iter().find(|(name, _)| name.eq_ignore_ascii_case(event)).map(|found| found.1)
    }

    /// The column that holds the events, among those that `columns` leaves free.
    pub fn column(
        &self,
        columns: &Columns,
        names: Option<&[String]>,
        body: &Sample,
        width: usize,
    ) -> Result<usize, String> {
        let free = || (0..width).filter(|&at| columns.role_at(at).is_none());
        let is_weighed = |cell: &str| self.of(cell).is_some();
        let is_word = |cell: &str| is_weighed(cell) && cell.parse::<f64>().is_err();
        let rules: [&dyn Fn(usize) -> bool; 3] = [
            &|at| names.is_some_and(|names| is_event(&names[at])),
            &|at| body.column(at).any(is_word),
            &|at| body.all(at, is_weighed),
        ];
        let only = |rule: &&dyn Fn(usize) -> bool| match free().filter(|&at| rule(at)).collect::<Vec<_>>()[..]
        {
            [at] => Some(at),
            _ => None,
        };
        rules.iter().find_map(only).ok_or_else(|| {
            "no one column holds the `event_weights` events, which take the rating's place".into()
        })
    }
}

/// What to say of a column that holds events, if there is one that is not read as such.
pub fn advice(columns: &Columns, names: Option<&[String]>, body: &Sample, width: usize) -> Option<String> {
    let holds_events = |&at: &usize| {
        names.is_some_and(|names| is_event(&names[at]))
            || body.most(at, |cell| USUAL.iter().any(|word| word.eq_ignore_ascii_case(cell)))
    };
    let at = (0..width)
        .filter(|&at| columns.role_at(at).is_none_or(|role| role == super::kind::Role::Value))
        .find(holds_events)?;
    let mut events: Vec<&str> = body.column(at).collect();
    events.sort_unstable();
    events.dedup();
    events
        .retain(|event| event.len() <= 32 && event.chars().all(|c| c.is_alphanumeric() || "_-".contains(c)));
    let weights: Vec<String> = events.iter().take(8).map(|event| format!("{event}=1")).collect();
    let column = names.map_or((at + 1).to_string(), |names| quoted(&names[at]));
    Some(format!(
        "the events in column {column} are not told apart; weigh them with `event_weights={}`",
        if weights.is_empty() { "view=1,buy=5".into() } else { weights.join(",") }
    ))
}
