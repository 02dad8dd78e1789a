//! Reading a request's body, in bounded memory. An unfinished body has no place in the queue yet, so it delays nobody.

use super::Refusal;
use axum::body::{Body, HttpBody};
use axum::http::StatusCode;
use std::pin::Pin;
use tokio::sync::Semaphore;

/// The largest body: room for the most ratings that a request may have, with long ids.
const MAX_BYTES: usize = 1 << 20;
/// A body up to this size, about a thousand ratings, is always read.
const SMALL_BYTES: usize = 16 << 10;
/// What all larger bodies may hold together while they arrive.
pub const SHARED_BYTES: usize = 256 << 20;

const TOO_LARGE: Refusal = (StatusCode::PAYLOAD_TOO_LARGE, "the body is over the limit of 1 MiB; send less");
const BROKEN: Refusal =
    (StatusCode::BAD_REQUEST, "the body ended early or is malformed; check its Content-Length or its chunks");
const NO_ROOM: Refusal = (StatusCode::SERVICE_UNAVAILABLE, "too many large bodies are arriving; try again");

/// The whole body. `shared` has a permit for each of [`SHARED_BYTES`].
pub async fn read(mut body: Body, shared: &Semaphore) -> Result<Vec<u8>, Refusal> {
    if body.size_hint().lower() > MAX_BYTES as u64 {
        return Err(TOO_LARGE);
    }
    let mut bytes = Vec::new();
    let mut permits = shared.try_acquire_many(0).map_err(|_| NO_ROOM)?;
    while let Some(frame) = std::future::poll_fn(|context| Pin::new(&mut body).poll_frame(context)).await {
        // Any other frame holds trailers, which no route reads.
        let Ok(data) = frame.map_err(|_| BROKEN)?.into_data() else { continue };
        let total = bytes.len() + data.len();
        if total > MAX_BYTES {
            return Err(TOO_LARGE);
        }
        if total > SMALL_BYTES {
            permits.merge(shared.try_acquire_many(data.len() as u32).map_err(|_| NO_ROOM)?);
        }
        bytes.extend_from_slice(&data);
    }
    Ok(bytes)
}
