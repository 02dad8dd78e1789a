//! Each route's question, as the library takes it, and its answer as JSON.

use crate::error::{Result, bail, quoted};
use crate::{By, Query, Reason, Recommender, Scored, Side, Subject};
use serde::{Deserialize, Serialize, de::DeserializeOwned};
use serde_json::{Map, Value, json};

/// The longest list, and the most reasons for a line. Each reason's line costs a solve.
const MAX_K: usize = 1000;
const MAX_EXPLAINED: usize = 100;
/// The most ratings in a request.
const MAX_RATINGS: usize = 10_000;

/// The parts of a request.
pub struct Asked {
    /// The id in its path, if any.
    pub id: String,
    pub parameters: Vec<(String, String)>,
    pub body: Vec<u8>,
}

impl Asked {
    /// The values of these parameters. Any other is an error, since a misspelt filter would pass for none.
    fn take<const N: usize>(&self, names: [&str; N]) -> Result<[Option<&str>; N]> {
        if let Some((name, _)) = self.parameters.iter().find(|(name, _)| !names.contains(&name.as_str())) {
            bail!(
                Settings,
                "there is no parameter {}; this route takes {}",
                quoted(name),
                if N == 0 { "none".into() } else { names.join(", ") }
            );
        }
        Ok(names
            .map(|name| self.parameters.iter().rfind(|given| given.0 == name).map(|given| given.1.as_str())))
    }
}

/// A parameter that is a number, a truth or a word.
fn parsed<T: DeserializeOwned>(name: &str, text: Option<&str>) -> Result<Option<T>> {
    let Some(text) = text.filter(|text| !text.is_empty()) else { return Ok(None) };
    match serde_json::from_value(serde_json::from_str(text).unwrap_or(text.into())) {
        Ok(value) => Ok(Some(value)),
        Err(_) => bail!(Settings, "{name} cannot be {}; see /openapi.json", quoted(text)),
    }
}

#[derive(Deserialize)]
#[serde(untagged)]
enum Explain {
    Whether(bool),
    Reasons(usize),
}

/// An id, which JSON may give as a whole number.
#[derive(Deserialize)]
#[serde(untagged, expecting = "an id")]
enum Id {
    Text(String),
    Number(i64),
}

impl Id {
    fn text(self) -> String {
        match self {
            Self::Text(text) => text,
            Self::Number(number) => number.to_string(),
        }
    }
}

#[derive(Deserialize, Default)]
#[serde(deny_unknown_fields)]
struct Question {
    user: Option<Id>,
    ratings: Option<Map<String, Value>>,
    k: Option<usize>,
    by: Option<By>,
    explain: Option<Explain>,
    min_ratings: Option<usize>,
    include_seen: Option<bool>,
    only: Option<Vec<Id>>,
    exclude: Option<Vec<Id>>,
}

impl Question {
    fn query(self, model: &Recommender) -> Result<Query> {
        let ids = |names: Vec<Id>| {
            model.find_all(Side::Items, &names.into_iter().map(Id::text).collect::<Vec<_>>(), &())
        };
        let explain = match self.explain {
            Some(Explain::Whether(true) | Explain::Reasons(1)) => 3,
            Some(Explain::Reasons(reasons)) => reasons.min(MAX_EXPLAINED),
            _ => 0,
        };
        let (k, most) = (self.k.unwrap_or(10), if explain > 0 { MAX_EXPLAINED } else { MAX_K });
        if !(1..=most).contains(&k) {
            bail!(Settings, "k is {k}; it must be from 1 to {MAX_K}, or to {MAX_EXPLAINED} with explain");
        }
        Ok(Query {
            k,
            explain,
            by: self.by.unwrap_or_default(),
            min_ratings: self.min_ratings.unwrap_or(0),
            well_rated: self.min_ratings.is_none(),
            include_seen: self.include_seen.unwrap_or(false),
            only: self.only.map(ids),
            exclude: self.exclude.map(ids).unwrap_or_default(),
            ..Query::default()
        })
    }
}

#[derive(Serialize)]
struct Line<'a> {
    rank: usize,
    item: &'a str,
    title: Option<&'a str>,
    score: f64,
    #[serde(skip_serializing_if = "Option::is_none")]
    rating: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    because: Option<&'a [Reason<'a>]>,
}

fn bytes(value: &impl Serialize) -> Result<Vec<u8>> {
    Ok(serde_json::to_vec(value).expect("plain data"))
}

fn lines(list: &[Scored<'_>], query: &Query) -> Result<Vec<u8>> {
    let numbered = (1..).zip(list).map(|(rank, Scored { id, title, score, rating, because, .. })| Line {
        rank,
        item: id,
        title: *title,
        score: *score,
        rating: *rating,
        because: (query.explain > 0).then_some(because),
    });
    bytes(&numbered.collect::<Vec<_>>())
}

pub fn for_user(model: &Recommender, asked: Asked) -> Result<Vec<u8>> {
    let [k, by, explain, least, seen] = asked.take(["k", "by", "explain", "min_ratings", "include_seen"])?;
    let (k, by, explain) = (parsed("k", k)?, parsed("by", by)?, parsed("explain", explain)?);
    let (min_ratings, include_seen) = (parsed("min_ratings", least)?, parsed("include_seen", seen)?);
    let query = Question { k, by, explain, min_ratings, include_seen, ..Question::default() }.query(model)?;
    lines(&model.recommend(Subject::User(&asked.id), &query)?, &query)
}

pub fn for_anyone(model: &Recommender, asked: Asked) -> Result<Vec<u8>> {
    asked.take([])?;
    let mut question: Question = match serde_json::from_slice(&asked.body) {
        Ok(question) => question,
        Err(cause) => bail!(
            Data,
            "the body is not the JSON that /openapi.json describes: {}",
            quoted(&cause.to_string())
        ),
    };
    let (user, given) = (question.user.take().map(Id::text), question.ratings.take().unwrap_or_default());
    if given.len() > MAX_RATINGS {
        bail!(Limit, "there are {} ratings; the limit is {MAX_RATINGS}", given.len());
    }
    let rating = |(item, value): (String, Value)| match value.as_f64() {
        Some(value) => Ok((item, value as f32)),
        None => bail!(Data, "the rating of item {} is not a number", quoted(&item)),
    };
    let (ratings, query) = (
        model.find_ratings(&given.into_iter().map(rating).collect::<Result<Vec<_>>>()?, &())?,
        question.query(model)?,
    );
    let subject = match &user {
        Some(user) if ratings.is_empty() => Subject::User(user),
        Some(user) => Subject::UserWith(user, &ratings),
        None => Subject::Ratings(&ratings),
    };
    lines(&model.recommend(subject, &query)?, &query)
}

pub fn similar(model: &Recommender, asked: Asked) -> Result<Vec<u8>> {
    let [k, least] = asked.take(["k", "min_ratings"])?;
    let query =
        Question { k: parsed("k", k)?, min_ratings: parsed("min_ratings", least)?, ..Question::default() }
            .query(model)?;
    lines(&model.similar(Subject::Item(&asked.id), &query)?, &query)
}

/// With no text, the most rated items.
pub fn search(model: &Recommender, asked: Asked) -> Result<Vec<u8>> {
    let [text, k] = asked.take(["q", "k"])?;
    let query = Question { k: parsed("k", k)?, ..Question::default() }.query(model)?;
    let items: Vec<u32> = match text.filter(|text| !text.trim().is_empty()) {
        Some(text) => model.searcher().search(text).take(query.k).collect(),
        None => model
            .popular(&query)
            .unwrap_or_default()
            .iter()
            .filter_map(|line| model.find(Side::Items, line.id))
            .collect(),
    };
    let line = |item| json!({"item": model.id(Side::Items, item), "title": model.title_at(item), "ratings": model.ratings_of(Side::Items, item)});
    bytes(&items.into_iter().map(line).collect::<Vec<_>>())
}

pub fn predict(model: &Recommender, asked: Asked) -> Result<Vec<u8>> {
    let [Some(user), Some(item)] = asked.take(["user", "item"])? else {
        bail!(Settings, "give both user and item")
    };
    bytes(&json!({"user": user, "item": item, "score": model.predict(user, item)?}))
}

pub fn describe(model: &Recommender, asked: Asked) -> Result<Vec<u8>> {
    asked.take([])?;
    bytes(&model.summary())
}
