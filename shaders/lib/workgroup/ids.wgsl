// The files in this folder pass data between threads through workgroup memory, on any device.

struct Ids {
    thread: u32,
}
