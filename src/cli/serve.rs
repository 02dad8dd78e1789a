//! `serve`.

use super::{Console, Outcome, output};
use crate::{ServeOptions, Server};
use std::path::PathBuf;

#[derive(clap::Args)]
#[command(after_help = "With ALS_GPU_TOKEN set, requests must send it as their bearer token.")]
pub struct ServeArgs {
    /// A model file
    model: PathBuf,
    /// The address to listen on; any but loopback needs ALS_GPU_TOKEN or --no-auth
    #[arg(long, default_value_t = ServeOptions::default().host)]
    host: String,
    /// The port, or 0 for any free one
    #[arg(long, default_value_t = ServeOptions::default().port)]
    port: u16,
    /// Let anyone who can reach the address read what the model knows of each user
    #[arg(long)]
    no_auth: bool,
    /// Other names that a server on loopback answers to, such as a proxy's: NAME or NAME:PORT
    #[arg(long, value_name = "LIST", value_delimiter = ',')]
    allow_hosts: Vec<String>,
    /// Origins whose pages may call the server, or *
    #[arg(long, value_name = "LIST", value_delimiter = ',')]
    cors: Vec<String>,
    /// The most requests that may be waiting or running
    #[arg(long, value_name = "N", default_value_t = ServeOptions::default().max_queue)]
    max_queue: usize,
    /// The most that a request may take
    #[arg(long, value_name = "SECONDS", default_value_t = ServeOptions::default().timeout)]
    timeout: f64,
    /// How long a connection stays open with no request; keep it above your load balancer's
    #[arg(long, value_name = "SECONDS", default_value_t = ServeOptions::default().idle_timeout)]
    idle_timeout: f64,
}

pub fn run(args: ServeArgs, console: &Console) -> Outcome {
    let ServeArgs { model, host, port, no_auth, allow_hosts, cors, max_queue, timeout, idle_timeout } = args;
    let server = Server::bind(
        model,
        &ServeOptions {
            host,
            port,
            no_auth,
            allow_hosts,
            cors,
            max_queue,
            timeout,
            idle_timeout,
            ..ServeOptions::default()
        },
    )?;
    server.stop_on_termination()?;
    console.catch_interrupts();
    output::print(&format!("http://{}", server.address()))?;
    Ok(server.run(console)?)
}
