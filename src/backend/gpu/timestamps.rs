//! Times each dispatch by the device's own clock.

use super::context::Context;
use super::pipelines::DISPATCHES;
use super::shaders::Variant;
use crate::backend::KernelTime;
use std::collections::{HashMap, VecDeque};
use wgpu::BufferUsages;

/// Bytes of a dispatch's two timestamps.
const PAIR_BYTES: u64 = 16;

/// One submission's timestamps, on their way to the host.
struct Submitted {
    buffer: wgpu::Buffer,
    kernels: Vec<Variant>,
    ticket: Option<u64>,
}

pub(super) struct Timestamps {
    queries: wgpu::QuerySet,
    resolved: wgpu::Buffer,
    /// The kernel of each dispatch that has not been submitted.
    recorded: Vec<Variant>,
    submitted: VecDeque<Submitted>,
    /// Each kernel's dispatches and seconds.
    totals: HashMap<Variant, (u64, f64)>,
}

impl Timestamps {
    /// `None` if the device has no timestamps.
    pub fn new(context: &Context) -> Option<Self> {
        context.device.features().contains(wgpu::Features::TIMESTAMP_QUERY).then(|| Self {
            queries: context.device.create_query_set(&wgpu::QuerySetDescriptor {
                label: None,
                ty: wgpu::QueryType::Timestamp,
                count: 2 * DISPATCHES as u32,
            }),
            resolved: context.uncounted(
                PAIR_BYTES * DISPATCHES as u64,
                BufferUsages::QUERY_RESOLVE | BufferUsages::COPY_SRC,
            ),
            recorded: Vec::new(),
            submitted: VecDeque::new(),
            totals: HashMap::new(),
        })
    }

    /// What has the next pass, which runs `kernel`, note when it starts and ends.
    pub fn around(&mut self, kernel: Variant) -> wgpu::ComputePassTimestampWrites<'_> {
        let start = 2 * self.recorded.len() as u32;
        self.recorded.push(kernel);
        wgpu::ComputePassTimestampWrites {
            query_set: &self.queries,
            beginning_of_pass_write_index: Some(start),
            end_of_pass_write_index: Some(start + 1),
        }
    }

    /// Ends `commands` by copying out the timestamps of their dispatches.
    pub fn copy_out(&mut self, context: &Context, commands: &mut wgpu::CommandEncoder) {
        let kernels = std::mem::take(&mut self.recorded);
        if !kernels.is_empty() {
            let bytes = PAIR_BYTES * kernels.len() as u64;
            let buffer = context.uncounted(bytes, BufferUsages::MAP_READ | BufferUsages::COPY_DST);
            commands.resolve_query_set(&self.queries, 0..2 * kernels.len() as u32, &self.resolved, 0);
            commands.copy_buffer_to_buffer(&self.resolved, 0, &buffer, 0, bytes);
            self.submitted.push_back(Submitted { buffer, kernels, ticket: None });
        }
    }

    /// Notes the `ticket` with which those commands were submitted.
    pub fn note_submitted(&mut self, ticket: u64) {
        if let Some(last) = self.submitted.back_mut().filter(|last| last.ticket.is_none()) {
            last.ticket = Some(ticket);
            last.buffer.map_async(wgpu::MapMode::Read, .., |_| ());
        }
    }

    /// Adds up the submissions until `ticket`, which have been waited for.
    pub fn collect(&mut self, context: &Context, ticket: u64) {
        let tick = f64::from(context.queue.get_timestamp_period()) * 1e-9;
        while let Some(done) = self.submitted.pop_front_if(|oldest| oldest.ticket <= Some(ticket)) {
            // A device that cannot map a buffer is found out by the next read of a result.
            let Ok(view) = done.buffer.get_mapped_range(..) else { continue };
            for (kernel, pair) in done.kernels.iter().zip(view.chunks_exact(PAIR_BYTES as usize)) {
                let [start, end]: [u64; 2] = bytemuck::pod_read_unaligned(pair);
                let (dispatches, seconds) = self.totals.entry(*kernel).or_default();
                *dispatches += 1;
                *seconds += end.saturating_sub(start) as f64 * tick;
            }
        }
    }

    /// The slowest first.
    pub fn kernels(&self) -> Vec<KernelTime> {
        let time = |(variant, &(dispatches, seconds)): (&Variant, _)| KernelTime {
            name: file_name(variant),
            width: variant.width,
            dispatches,
            seconds,
        };
        let mut kernels: Vec<KernelTime> = self.totals.iter().map(time).collect();
        kernels.sort_by(|a, b| b.seconds.total_cmp(&a.seconds));
        kernels
    }
}

/// `cg_stored` for `CgStored`.
fn file_name(variant: &Variant) -> String {
    let mut name = String::new();
    for letter in format!("{:?}", variant.kernel).chars() {
        if letter.is_ascii_uppercase() && !name.is_empty() {
            name.push('_');
        }
        name.push(letter.to_ascii_lowercase());
    }
    name
}
