//! `devices`: what there is to run on, and with `--check`, whether each gives the right numbers.

use super::device_check::{TIMED_RATINGS, Trial};
use super::output::{self, Cell, Format, Sheet};
use super::{Console, Outcome};
use crate::backend::{Backend, cpu::Cpu, gpu};
use crate::error::{Error, ErrorKind, Result};
use crate::{BackendKind, Compute};

struct Device {
    compute: Compute,
    /// What `--backend` and `--device` call it, then its name, API, kind and driver.
    cells: [String; 6],
}

fn devices() -> Result<Vec<Device>> {
    let gpu = |adapter: gpu::Adapter| {
        let compute = Compute {
            backend: BackendKind::Gpu,
            device: Some(adapter.index.to_string()),
            ..Compute::default()
        };
        let kind = if adapter.software { "software".into() } else { adapter.kind };
        Device {
            compute,
            cells: ["gpu".into(), adapter.index.to_string(), adapter.name, adapter.api, kind, adapter.driver],
        }
    };
    let cells = ["cpu", "", &Cpu::new()?.device(), "", "processor", ""].map(String::from);
    let cpu = Device { compute: Compute { backend: BackendKind::Cpu, ..Compute::default() }, cells };
    Ok(gpu::adapters().into_iter().map(gpu).chain([cpu]).collect())
}

pub fn run(check: bool, format: Format, console: &Console) -> Outcome {
    let (devices, mut columns) = (devices()?, vec!["backend", "device", "name", "api", "kind", "driver"]);
    if devices.len() == 1 {
        console.note("no GPU was found; install its Vulkan, Metal or DirectX 12 driver to use one");
    }
    let mut results = Vec::new();
    if check {
        console.note("checking each device against the f64 reference");
        let trial = Trial::new()?;
        results.extend(devices.iter().map(|device| trial.run(&device.compute)));
        columns.extend(["row_error", "iteration_seconds", "result"]);
    }
    let fenced = check && format == Format::Table;
    if fenced {
        let (version, os, arch) = (env!("CARGO_PKG_VERSION"), std::env::consts::OS, std::env::consts::ARCH);
        output::print(&format!(
            "```\nals-gpu {version} on {os} {arch}; an iteration is of {TIMED_RATINGS} ratings at rank 50"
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
            Some(Ok((error, seconds))) => {
                row_error = serde_json::json!(format!("{error:.1e}").parse::<f64>().ok());
                cells.extend([Cell::Plain(&row_error), Cell::Number(*seconds), Cell::Text("ok")]);
            }
            Some(Err(error)) => {
                failure = format!("FAILED: {error}");
                cells.extend([Cell::Empty, Cell::Empty, Cell::Text(&failure)]);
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
