//! `devices`: what there is to run on, and with `--check`, whether each gives the right numbers.

use super::device_check::{Finding, TIMED_RATINGS, Trial};
use super::output::{self, Cell, Format, Sheet};
use super::{Console, Outcome};
#[cfg(feature = "gpu")]
use crate::backend::gpu;
use crate::backend::{Backend, cpu::Cpu};
use crate::error::{Error, ErrorKind, Result, grouped};
use crate::{BackendKind, Compute};

struct Device {
    compute: Compute,
    /// What `--backend` and `--device` call it, then its name, API, kind and driver.
    cells: [String; 6],
    #[cfg(feature = "gpu")]
    adapter: Option<gpu::Adapter>,
}

/// What the check of a device came to.
struct Checked {
    result: Result<Finding>,
    /// A GPU's family of kernels, and how many times as long the other family takes.
    kernels: Option<&'static str>,
    other_kernels: Option<f64>,
}

impl Device {
    #[cfg(feature = "gpu")]
    fn gpu(adapter: gpu::Adapter) -> Self {
        let gpu::Adapter { index, name, api, kind, driver, .. } = adapter.clone();
        Self {
            compute: Compute {
                backend: BackendKind::Gpu,
                device: Some(index.to_string()),
                ..Compute::default()
            },
            cells: ["gpu".into(), index.to_string(), name, api, kind, driver],
            adapter: Some(adapter),
        }
    }

    fn cpu() -> Result<Self> {
        Ok(Self {
            compute: Compute { backend: BackendKind::Cpu, ..Compute::default() },
            cells: ["cpu", "", &Cpu::new()?.device(), "", "processor", ""].map(String::from),
            #[cfg(feature = "gpu")]
            adapter: None,
        })
    }

    /// A GPU's later runs get the family of kernels that this chooses.
    #[cfg_attr(not(feature = "gpu"), expect(unused_variables))]
    fn check(&self, trial: &Trial, console: &Console) -> Checked {
        #[cfg(feature = "gpu")]
        if let Some(adapter) = &self.adapter {
            let (result, choice) = trial.run_families(&self.compute, adapter.families());
            let family = choice.family.name();
            if let Some(Err(error)) = &choice.other {
                console.note(&format!(
                    "{adapter} keeps its {family} kernels, since the other family failed: {error}"
                ));
            }
            if let Err(error) = adapter.remember_family(choice.family) {
                console.note(&format!("later runs will not know which kernels are faster: {error}"));
            }
            return Checked {
                result,
                kernels: Some(family),
                other_kernels: choice.other.and_then(Result::ok),
            };
        }
        Checked { result: trial.run(&self.compute), kernels: None, other_kernels: None }
    }
}

/// How many times as fast as the CPU a device is, at the largest size that both were timed on.
fn speed(device: &Checked, cpu: &Checked) -> Option<f64> {
    let mut both = device.result.as_ref().ok()?.seconds.iter().zip(&cpu.result.as_ref().ok()?.seconds);
    both.next_back().map(|(own, cpu)| cpu / own)
}

/// Every GPU, best first, and then the CPU.
fn list(console: &Console) -> Result<Vec<Device>> {
    let mut devices = Vec::new();
    #[cfg(feature = "gpu")]
    {
        let adapters = gpu::adapters();
        if let Some(remedy) = gpu::hidden_nvidia(&adapters) {
            console.note(remedy);
        }
        devices.extend(adapters.into_iter().map(Device::gpu));
    }
    if devices.is_empty() {
        console.note("no GPU was found; install its Vulkan, Metal or DirectX 12 driver to use one");
    }
    devices.push(Device::cpu()?);
    Ok(devices)
}

/// Checks each device, and leaves each GPU's verdict for `auto`.
fn check_all(devices: &[Device], console: &Console) -> Result<Vec<Checked>> {
    console.note("checking each device against the f64 reference, and timing it");
    let trial = Trial::new()?;
    let checks: Vec<Checked> = devices.iter().map(|device| device.check(&trial, console)).collect();
    #[cfg(feature = "gpu")]
    for (adapter, checked) in devices.iter().flat_map(|device| &device.adapter).zip(&checks) {
        let threads =
            speed(checked, &checks[checks.len() - 1]).unwrap_or(0.0) * rayon::current_num_threads() as f64;
        if let Err(error) =
            adapter.remember(crate::backend::Verdict { passed: checked.result.is_ok(), threads })
        {
            console.note(&format!("`backend=auto` will not know this result: {error}"));
        }
    }
    Ok(checks)
}

pub fn run(check: bool, format: Format, console: &Console) -> Outcome {
    let devices = list(console)?;
    let checks = if check { check_all(&devices, console)? } else { Vec::new() };
    let mut columns = vec!["backend", "device", "name", "api", "kind", "driver"];
    if check {
        columns.extend(["row_error", "iteration_seconds", "seconds_1m", "seconds_8m", "speed", "result"]);
        columns.extend(["kernels", "other_kernels"]);
    }
    let fenced = check && format == Format::Table;
    if fenced {
        let (version, os, arch) = (env!("CARGO_PKG_VERSION"), std::env::consts::OS, std::env::consts::ARCH);
        output::print(&format!(
            "```\nals-gpu {version} on {os} {arch}; seconds for an iteration at rank 50 on {} ratings, speed beside the CPU, \
             and how many times as long the other kernels take",
            TIMED_RATINGS.map(grouped).join(", ")
        ))?;
    }
    let mut sheet = Sheet::new(format, &columns)?;
    let number = |figure: Option<f64>| figure.map_or(Cell::Empty, Cell::Number);
    for (at, device) in devices.iter().enumerate() {
        let mut cells: Vec<Cell<'_>> = device
            .cells
            .iter()
            .map(|text| if text.is_empty() { Cell::Empty } else { Cell::Text(text) })
            .collect();
        let (row_error, failure);
        if let Some(checked) = checks.get(at) {
            match &checked.result {
                Ok(Finding { error, seconds, .. }) => {
                    row_error = serde_json::json!(format!("{error:.1e}").parse::<f64>().ok());
                    cells.push(Cell::Plain(&row_error));
                    cells.extend((0..TIMED_RATINGS.len()).map(|size| number(seconds.get(size).copied())));
                    cells.extend([number(speed(checked, &checks[checks.len() - 1])), Cell::Text("ok")]);
                }
                Err(error) => {
                    failure = format!("FAILED: {error}");
                    cells.extend((0..5).map(|_| Cell::Empty).chain([Cell::Text(&failure)]));
                }
            }
            cells.extend([checked.kernels.map_or(Cell::Empty, Cell::Text), number(checked.other_kernels)]);
        }
        sheet.row(&cells)?;
    }
    sheet.finish()?;
    if fenced {
        for (device, checked) in devices.iter().zip(&checks) {
            if let Ok(Finding { seconds, timings, .. }) = &checked.result {
                let (name, ratings) =
                    (output::printable(&device.cells[2]), grouped(TIMED_RATINGS[seconds.len() - 1]));
                output::print(&format!("\n{name}: three iterations on {ratings} ratings\n{timings}"))?;
            }
        }
        output::print("```")?;
    }
    match checks.iter().filter(|checked| checked.result.is_err()).count() {
        0 => Ok(()),
        failed => Err(Error::new(
            ErrorKind::Device,
            format!("{failed} device(s) failed the check; train on another, and report the result"),
        )
        .into()),
    }
}
