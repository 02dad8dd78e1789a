//! The `als-gpu` command.

fn main() -> std::process::ExitCode {
    als_gpu::run_command(std::env::args_os()).into()
}
