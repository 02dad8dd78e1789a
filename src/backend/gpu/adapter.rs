//! Finding adapters, and choosing among them.

use super::{Options, family, shaders::Subgroups};
use crate::backend::{Job, prefers};
use crate::error::{Result, bail, quoted};
use serde::Serialize;
use wgpu::DeviceType;

/// A GPU, or a driver that imitates one.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Adapter {
    /// Its place in the list, which `--device` takes.
    pub index: usize,
    /// Its own name.
    pub name: String,
    /// "Vulkan", "Metal" or "DX12".
    pub api: String,
    /// "discrete", "integrated", "virtual", "software" or "other".
    pub kind: String,
    /// The driver's name and version.
    pub driver: String,
    /// Whether it runs on the CPU.
    pub software: bool,
    /// Its vendor's and its own PCI ids. Two models can share a name.
    #[serde(skip)]
    pub(super) ids: [u32; 2],
    /// The most that its subgroups are good for.
    #[serde(skip)]
    pub(super) subgroups: Subgroups,
}

impl std::fmt::Display for Adapter {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{}, {}{}", self.name, self.api, if self.software { ", a software adapter" } else { "" })
    }
}

impl Adapter {
    pub(super) fn new(index: usize, info: wgpu::AdapterInfo, features: wgpu::Features) -> Self {
        let driver = format!("{} {}", info.driver, info.driver_info).trim().to_owned();
        Self {
            index,
            api: if info.backend == wgpu::Backend::Dx12 {
                "DX12".into()
            } else {
                format!("{:?}", info.backend)
            },
            kind: kind(info.device_type).1.into(),
            // Metal names no driver: it comes with the system.
            driver: if driver.is_empty() { system_release() } else { driver },
            software: info.device_type == DeviceType::Cpu,
            ids: [info.vendor, info.device],
            subgroups: family::offered(&info, features),
            name: info.name,
        }
    }

    /// Whether its driver compiles a kernel again for each new value of a uniform, as lavapipe does. It gets
    /// a dispatch's parameters from a storage buffer instead.
    pub(super) fn specialises(&self) -> bool {
        self.name.starts_with("llvmpipe")
    }

    /// Whether `auto` would give it this job, and why.
    pub fn suits(&self, job: Job, threads: usize) -> (bool, String) {
        prefers(job, threads, &self.kind, self.verdict())
    }
}

/// The remedy for an NVIDIA device that the system has and that is not among the `listed` adapters.
pub fn hidden_nvidia(listed: &[Adapter]) -> Option<&'static str> {
    nvidia_remedy(std::path::Path::new("/"), listed)
}

fn nvidia_remedy(root: &std::path::Path, listed: &[Adapter]) -> Option<&'static str> {
    let present = ["dev/nvidiactl", "dev/nvidia0", "proc/driver/nvidia/version"]
        .iter()
        .any(|path| root.join(path).exists());
    (present
        && !listed.iter().any(|adapter| format!("{} {}", adapter.name, adapter.driver).contains("NVIDIA")))
    .then_some(
        "there is an NVIDIA device that Vulkan does not list. In a container, set \
         NVIDIA_DRIVER_CAPABILITIES=compute,utility,graphics when it is started, and install libvulkan1, \
         libegl1 and libxext6; elsewhere, install the driver's Vulkan library (libnvidia-gl on Ubuntu)",
    )
}

/// Every adapter, best first. It is empty if there is no driver.
pub fn adapters() -> Vec<Adapter> {
    discover().into_iter().map(|(about, _)| about).collect()
}

/// The adapters that `options` allow, best first. There is at least one.
pub(super) fn choose(options: &Options) -> Result<Vec<(Adapter, wgpu::Adapter)>> {
    let mut found = discover();
    let has_hardware = found.iter().any(|(about, _)| !about.software);
    if let Some((job, threads)) = options.job {
        let Some((best, _)) = found.first().filter(|_| has_hardware) else {
            bail!(
                NotFound,
                "no hardware GPU was found{}",
                hidden_nvidia(&[]).map_or(String::new(), |hint| format!(": {hint}"))
            );
        };
        let reason =
            format!("{best} is passed over: {}; `backend=gpu` forces it", best.suits(job, threads).1);
        found.retain(|(about, _)| about.suits(job, threads).0);
        if found.is_empty() {
            bail!(NotFound, "{reason}");
        }
    }
    if found.is_empty() {
        bail!(
            Device,
            "no GPU adapter was found; install your GPU's driver, or a software one (on Debian or \
             Ubuntu, `apt-get install mesa-vulkan-drivers`), or use `backend=cpu`{}",
            hidden_nvidia(&[]).map_or(String::new(), |hint| format!("; {hint}"))
        );
    }
    // A software adapter is no stand-in for a GPU that fails to open: the CPU back end is far faster.
    if has_hardware && options.device.is_none() {
        found.retain(|(about, _)| !about.software);
    }
    if let Some(wanted) = &options.device {
        let names: Vec<String> =
            found.iter().map(|(about, _)| format!("{} ({about})", about.index)).collect();
        // A number is an index if there is such an adapter, and else part of a name, as in "4090".
        let index = wanted.parse().ok().filter(|&index| found.iter().any(|(about, _)| about.index == index));
        let is_name = index.is_none() && !(wanted.len() < 3 && wanted.parse::<usize>().is_ok());
        found.retain(|(about, _)| {
            index == Some(about.index)
                || is_name && about.name.to_lowercase().contains(&wanted.to_lowercase())
        });
        if found.is_empty() {
            bail!(
                Settings,
                "`device` {} matches no adapter; choose from {}",
                quoted(wanted),
                names.join(", ")
            );
        }
    }
    Ok(found)
}

fn discover() -> Vec<(Adapter, wgpu::Adapter)> {
    #[cfg(target_os = "linux")]
    silence_wayland();
    let list = |backends: wgpu::Backends| {
        let instance = wgpu::Instance::new(wgpu::InstanceDescriptor {
            backends,
            flags: wgpu::InstanceFlags::empty().with_env(),
            // No memory budget threshold: wgpu holds staging buffers to it too, in a heap that may be only
            // 256 MiB, and loses the device when one is refused.
            ..wgpu::InstanceDescriptor::new_without_display_handle_from_env()
        });
        pollster::block_on(instance.enumerate_adapters(backends))
    };
    // DX12 can take seconds to list, and its stock shader compiler is slow and has no subgroup operations.
    let backends = wgpu::Backends::PRIMARY.with_env();
    let mut found = list(backends - wgpu::Backends::DX12);
    if cfg!(windows) && found.iter().all(|adapter| adapter.get_info().device_type == DeviceType::Cpu) {
        found.extend(list(backends & wgpu::Backends::DX12));
    }
    found.sort_by_cached_key(|adapter| kind(adapter.get_info().device_type).0);
    found
        .into_iter()
        .enumerate()
        .map(|(index, adapter)| (Adapter::new(index, adapter.get_info(), adapter.features()), adapter))
        .collect()
}

/// A kind's place in the order of preference, and its name.
fn kind(device: DeviceType) -> (u8, &'static str) {
    match device {
        DeviceType::DiscreteGpu => (0, "discrete"),
        DeviceType::IntegratedGpu => (1, "integrated"),
        DeviceType::VirtualGpu => (2, "virtual"),
        DeviceType::Other => (3, "other"),
        DeviceType::Cpu => (4, "software"),
    }
}

/// The system's name and release, such as "Darwin 24.1.0".
#[cfg(unix)]
fn system_release() -> String {
    // SAFETY: `utsname` is arrays of bytes, so zeros are valid, and `uname` writes only within it.
    let names = unsafe {
        let mut names: libc::utsname = std::mem::zeroed();
        libc::uname(&mut names);
        names
    };
    let text = |field: &[std::ffi::c_char]| {
        let bytes = bytemuck::cast_slice(field);
        std::ffi::CStr::from_bytes_until_nul(bytes).unwrap_or_default().to_string_lossy().into_owned()
    };
    format!("{} {}", text(&names.sysname), text(&names.release))
}

#[cfg(not(unix))]
fn system_release() -> String {
    std::env::consts::OS.into()
}

/// Mesa's device-selection layer looks for a Wayland display, and without `XDG_RUNTIME_DIR`
/// libwayland prints an error. This gives it a log handler that prints nothing. Setting a variable
/// would do too, but that is not safe in a process that has threads.
#[cfg(target_os = "linux")]
fn silence_wayland() {
    use std::ffi::{c_char, c_void};
    type Handler = extern "C" fn(format: *const c_char, arguments: *mut c_void);
    extern "C" fn ignore(_: *const c_char, _: *mut c_void) {}

    static ONCE: std::sync::Once = std::sync::Once::new();
    ONCE.call_once(|| {
        if std::env::var_os("XDG_RUNTIME_DIR").is_some_and(|path| std::path::Path::new(&path).is_absolute()) {
            return;
        }
        // SAFETY: both names are C strings and both results are checked. The symbol is libwayland's
        // `void wl_log_set_handler_client(wl_log_func_t)`. The handler reads neither argument, and
        // the library is never closed.
        unsafe {
            let library = libc::dlopen(c"libwayland-client.so.0".as_ptr(), libc::RTLD_LAZY);
            if library.is_null() {
                return;
            }
            let symbol = libc::dlsym(library, c"wl_log_set_handler_client".as_ptr());
            if !symbol.is_null() {
                std::mem::transmute::<*mut c_void, unsafe extern "C" fn(Handler)>(symbol)(ignore);
            }
        }
    });
}

#[cfg(test)]
mod tests {
    use super::*;

    fn named(name: &str) -> Adapter {
        let info = wgpu::AdapterInfo::new(DeviceType::IntegratedGpu, wgpu::Backend::Metal);
        Adapter::new(0, wgpu::AdapterInfo { name: name.into(), ..info }, wgpu::Features::empty())
    }

    #[test]
    fn an_nvidia_device_that_is_not_listed_gets_its_remedy() {
        let root = tempfile::tempdir().unwrap();
        assert_eq!(nvidia_remedy(root.path(), &[]), None);
        std::fs::create_dir_all(root.path().join("dev/nvidiactl")).unwrap();
        let remedy = nvidia_remedy(root.path(), &[named("llvmpipe")]).unwrap();
        for need in ["NVIDIA_DRIVER_CAPABILITIES", "libvulkan1", "libegl1", "libxext6"] {
            assert!(remedy.contains(need), "{remedy}");
        }
        assert_eq!(nvidia_remedy(root.path(), &[named("NVIDIA T4")]), None);
    }

    #[test]
    #[cfg(unix)]
    fn a_driver_with_no_name_goes_by_the_systems_release() {
        let uname = std::process::Command::new("uname").arg("-sr").output().unwrap();
        assert_eq!(named("Apple M1").driver, String::from_utf8_lossy(&uname.stdout).trim());
    }

    #[test]
    fn two_models_with_one_name_have_their_own_files() {
        let file = |ids| Adapter { ids, ..named("AMD Radeon Graphics") }.file("cache".as_ref(), "pipelines");
        assert_ne!(file([0x1002, 0x1638]), file([0x1002, 0x164e]));
    }
}
