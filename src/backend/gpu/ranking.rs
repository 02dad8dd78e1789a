//! Ranks candidates for queries. The device scores a batch of queries against one part of the
//! candidates and selects from the scores where they are; the host merges the parts.

use super::abi::Params;
use super::context::Buffer;
use super::device::{Device, Task};
use super::matrix::{Matrix, ranges, send_vectors};
use super::pipelines::Bindings;
use super::plan::RankLayout;
use super::shaders::Kernel;
use crate::backend::{Hit, Queries, Ranked};
use crate::{Result, linalg::Factors, sparse::Rows};
use std::{cmp::Reverse, ops::Range};

/// The key of a candidate that is left out; see `shaders/lib/scores.wgsl`.
const SKIPPED: u32 = 0;
/// Listed numbers for each job of [`Kernel::Place`], which takes four targets.
const PLACE_JOB: usize = 9;

pub(super) struct Ranking {
    pub candidates: Matrix,
    workspace: Option<Workspace>,
}

/// [`RankLayout`] has the sizes.
struct Workspace {
    layout: RankLayout,
    queries: Buffer,
    scores: Buffer,
    list: Buffer,
    results: Buffer,
    /// For the current part, if the candidates live on the host.
    part: Buffer,
}

impl Ranking {
    pub fn new(candidates: Factors) -> Self {
        Self { candidates: Matrix::new(candidates), workspace: None }
    }

    /// Frees all device memory.
    pub fn evict(&mut self, device: &mut Device) -> Result<()> {
        self.workspace = None;
        self.candidates.evict(device)
    }

    /// Allocates for a layout. Returns false if the device runs out of memory.
    pub fn settle(&mut self, device: &mut Device, layout: RankLayout) -> Result<bool> {
        if self.workspace.as_ref().is_some_and(|workspace| workspace.layout == layout) {
            return Ok(true);
        }
        self.workspace = None;
        if !layout.resident {
            self.candidates.evict(device)?;
        }
        device.drain()?;
        if !layout.resident || self.candidates.settle(device, layout.part_rows)? {
            self.workspace = Workspace::new(device, layout);
        }
        Ok(self.workspace.is_some())
    }

    pub fn rank(&self, device: &mut Device, queries: Queries<'_>) -> Result<Ranked> {
        assert_eq!(queries.vectors.width(), self.candidates.width(), "queries are as wide as the candidates");
        let workspace = self.workspace.as_ref().expect("settled");
        let mut ranked = Ranked::default();
        for rows in ranges(0..queries.vectors.len(), workspace.layout.queries) {
            send_vectors(device, &workspace.queries, queries.vectors, rows.len(), |at| rows.start + at)?;
            let mut batch =
                Batch { device, workspace, candidates: &self.candidates, queries, rows, part: 0..0 };
            batch.rank(&mut ranked)?;
        }
        Ok(ranked)
    }
}

impl Workspace {
    fn new(device: &Device, layout: RankLayout) -> Option<Self> {
        let allocate = |bytes| device.context.allocate(bytes);
        Some(Self {
            layout,
            queries: allocate(layout.query_bytes())?,
            scores: allocate(layout.score_bytes())?,
            list: allocate(layout.list_bytes())?,
            results: allocate(layout.result_bytes())?,
            part: allocate(if layout.resident { 0 } else { layout.part_bytes() })?,
        })
    }
}

/// The queries that are on the device.
struct Batch<'a> {
    device: &'a mut Device,
    workspace: &'a Workspace,
    candidates: &'a Matrix,
    queries: Queries<'a>,
    rows: Range<usize>,
    /// The candidates whose scores are on the device.
    part: Range<usize>,
}

impl Batch<'_> {
    fn rank(&mut self, ranked: &mut Ranked) -> Result<()> {
        let parts: Vec<_> = ranges(0..self.candidates.len(), self.workspace.layout.part_rows).collect();
        let targets = self.queries.targets;
        let span = targets.map_or(0..0, |all| all.offsets()[self.rows.start]..all.offsets()[self.rows.end]);
        let mut best = vec![Vec::new(); self.rows.len()];
        let mut keys = vec![SKIPPED; span.len()];
        for part in &parts {
            self.score(part)?;
            self.select(&mut best)?;
            if let Some(targets) = targets {
                let (entries, places): (Vec<usize>, Vec<u32>) = self.in_part(targets).unzip();
                let picked = self.run_listed(Kernel::Pick, &places, (1, 1))?;
                entries.into_iter().zip(picked).for_each(|(entry, key)| keys[entry - span.start] = key);
            }
        }
        let hit = |(Reverse(key), index)| Hit { index, score: score_of(key) };
        ranked.top.extend(best.into_iter().map(|best| best.into_iter().map(hit).collect()));

        // A place takes the target's key, which any part may have held. The last is still scored.
        let mut places = vec![0; span.len()];
        if let Some(targets) = targets.filter(|_| !span.is_empty()) {
            for part in parts.iter().rev() {
                self.score(part)?;
                self.count(targets, &keys, &mut places)?;
            }
        }
        ranked.places.append(&mut places);
        Ok(())
    }

    fn score(&mut self, part: &Range<usize>) -> Result<()> {
        if self.part == *part {
            return Ok(());
        }
        self.part = part.clone();
        if !self.candidates.is_resident() {
            self.candidates.send(self.device, &self.workspace.part, part.clone())?;
        }
        self.run(Kernel::Score, self.rows.len(), part.len() * (self.candidates.width() + 16))?;
        let mut skipped: Vec<u32> = self.in_part(self.queries.skip).map(|(_, place)| place).collect();
        skipped.dedup();
        self.run_listed(Kernel::Skip, &skipped, (1, 0)).map(drop)
    }

    /// Merges the part's best into each query's, which stay sorted.
    fn select(&mut self, best: &mut [Vec<(Reverse<u32>, u32)>]) -> Result<()> {
        let keep = self.keep();
        if keep == 0 {
            return Ok(());
        }
        self.run(Kernel::Select, best.len(), 64 * (self.part.len() + 2048))?;
        let found = self.device.read(&self.workspace.results, 2 * keep * best.len())?;
        for (best, found) in best.iter_mut().zip(found.chunks(2 * keep)) {
            let kept = found.chunks(2).filter(|pair| pair[0] != SKIPPED);
            best.extend(kept.map(|pair| (Reverse(pair[0]), self.part.start as u32 + pair[1])));
            best.sort();
            best.truncate(self.queries.k);
        }
        Ok(())
    }

    /// Adds to each target's place the part's candidates that come before it.
    fn count(&mut self, targets: &Rows, keys: &[u32], places: &mut [u32]) -> Result<()> {
        let (mut list, mut fours, mut done) = (Vec::new(), Vec::new(), 0);
        for (query, row) in (0..).zip(self.rows.clone()) {
            for four in targets.row(row).0.chunks(4) {
                let mut job = [query; PLACE_JOB];
                for (at, &target) in four.iter().enumerate() {
                    job[1 + at] = keys[done + at];
                    job[5 + at] = target.saturating_sub(self.part.start as u32);
                }
                list.extend(job);
                fours.push(done..done + four.len());
                done += four.len();
            }
        }
        let counts = self.run_listed(Kernel::Place, &list, (PLACE_JOB, 4))?;
        for (four, counts) in fours.into_iter().zip(counts.chunks(4)) {
            places[four].iter_mut().zip(counts).for_each(|(place, count)| *place += count);
        }
        Ok(())
    }

    /// The batch's entries of `lists` that are in the part, each with the place of its score.
    fn in_part<'b>(&self, lists: &'b Rows) -> impl Iterator<Item = (usize, u32)> + use<'b> {
        let (start, end, pitch) = (self.part.start, self.part.end, self.part.len().next_multiple_of(64));
        self.rows.clone().enumerate().flat_map(move |(query, row)| {
            let columns = lists.row(row).0;
            let [from, to] = [start, end].map(|bound| columns.partition_point(|&c| (c as usize) < bound));
            let place = move |at: usize| (query * pitch + columns[at] as usize - start) as u32;
            (from..to).map(move |at| (lists.offsets()[row] + at, place(at)))
        })
    }

    /// Runs a kernel whose jobs each take `takes` numbers of a list, and each give `gives` results.
    fn run_listed(
        &mut self,
        kernel: Kernel,
        list: &[u32],
        (takes, gives): (usize, usize),
    ) -> Result<Vec<u32>> {
        let most = self.workspace.layout.list_bytes() as usize / 4 / takes;
        let cost = if kernel == Kernel::Place { 16 * (self.part.len() + 512) } else { 128 };
        let mut results = Vec::new();
        for some in list.chunks(most * takes) {
            self.device.write(&self.workspace.list, 0, some)?;
            self.run(kernel, some.len() / takes, cost)?;
            if gives > 0 {
                results.append(&mut self.device.read(&self.workspace.results, some.len() / takes * gives)?);
            }
        }
        Ok(results)
    }

    fn keep(&self) -> usize {
        self.workspace.layout.keep.min(self.part.len())
    }

    fn run(&mut self, kernel: Kernel, jobs: usize, cost: usize) -> Result<()> {
        let Workspace { queries, scores, list, results, part, .. } = self.workspace;
        let task = Task {
            kernel,
            width: self.candidates.width(),
            jobs: 0..jobs,
            cost: &|_| cost,
            params: Params {
                part_len: self.part.len() as u32,
                keep: self.keep() as u32,
                ..Params::default()
            },
            bindings: Bindings {
                means: None,
                jobs: None,
                entries: Some(list),
                others: Some(self.candidates.locate(self.part.start).map_or(part, |(part, _)| part)),
                vectors: Some(queries),
                systems: Some(scores),
                results: Some(results),
            },
        };
        self.device.run(task, &())
    }
}

/// Undoes `keys_of` in `shaders/lib/scores.wgsl`.
fn score_of(key: u32) -> f32 {
    f32::from_bits(if key >> 31 == 1 { key & !(1 << 31) } else { !key })
}
