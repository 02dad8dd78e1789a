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
}

#[cfg(feature = "gpu")]
fn gpus(adapters: &[gpu::Adapter]) -> impl Iterator<Item = Device> {
    adapters.iter().cloned().map(|gpu::Adapter { index, name, api, kind, driver, .. }| Device {
        compute: Compute { backend: BackendKind::Gpu, device: Some(index.to_string()), ..Compute::default() },
        cells: ["gpu".into(), index.to_string(), name, api, kind, driver],
    })
}

/// How many times as fast as the CPU a device is, at the largest size that both were timed on.
fn speed(found: &Result<Finding>, cpu: &Result<Finding>) -> Option<f64> {
    let mut both = found.as_ref().ok()?.seconds.iter().zip(&cpu.as_ref().ok()?.seconds);
    both.next_back().map(|(own, cpu)| cpu / own)
}

pub fn run(check: bool, format: Format, console: &Console) -> Outcome {
    let (mut devices, mut columns) = (Vec::new(), vec!["backend", "device", "name", "api", "kind", "driver"]);
    #[cfg(feature = "gpu")]
    let adapters = gpu::adapters();
    #[cfg(feature = "gpu")]
    {
        devices.extend(gpus(&adapters));
        gpu::hidden_nvidia(&adapters).into_iter().for_each(|remedy| console.note(remedy));
    }
    let cells = ["cpu", "", &Cpu::new()?.device(), "", "processor", ""].map(String::from);
    devices.extend([Device { compute: Compute { backend: BackendKind::Cpu, ..Compute::default() }, cells }]);
    if devices.len() == 1 {
        console.note("no GPU was found; install its Vulkan, Metal or DirectX 12 driver to use one");
    }
    let mut results = Vec::new();
    if check {
        console.note("checking each device against the f64 reference, and timing it");
        let trial = Trial::new()?;
        results.extend(devices.iter().map(|device| trial.run(&device.compute)));
        columns.extend(["row_error", "iteration_seconds", "seconds_1m", "seconds_8m", "speed", "result"]);
    }
    #[cfg(feature = "gpu")]
    for (adapter, result) in adapters.iter().zip(&results) {
        let threads =
            speed(result, &results[results.len() - 1]).unwrap_or(0.0) * rayon::current_num_threads() as f64;
        if let Err(error) = adapter.remember(crate::backend::Verdict { passed: result.is_ok(), threads }) {
            console.note(&format!("`backend=auto` will not know this result: {error}"));
        }
    }
    let fenced = check && format == Format::Table;
    if fenced {
        let (version, os, arch) = (env!("CARGO_PKG_VERSION"), std::env::consts::OS, std::env::consts::ARCH);
        output::print(&format!(
            "```\nals-gpu {version} on {os} {arch}; seconds for an iteration at rank 50 on {} ratings, and speed beside the CPU",
            TIMED_RATINGS.map(grouped).join(", ")
        ))?;
    }
    let mut sheet = Sheet::new(format, &columns)?;
    for (at, device) in devices.iter().enumerate() {
        let mut cells: Vec<Cell<'_>> = device
            .cells
            .iter()
            .map(|text| if text.is_empty() { Cell::Empty } else { Cell::Text(text) })
            .collect();
        let (row_error, failure);
        match results.get(at) {
            Some(result @ Ok(Finding { error, seconds })) => {
                row_error = serde_json::json!(format!("{error:.1e}").parse::<f64>().ok());
                let figures = (0..3)
                    .map(|size| seconds.get(size).copied())
                    .chain([speed(result, &results[results.len() - 1])]);
                cells.push(Cell::Plain(&row_error));
                cells.extend(
                    figures.map(|figure| figure.map_or(Cell::Empty, Cell::Number)).chain([Cell::Text("ok")]),
                );
            }
            Some(Err(error)) => {
                failure = format!("FAILED: {error}");
                cells.extend((0..5).map(|_| Cell::Empty).chain([Cell::Text(&failure)]));
            }
            None => {}
        }
        sheet.row(&cells)?;
    }
    sheet.finish()?;
    if fenced {
        output::print("```")?;
    }
    match results.iter().filter(|result| result.is_err()).count() {
        0 => Ok(()),
        failed => Err(Error::new(
            ErrorKind::Device,
            format!("{failed} device(s) failed the check; train on another, and report the result"),
        )
        .into()),
    }
}
