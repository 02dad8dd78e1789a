//! Compiles kernels on first use, and binds buffers to them. All share one layout.

use super::{Fault, Options, context::Buffer, context::Context, shaders::Variant};
use std::collections::HashMap;
use std::path::{Path, PathBuf};
use wgpu::{BufferBindingType, BufferUsages};
use xxhash_rust::xxh3::xxh3_64;

/// The buffers of a dispatch, named as in `shaders/lib/`. A kernel needs only some.
#[derive(Clone, Copy, Default)]
pub(super) struct Bindings<'a> {
    pub jobs: Option<&'a Buffer>,
    pub entries: Option<&'a Buffer>,
    pub others: Option<&'a Buffer>,
    pub vectors: Option<&'a Buffer>,
    pub systems: Option<&'a Buffer>,
    pub results: Option<&'a Buffer>,
    pub means: Option<&'a Buffer>,
}

pub(super) struct Pipelines {
    pub params: wgpu::Buffer,
    pub tally: wgpu::Buffer,
    /// Stand-ins for the [`Bindings`] that are not given.
    spares: [wgpu::Buffer; 7],
    group_layout: wgpu::BindGroupLayout,
    layout: wgpu::PipelineLayout,
    compiled: HashMap<Variant, wgpu::ComputePipeline>,
    checks: bool,
    fault: Option<Fault>,
    /// The driver's cache of pipelines, its file, and the size that it had there.
    cache: Option<(wgpu::PipelineCache, PathBuf, usize)>,
}

/// Dispatches in one submission, each with a place of this size for its parameters.
pub(super) const DISPATCHES: usize = 1024;
pub(super) const PARAMS_BYTES: usize = 256;

fn open_cache(context: &Context, folder: &Path) -> Option<(wgpu::PipelineCache, PathBuf, usize)> {
    if !context.device.features().contains(wgpu::Features::PIPELINE_CACHE) {
        return None;
    }
    let path = context.adapter.file(folder, "pipelines");
    let file = std::fs::read(&path).unwrap_or_default();
    let sound = file.split_last_chunk().filter(|(data, sum)| xxh3_64(data).to_le_bytes() == **sum);
    let open = |data: Option<&[u8]>| {
        // Despite `fallback`, wgpu takes another device's data for an error, which would fail the device.
        let scope = context.device.push_error_scope(wgpu::ErrorFilter::Validation);
        let descriptor = wgpu::PipelineCacheDescriptor { label: None, data, fallback: true };
        // SAFETY: by its checksum, the data is what `get_data` gave. wgpu checks that it was for this device.
        let cache = unsafe { context.device.create_pipeline_cache(&descriptor) };
        pollster::block_on(scope.pop()).is_none().then(|| (cache, path.clone(), data.map_or(0, <[u8]>::len)))
    };
    sound.and_then(|(data, _)| open(Some(data))).or_else(|| open(None))
}

impl Pipelines {
    pub fn new(context: &Context, options: &Options) -> Self {
        let [read, write] = [true, false].map(|read_only| BufferBindingType::Storage { read_only });
        let params = if context.adapter.specialises() { read } else { BufferBindingType::Uniform };
        let entries: Vec<_> = (0..)
            .zip([params, write, read, read, read, write, write, write, write])
            .map(|(binding, ty)| wgpu::BindGroupLayoutEntry {
                binding,
                visibility: wgpu::ShaderStages::COMPUTE,
                ty: wgpu::BindingType::Buffer {
                    ty,
                    has_dynamic_offset: binding == 0,
                    min_binding_size: None,
                },
                count: None,
            })
            .collect();
        let device = &context.device;
        let group_layout = device
            .create_bind_group_layout(&wgpu::BindGroupLayoutDescriptor { label: None, entries: &entries });
        let layout = device.create_pipeline_layout(&wgpu::PipelineLayoutDescriptor {
            label: None,
            bind_group_layouts: &[Some(&group_layout)],
            immediate_size: 0,
        });
        Self {
            params: context.uncounted(
                (DISPATCHES * PARAMS_BYTES) as u64,
                BufferUsages::UNIFORM | BufferUsages::STORAGE | BufferUsages::COPY_DST,
            ),
            tally: context
                .uncounted(16, BufferUsages::STORAGE | BufferUsages::COPY_SRC | BufferUsages::COPY_DST),
            spares: std::array::from_fn(|_| context.uncounted(32, BufferUsages::STORAGE)),
            group_layout,
            layout,
            compiled: HashMap::new(),
            checks: options.checks,
            fault: options.fault,
            cache: options.cache.as_ref().and_then(|folder| open_cache(context, folder)),
        }
    }

    pub fn get(&mut self, context: &Context, variant: Variant) -> wgpu::ComputePipeline {
        let compile = || {
            let label = format!("{:?} {}", variant.kernel, variant.width);
            let mut source = variant.source();
            if context.adapter.specialises() {
                source = source.replace("var<uniform> params", "var<storage> params");
            }
            if let Some(Fault::Miscompile(right, wrong)) = self.fault {
                source = source.replace(right, wrong);
            }
            let source = wgpu::ShaderSource::Wgsl(source.into());
            let descriptor = wgpu::ShaderModuleDescriptor { label: Some(&label), source };
            let checks = wgpu::ShaderRuntimeChecks::all(self.checks);
            // SAFETY: the source is this crate's own. Its loops are bounded by constants or by counts
            // from the planner, and it divides integers only by constants and by positive counts.
            // Its indices come from the planner, whose ranges have property tests, or from `Rows`, whose
            // columns are below a bound that is checked against the bound matrix before each solve or ranking.
            let module = unsafe { context.device.create_shader_module_trusted(descriptor, checks) };
            context.device.create_compute_pipeline(&wgpu::ComputePipelineDescriptor {
                label: Some(&label),
                layout: Some(&self.layout),
                module: &module,
                entry_point: Some("main"),
                compilation_options: wgpu::PipelineCompilationOptions {
                    constants: &[],
                    zero_initialize_workgroup_memory: self.checks,
                },
                cache: self.cache.as_ref().map(|cache| &cache.0),
            })
        };
        self.compiled.entry(variant).or_insert_with(compile).clone()
    }

    /// Writes the cache if it has grown. Without it a run is only slower to start, so a failure is let pass.
    pub fn save_cache(&self) {
        if let Some((cache, path, size)) = &self.cache
            && let Some(mut data) = cache.get_data().filter(|data| data.len() > *size)
        {
            data.extend(xxh3_64(&data).to_le_bytes());
            let _ = super::memory::write(path, &data);
        }
    }

    pub fn bind(&self, context: &Context, given: Bindings<'_>) -> wgpu::BindGroup {
        let given = [
            given.jobs,
            given.entries,
            given.others,
            given.vectors,
            given.systems,
            given.results,
            given.means,
        ];
        let storage =
            given.into_iter().zip(&self.spares).map(|(given, spare)| given.map_or(spare, |b| &b.raw));
        let entries: Vec<_> = (0..)
            .zip([&self.params, &self.tally].into_iter().chain(storage))
            .map(|(binding, buffer)| {
                let size = wgpu::BufferSize::new(if binding == 0 { PARAMS_BYTES as u64 } else { 0 });
                wgpu::BindGroupEntry {
                    binding,
                    resource: wgpu::BindingResource::Buffer(wgpu::BufferBinding { buffer, offset: 0, size }),
                }
            })
            .collect();
        let descriptor =
            wgpu::BindGroupDescriptor { label: None, layout: &self.group_layout, entries: &entries };
        context.device.create_bind_group(&descriptor)
    }
}
