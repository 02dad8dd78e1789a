//! Compiles kernels on first use, and binds buffers to them. All share one layout.

use super::{context::Buffer, context::Context, shaders::Variant};
use std::collections::HashMap;
use wgpu::{BufferBindingType, BufferUsages};

/// The buffers of a dispatch, named as in `shaders/lib/`. A kernel needs only some.
#[derive(Clone, Copy, Default)]
pub(super) struct Bindings<'a> {
    pub jobs: Option<&'a Buffer>,
    pub entries: Option<&'a Buffer>,
    pub others: Option<&'a Buffer>,
    pub vectors: Option<&'a Buffer>,
    pub systems: Option<&'a Buffer>,
    pub results: Option<&'a Buffer>,
}

pub(super) struct Pipelines {
    pub params: wgpu::Buffer,
    pub tally: wgpu::Buffer,
    /// Stand-ins for the [`Bindings`] that are not given.
    spares: [wgpu::Buffer; 6],
    group_layout: wgpu::BindGroupLayout,
    layout: wgpu::PipelineLayout,
    compiled: HashMap<Variant, wgpu::ComputePipeline>,
    checks: bool,
}

impl Pipelines {
    pub fn new(context: &Context, checks: bool) -> Self {
        let [read, write] = [true, false].map(|read_only| BufferBindingType::Storage { read_only });
        let entries: Vec<_> = (0..)
            .zip([BufferBindingType::Uniform, write, read, read, read, write, write, write])
            .map(|(binding, ty)| wgpu::BindGroupLayoutEntry {
                binding,
                visibility: wgpu::ShaderStages::COMPUTE,
                ty: wgpu::BindingType::Buffer { ty, has_dynamic_offset: false, min_binding_size: None },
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
            params: context.uncounted(256, BufferUsages::UNIFORM | BufferUsages::COPY_DST),
            tally: context
                .uncounted(16, BufferUsages::STORAGE | BufferUsages::COPY_SRC | BufferUsages::COPY_DST),
            spares: std::array::from_fn(|_| context.uncounted(32, BufferUsages::STORAGE)),
            group_layout,
            layout,
            compiled: HashMap::new(),
            checks,
        }
    }

    pub fn get(&mut self, context: &Context, variant: Variant) -> wgpu::ComputePipeline {
        let compile = || {
            let label = format!("{:?} {}", variant.kernel, variant.width);
            let source = wgpu::ShaderSource::Wgsl(variant.source().into());
            let descriptor = wgpu::ShaderModuleDescriptor { label: Some(&label), source };
            let checks = wgpu::ShaderRuntimeChecks::all(self.checks);
            // SAFETY: the source is this crate's own. Its loops are bounded by constants or by counts
            // from the planner, and it divides integers only by constants. Its indices come from the
            // planner, whose ranges have property tests, or from `Rows`, whose columns are below a
            // bound that is checked against the bound matrix before each solve or ranking.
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
                cache: None,
            })
        };
        self.compiled.entry(variant).or_insert_with(compile).clone()
    }

    pub fn bind(&self, context: &Context, given: Bindings<'_>) -> wgpu::BindGroup {
        let given = [given.jobs, given.entries, given.others, given.vectors, given.systems, given.results];
        let storage =
            given.into_iter().zip(&self.spares).map(|(given, spare)| given.map_or(spare, |b| &b.raw));
        let entries: Vec<_> = (0..)
            .zip([&self.params, &self.tally].into_iter().chain(storage))
            .map(|(binding, buffer)| wgpu::BindGroupEntry { binding, resource: buffer.as_entire_binding() })
            .collect();
        let descriptor =
            wgpu::BindGroupDescriptor { label: None, layout: &self.group_layout, entries: &entries };
        context.device.create_bind_group(&descriptor)
    }
}
