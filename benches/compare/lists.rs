//! Prints the seconds that the library takes to list ten items for every user of a loaded model.

use als_gpu::{BackendKind, Model, Query, Result, Side};
use std::time::Instant;

fn main() -> Result<()> {
    let model = Model::load(std::env::args().nth(1).expect("a model file"))?;
    let mut query = Query::default();
    query.compute.backend = BackendKind::Cpu;
    let start = Instant::now();
    let lists: Vec<_> = model.recommend_many(Side::Users, None, &query, &())?.collect::<Result<_>>()?;
    println!("{}", start.elapsed().as_secs_f64());
    assert!(!lists.is_empty() && lists.iter().all(|(_, list)| list.len() == 10));
    Ok(())
}
