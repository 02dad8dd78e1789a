//! Runs kernels and moves data. The host stays two submissions ahead of the device, and nothing is
//! read back without the proof that all work before it finished.

use super::abi::{CUT_SHORT, ODD_SUBGROUPS, Params, Tally};
use super::context::{Buffer, Context};
use super::pipelines::{Bindings, Pipelines};
use super::shaders::{Kernel, Variant};
use super::{Fault, Options, pace::Pace};
use crate::{Monitor, Result};
use std::collections::{HashMap, VecDeque};
use std::ops::Range;
use std::time::{Duration, Instant};
use wgpu::BufferUsages;

/// The time to aim at for a submission.
const TARGET: Duration = Duration::from_millis(20);
/// A software adapter has no watchdog, but Ctrl-C should still be prompt.
const SOFTWARE_TARGET: Duration = Duration::from_millis(200);
/// Any GPU runs this many workgroups at once, so fewer would finish no sooner.
const FEWEST_GROUPS: usize = 16;
/// Bytes that go through staging memory at a time.
pub(super) const TRANSFER: usize = 32 << 20;

/// Kernels to run in turn over a range of jobs. The jobs are independent, so the range may be cut
/// anywhere without changing a bit of the result.
pub(super) struct Task<'a> {
    pub kernels: &'a [Kernel],
    pub width: usize,
    pub jobs: Range<usize>,
    /// A job's multiply-adds or their equivalent; only proportions matter much.
    pub cost: &'a dyn Fn(usize) -> usize,
    pub params: Params,
    pub bindings: Bindings<'a>,
}

/// A copy on its way to the host.
pub(super) struct Reading {
    buffer: wgpu::Buffer,
    ticket: u64,
    finished: u32,
}

/// What a pace is kept for: a task's first kernel, and how many follow.
type Work = (Variant, usize);

struct Running {
    ticket: u64,
    since: Instant,
    work: Option<(Work, f64)>,
}

pub(super) struct Device {
    pub context: Context,
    pipelines: Pipelines,
    paces: HashMap<Work, Pace>,
    running: VecDeque<Running>,
    /// What the tally will be once all submitted work is over.
    finished: u32,
    /// Bytes written since the last submission.
    staged: usize,
    uploaded: u64,
    dispatches: u64,
    fault: Option<Fault>,
}

impl Device {
    /// Also makes one round trip, since a broken GPU may open and then do nothing.
    pub fn new(context: Context, options: &Options) -> Result<Self, String> {
        let pipelines = Pipelines::new(&context, options.checks);
        // Not zero, which is what a copy that never ran would show.
        let tally = Tally { finished: 1, trouble: 0 };
        context.queue.write_buffer(&pipelines.tally, 0, bytemuck::bytes_of(&tally));
        let mut device = Self {
            context,
            pipelines,
            paces: HashMap::new(),
            running: VecDeque::new(),
            finished: tally.finished,
            staged: 0,
            uploaded: 0,
            dispatches: 0,
            fault: options.fault,
        };
        device.drain().map_err(|_| device.context.failure().unwrap_or_default().to_owned())?;
        Ok(device)
    }

    pub fn dispatches(&self) -> u64 {
        self.dispatches
    }

    pub fn uploaded(&self) -> u64 {
        self.uploaded
    }

    /// Queues a write, which happens after all work submitted so far.
    pub fn write<T: bytemuck::Pod>(&mut self, buffer: &Buffer, mut offset: u64, data: &[T]) -> Result<()> {
        for chunk in bytemuck::cast_slice::<T, u8>(data).chunks(TRANSFER) {
            self.context.queue.write_buffer(&buffer.raw, offset, chunk);
            offset += chunk.len() as u64;
            self.uploaded += chunk.len() as u64;
            // Each write takes a staging buffer, so many small ones count too.
            self.staged += chunk.len().max(TRANSFER / 256);
            if self.staged >= 4 * TRANSFER {
                self.submit(None, None)?;
            }
        }
        self.context.check()
    }

    /// Zeroes the first `bytes` of a buffer.
    pub fn clear(&mut self, buffer: &Buffer, bytes: u64) -> Result<()> {
        let mut commands = self.commands();
        commands.clear_buffer(&buffer.raw, 0, Some(bytes));
        self.context.submit(Some(commands)).map(drop)
    }

    /// Submits a task, in as many parts as keep each near the target time.
    pub fn run(&mut self, task: Task<'_>, monitor: &dyn Monitor) -> Result<()> {
        if task.jobs.is_empty() {
            return Ok(());
        }
        let context = &self.context;
        let shape = |&kernel: &Kernel| Variant::new(kernel, task.width, &context.limits, context.subgroups);
        let stages: Vec<_> = task
            .kernels
            .iter()
            .map(shape)
            .map(|variant| (variant, self.pipelines.get(context, variant)))
            .collect();
        let group = self.pipelines.bind(context, task.bindings);
        let (lead, target) = (stages[0].0, if context.adapter.software { SOFTWARE_TARGET } else { TARGET });
        let work = (lead, stages.len());
        let narrowest = stages.iter().map(|(variant, _)| variant.jobs_per_group()).min().unwrap_or(1);
        let most = narrowest * context.limits.workgroups as usize;
        let fewest = lead.jobs_per_group() * FEWEST_GROUPS.div_ceil(lead.shares(&task.params));

        let mut first = task.jobs.start;
        while first < task.jobs.end {
            monitor.check()?;
            let budget = self.paces.entry(work).or_insert(Pace::new(target)).budget();
            let (mut end, mut cost) = (first, 0.0);
            let room =
                |count: usize, cost| count < fewest || cost < budget || !count.is_multiple_of(narrowest);
            while end < task.jobs.end.min(first + most) && room(end - first, cost) {
                cost += (task.cost)(end) as f64;
                end += 1;
            }
            let params = Params { first: first as u32, end: end as u32, two: 2, ..task.params };
            let commands = self.record(&stages, &group, &params);
            self.submit(Some(commands), Some((work, cost)))?;
            first = end;
        }
        Ok(())
    }

    fn record(
        &mut self,
        stages: &[(Variant, wgpu::ComputePipeline)],
        group: &wgpu::BindGroup,
        params: &Params,
    ) -> wgpu::CommandEncoder {
        self.context.queue.write_buffer(&self.pipelines.params, 0, bytemuck::bytes_of(params));
        let mut commands = self.commands();
        let mut pass = commands.begin_compute_pass(&Default::default());
        pass.set_bind_group(0, group, &[]);
        for (variant, pipeline) in stages {
            let across = (params.end - params.first).div_ceil(variant.jobs_per_group() as u32);
            let shares = variant.shares(params) as u32;
            pass.set_pipeline(pipeline);
            match self.fault {
                Some(Fault::LoseDevice(at)) if at == self.dispatches => self.context.device.destroy(),
                Some(Fault::KillWork(at)) if at == self.dispatches => {}
                _ => pass.dispatch_workgroups(across, shares, 1),
            }
            self.dispatches += 1;
            self.finished = self.finished.wrapping_add(across * shares);
        }
        drop(pass);
        commands
    }

    fn commands(&self) -> wgpu::CommandEncoder {
        self.context.device.create_command_encoder(&Default::default())
    }

    fn submit(&mut self, commands: Option<wgpu::CommandEncoder>, work: Option<(Work, f64)>) -> Result<()> {
        let since = Instant::now();
        let ticket = self.context.submit(commands)?;
        self.staged = 0;
        self.running.push_back(Running { ticket, since, work });
        if self.running.len() > 2 {
            self.retire(self.running[0].ticket)?;
        }
        Ok(())
    }

    /// Waits for the submissions up to `ticket`, and learns from how long each took.
    fn retire(&mut self, ticket: u64) -> Result<()> {
        while let Some(oldest) = self.running.pop_front_if(|oldest| oldest.ticket <= ticket) {
            let asked = Instant::now();
            self.context.wait(oldest.ticket)?;
            let now = Instant::now();
            // If it was over before we asked, the time includes whatever the host did meanwhile.
            let exact = now - asked > Duration::from_millis(1);
            if let Some((work, cost)) = oldest.work {
                self.paces.entry(work).and_modify(|pace| pace.observe(cost, now - oldest.since, exact));
            }
            // Only then is it known when the next one started.
            if let Some(next) = self.running.front_mut().filter(|_| exact) {
                next.since = now;
            }
        }
        self.context.wait(ticket)
    }

    /// Starts to copy byte ranges to the host, end to end, as they are after all work so far.
    pub fn request(&mut self, sources: &[(&Buffer, Range<u64>)]) -> Result<Reading> {
        let bytes: u64 = sources.iter().map(|(_, range)| range.end - range.start).sum();
        let tally = size_of::<Tally>() as u64;
        let buffer = self.context.uncounted(bytes + tally, BufferUsages::MAP_READ | BufferUsages::COPY_DST);
        let (mut commands, mut at) = (self.commands(), 0);
        for (source, range) in sources {
            commands.copy_buffer_to_buffer(&source.raw, range.start, &buffer, at, range.end - range.start);
            at += range.end - range.start;
        }
        commands.copy_buffer_to_buffer(&self.pipelines.tally, 0, &buffer, at, tally);
        let ticket = self.context.submit(Some(commands))?;
        // A failure to map shows when the range is asked for.
        buffer.map_async(wgpu::MapMode::Read, .., |_| ());
        Ok(Reading { buffer, ticket, finished: self.finished })
    }

    /// Waits for a copy, and hands it to `take` if all work before it ran to its end.
    pub fn collect<T>(&mut self, reading: Reading, take: impl FnOnce(&[u32]) -> T) -> Result<T> {
        self.retire(reading.ticket)?;
        let view = reading.buffer.get_mapped_range(..).map_err(|cause| self.context.fail(cause))?;
        let (data, tally) = view.split_at(view.len() - size_of::<Tally>());
        let tally: Tally = bytemuck::pod_read_unaligned(tally);
        if tally.trouble & ODD_SUBGROUPS != 0 {
            return Err(self.context.fail("its subgroups are not as its driver describes them"));
        }
        if tally.trouble & CUT_SHORT != 0 {
            return Err(self.context.fail("its driver cut a loop short"));
        }
        if tally.finished != reading.finished {
            return Err(self.context.fail("it left work unfinished, perhaps stopped by a watchdog"));
        }
        Ok(take(bytemuck::cast_slice(data)))
    }

    /// The first `words` of a buffer, after all work so far.
    pub fn read(&mut self, buffer: &Buffer, words: usize) -> Result<Vec<u32>> {
        let reading = self.request(&[(buffer, 0..4 * words as u64)])?;
        self.collect(reading, <[u32]>::to_vec)
    }

    /// Waits for all work, after which dropped buffers are really free.
    pub fn drain(&mut self) -> Result<()> {
        let reading = self.request(&[])?;
        self.collect(reading, |_| ())
    }
}
